"""A catalogue's columns as stars on the sphere, in which no pole or longitude is special."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model.measurement import entries

KM_S = 4.740470  # the speed of a star whose proper motion, in a year, equals its parallax
UNMEASURED = 1e12  # the variance of a value that a star lacks
_TYPICAL_SPEED = 40.0  # km/s across the sky. With no parallax, it tells how near a star may be
_ONE_IN_TWENTY = 1.645  # normal deviations
_OBLIQUITY = np.radians(23.4392911)
# Each frame's axes, in equatorial coordinates. The galactic ones are those of Hipparcos.
FRAMES = {
    "equatorial": np.eye(3),
    "galactic": np.array(
        [
            [-0.0548755604, -0.8734370902, -0.4838350155],
            [0.4941094279, -0.4448296300, 0.7469822445],
            [-0.8676661490, -0.1980763734, 0.4559837762],
        ]
    ),
    "ecliptic": np.array(
        [
            [1, 0, 0],
            [0, np.cos(_OBLIQUITY), np.sin(_OBLIQUITY)],
            [0, -np.sin(_OBLIQUITY), np.cos(_OBLIQUITY)],
        ]
    ),
}


class Stars(NamedTuple):
    place: Floats  # (n, 3): unit vectors
    axes: Floats  # (n, 2, 3): the directions of the two components of proper motion
    values: Floats  # (n, 3): parallax and proper motion, in mas and mas/yr
    errors: Floats  # (n, 3, 3): their covariance
    velocity: Floats  # (n, 2): the radial velocity or NaN, in km/s, and its variance
    noise: Floats  # (n,): a typical error that the table does not list

    def take(self, rows: Array | slice) -> "Stars":
        return Stars(*(np.ascontiguousarray(each[rows]) for each in self))

    @property
    def log_unmeasured(self) -> Floats:
        """What each star's log densities lack, for the variances that stand for missing values."""
        return (
            (np.einsum("nii->ni", self.errors) > UNMEASURED / 2).sum(axis=1)
            * np.log(UNMEASURED)
            / 2
        )

    def with_noise(self) -> "Stars":
        """No parallax is negative. Those that are so beyond their errors show the unlisted ones."""
        at_most = self.values[:, 0] + _ONE_IN_TWENTY * np.sqrt(self.errors[:, 0, 0])
        noise = max(-np.quantile(at_most, 0.05) / _ONE_IN_TWENTY, 0.0)
        return self._replace(noise=np.full(len(at_most), noise))

    def seen_from(self, centre: Floats) -> "Stars":
        """With the axes of one place, carried along great circles. Neighbours' are then alike."""
        first = local_axes(centre[None])[0, 0]
        opposed = np.maximum(1 + self.place @ centre, 1e-12)
        carried = first - (self.place @ first / opposed)[:, None] * (self.place + centre)
        along = np.einsum("nkx,nx->nk", self.axes, carried)
        angle, turn = np.arctan2(along[:, 1], along[:, 0]), np.zeros(self.errors.shape)
        turn[:, 0, 0] = 1
        turn[:, 1, 1] = turn[:, 2, 2] = np.cos(angle)
        turn[:, 1, 2], turn[:, 2, 1] = np.sin(angle), -np.sin(angle)
        return self._replace(
            axes=turn[:, 1:, 1:] @ self.axes,
            values=np.einsum("nij,nj->ni", turn, self.values),
            errors=turn @ self.errors @ turn.swapaxes(1, 2),
        )


class Layout(NamedTuple):
    """Where a table has its longitude, latitude, parallax and two proper motions."""

    columns: tuple[int, ...]  # -1 for a parallax that it lacks
    factors: tuple[float, ...]  # to degrees, mas and mas/yr
    position_frame: str = "equatorial"
    motion_frame: str = "equatorial"

    @property
    def has_parallax(self) -> bool:
        return self.columns[2] >= 0

    def standard(self, table: Floats) -> Floats:
        """(n, 5), in that order and those units."""
        return np.where(np.array(self.columns) < 0, np.nan, table[:, self.columns] * self.factors)

    def as_given(self, standard: Floats) -> Floats:
        """The reverse, along the last axis."""
        order = np.argsort(self.columns)[not self.has_parallax :]
        return (standard / self.factors)[..., order]

    def places(self, degrees: Floats) -> Floats:
        """Unit vectors in the frame of the motions, from longitudes and latitudes."""
        longitude, latitude = np.radians(degrees.T)
        level = np.cos(latitude)
        own = np.stack([level * np.cos(longitude), level * np.sin(longitude), np.sin(latitude)], 1)
        return np.einsum("nx,xy->ny", own, self._rotation)

    def degrees(self, places: Floats) -> Floats:
        """The reverse, with longitudes from 0 to 360."""
        x, y, z = np.moveaxis(places @ self._rotation.T, -1, 0)
        angles = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
        return np.stack([angles[0] % 360, angles[1]], axis=-1)

    def axes(self, places: Floats) -> Floats:
        """East and north in the frame of the positions."""
        return local_axes(places @ self._rotation.T) @ self._rotation

    @property
    def _rotation(self) -> Floats:
        return FRAMES[self.position_frame] @ FRAMES[self.motion_frame].T

    def stars(self, table: Floats, errors: Floats | None, velocity: Floats | None) -> Stars:
        """Every row has a position. `velocity` has radial velocities and their errors."""
        standard, n = self.standard(table), len(table)
        place, values = self.places(standard[:, :2]), standard[:, 2:].copy()
        covariance = self._covariance(errors, *table.shape)
        lacking = np.isnan(values)
        lacking[:, 1:] = lacking[:, 1:].any(axis=1, keepdims=True)  # half a motion cannot be turned
        values[lacking], covariance[lacking[:, :, None] | lacking[:, None]] = 0.0, 0.0
        covariance[:, range(3), range(3)] += UNMEASURED * lacking
        values[:, 0] += lacking[:, 0] * likely_parallax(values[:, 1:])
        velocity = np.full((n, 2), np.nan) if velocity is None else velocity
        variance = np.nan_to_num(velocity[:, 1] ** 2, posinf=UNMEASURED)
        radial = np.where(np.isfinite(velocity[:, 0]), velocity[:, 0], np.nan)
        return Stars(
            place, local_axes(place), values, covariance, np.c_[radial, variance], np.zeros(n)
        )

    def _covariance(self, errors: Floats | None, n: int, d: int) -> Floats:
        whole = np.zeros((n, d + 1, d + 1))  # the last column stands for one that is lacking
        if errors is not None:
            i, j = entries(errors.shape[1], d)
            whole[:, i, j] = whole[:, j, i] = errors
        own, factors = list(self.columns[2:]), self.factors[2:]
        return np.ascontiguousarray(whole[:, own][:, :, own] * np.outer(factors, factors))


def likely_parallax(motion: Floats) -> Floats:
    return np.linalg.norm(motion, axis=-1) * KM_S / _TYPICAL_SPEED


def local_axes(place: Floats) -> Floats:
    """(n, 2, 3): east and north."""
    longitude = np.arctan2(place[:, 1], place[:, 0])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros(len(place))], axis=1)
    return np.stack([east, np.cross(place, east)], axis=1)


def unit(vectors: Floats) -> Floats:
    """Any direction will do for a vector of zeros."""
    vectors = vectors + np.array([1e-150, 0, 0])
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
