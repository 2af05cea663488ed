"""What physics says of a group of stars: how cold it is, how deep, and how wide."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.stars.likelihood import (
    CENTRE,
    KINEMATICS,
    LOG_DEGREES,
    LOG_DEPTH,
    LOG_DISPERSION,
    LOG_ODDS,
    LOG_RADIUS,
    LOG_SCATTER,
    MOTION,
    PARALLAX,
    PROFILE,
    VELOCITY,
    Components,
)
from dibc_mpi.stars.sphere import KM_S, Stars

_FARTHEST = 0.15  # mas: a smaller parallax says nothing more of a distance
_RADIUS = 3e-3  # kpc, of a typical cluster
_SYSTEMATICS = 0.025  # mas: what Gaia's parallaxes in one cluster scatter by, beyond their errors
_RADIAL_SPEED = 150.0  # km/s
_FAINTEST_ODDS = 2e-4  # a component reaches as far as its odds exceed these
REACH = 6.0  # but no farther than so many times its members' mean distance


class Prior(NamedTuple):
    """Independent normal distributions, each cut off at its bounds. All are (C, parameters)."""

    mean: Floats
    deviation: Floats
    low: Floats
    high: Floats

    def log_density(self, values: Floats) -> Floats:
        inside = ((self.low <= values) & (values <= self.high)).all(axis=1)
        distance = (((values - self.mean) / self.deviation) ** 2).sum(axis=1)
        return np.where(inside, -distance / 2, -np.inf)

    def newton(self, values: Floats, sums: Floats) -> tuple[Floats, Array]:
        """The posterior's information and Newton's step, given the likelihood's `sums`."""
        precision = self.deviation**-2.0
        information = sums[..., :-1] + precision[:, None] * np.eye(values.shape[1])
        gradient = sums[..., -1] - precision * (values - self.mean)
        # A parameter that presses on its bound stays there, and must not drag the others along.
        held = np.where(gradient > 0, values >= self.high, values <= self.low)
        apart = held[:, None] | held[:, :, None]
        free = np.where(apart & ~np.eye(values.shape[1], dtype=bool), 0.0, information)
        return information, np.linalg.solve(free, (gradient * ~held)[..., None])[..., 0]


def _dispersion(parallax: Floats, speed: float, least: float) -> Floats:
    """In mas/yr: that of a speed in km/s, and a least one for what lies far away."""
    return np.hypot(least, speed / KM_S * np.maximum(parallax, 0))


def typical_dispersion(parallax: Floats) -> Floats:
    return _dispersion(parallax, 0.7, 0.1)


def warmest_group(parallax: Floats, noise: Floats | float) -> Floats:
    """An association, or the core of a massive globular cluster."""
    return np.hypot(_dispersion(parallax, 4.0, 0.8), noise)


def coldest_field(parallax: Floats, noise: Floats | float) -> Floats:
    """With noise it is warmer still, or it would take a group's faintest stars."""
    return np.hypot(_dispersion(parallax, 6.0, 0.35), 2 * noise)


def typical_radius(parallax: Floats) -> Floats:
    """In radians."""
    return _RADIUS * np.maximum(parallax, _FARTHEST)


def typical_depth(parallax: Floats) -> Floats:
    """The spread of a group's parallaxes."""
    return np.hypot(_SYSTEMATICS, _RADIUS * parallax**2)


def deepest_group(parallax: Floats, noise: Floats | float) -> Floats:
    return np.hypot(np.hypot(0.3, 0.15 * np.maximum(parallax, 0)), noise)


def _open(mean: Floats) -> Prior:
    return Prior(mean.copy(), np.ones(mean.shape), *np.multiply.outer([-np.inf, np.inf], mean**0))


def kinematic_prior(components: Components) -> Prior:
    """Its scales are set by the components' present parallaxes."""
    prior, parallax = _open(components.kinematics), components.kinematics[:, PARALLAX]
    mean, deviation, low, high = prior
    nearness = np.maximum(parallax, _FARTHEST)
    deviation[:, : MOTION + 2] = 30 * np.hypot(1, nearness)[:, None]  # the means are left free
    mean[:, MOTION + 2], deviation[:, MOTION + 2] = 0.0, _RADIAL_SPEED / KM_S * nearness
    mean[:, LOG_DEPTH] = np.log(typical_depth(nearness))
    high[:, LOG_DEPTH] = np.log(deepest_group(parallax, components.noise))
    mean[:, LOG_DISPERSION] = np.log(typical_dispersion(parallax))
    high[:, LOG_DISPERSION] = np.log(warmest_group(parallax, components.noise))
    low[:, [LOG_DEPTH, LOG_DISPERSION]] = np.log(1e-3)
    high[:, LOG_DEGREES] = np.log(1000)
    mean[:, LOG_DEGREES], low[:, LOG_DEGREES] = np.log(15), np.log(1.5)
    mean[:, VELOCITY], deviation[:, VELOCITY] = 0.0, _RADIAL_SPEED
    mean[:, LOG_SCATTER], high[:, LOG_SCATTER] = np.log(1.5), np.log(25)
    return prior


def profile_prior(components: Components) -> Prior:
    prior = _open(components.profile)
    mean, deviation, low, high = prior
    mean[:, LOG_ODDS], deviation[:, LOG_ODDS] = 0.0, 3.0
    mean[:, LOG_RADIUS] = np.log(typical_radius(components.kinematics[:, PARALLAX]))
    low[:, LOG_RADIUS], high[:, LOG_RADIUS] = np.log(1e-5), 0.0
    mean[:, CENTRE:] = 0.0
    deviation[:, CENTRE:] = np.exp(components.profile[:, LOG_RADIUS, None])
    return prior


def completed(frame: Floats, kinematics: Floats, profile: Floats, noise: Floats) -> Components:
    """With the reach and the coupling that follow from those parameters."""
    parallax = np.maximum(kinematics[:, PARALLAX], _FARTHEST)
    # Only the part of the parallaxes' spread that is real depth shows in the motions.
    coupling = (1 - (_SYSTEMATICS / typical_depth(parallax)) ** 2) / parallax
    radii = (1 + np.exp(profile[:, LOG_ODDS]) / _FAINTEST_ODDS) ** 0.25
    reach = radii * np.exp(profile[:, LOG_RADIUS]) + np.linalg.norm(profile[:, CENTRE:], axis=1)
    return Components(frame, kinematics, profile, coupling, reach, noise)


def about(seeds: Stars, width: Floats, radius: Floats, odds: Floats) -> Components:
    """A component at each of those stars, `width` times as warm and deep as is typical."""
    parallax, count = seeds.values[:, 0], len(seeds.values)
    kinematics, profile = np.zeros((count, KINEMATICS)), np.zeros((count, PROFILE))
    kinematics[:, : MOTION + 2] = seeds.values
    kinematics[:, LOG_DEPTH] = np.log(width * typical_depth(parallax) + seeds.noise / 4)
    kinematics[:, LOG_DISPERSION] = np.log(width * typical_dispersion(parallax) + seeds.noise / 4)
    kinematics[:, LOG_DEGREES], kinematics[:, LOG_SCATTER] = np.log(8), np.log(25)
    kinematics[:, VELOCITY] = np.nan_to_num(seeds.velocity[:, 0])
    profile[:, LOG_ODDS], profile[:, LOG_RADIUS] = np.log(odds), np.log(radius)
    return completed(
        np.concatenate([seeds.axes, seeds.place[:, None]], axis=1), kinematics, profile, seeds.noise
    )
