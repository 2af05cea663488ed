"""The groups' table: what a paper says of a cluster, with 95% intervals."""

from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.model.summaries import LEVEL
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.chain import Draws
from dibc_mpi.stars.likelihood import (
    LOG_DEPTH,
    LOG_DISPERSION,
    LOG_SCATTER,
    MOTION,
    PARALLAX,
    VELOCITY,
    Components,
)
from dibc_mpi.stars.membership import Chances
from dibc_mpi.stars.sphere import KM_S, Layout, Stars, local_axes, unit

_POSITIONS = {"equatorial": ("ra", "dec"), "galactic": ("l", "b"), "ecliptic": ("elon", "elat")}
_MOTIONS = {"equatorial": ("pmra", "pmdec"), "galactic": ("pml", "pmb")}
_RINGS = np.geomspace(1e-6, 2, 400)  # chords, for the radius that holds half of the members
_NORMAL = 1.959964  # the deviations that hold LEVEL


class Extent(NamedTuple):
    """Of each cluster's stars, weighted by their probabilities."""

    centre: Floats  # (clusters, 3)
    error: Floats  # (clusters, 2): that centre's, to the east and the north of the table's frame
    radius: Floats  # (3, clusters): of half the members, and its interval
    velocities: Floats  # the members that have a radial velocity


def measure_extents(
    team: Team, patches: list[Stars], chances: list[Chances], count: int, layout: Layout
) -> Extent:
    """Collective, and right on the master."""
    parts = [(np.empty((0, 3)), np.empty(0), np.empty(0, np.int64), np.empty(0))]
    for stars, (star, cluster, probability) in zip(patches, chances, strict=True):
        kept = (cluster > 0) & (probability > 1e-3)
        parts.append(
            (
                stars.place[star[kept]],
                stars.velocity[star[kept], 0],
                cluster[kept],
                probability[kept],
            )
        )
    place, velocity, cluster, weight = map(np.concatenate, zip(*parts, strict=True))
    values = np.c_[place, np.ones(len(place)), ~np.isnan(velocity) & (weight > 0.5)]
    sums = team.share(team.reduce_by_label(weight[:, None] * values, cluster, count))
    centre, members = unit(sums[:, :3]), np.maximum(sums[:, 3], 1e-9)

    offset = place - centre[cluster]
    across = (layout.axes(centre)[cluster] * offset[:, None]).sum(axis=2)
    # In thousandths, so that the fixed point of the sums keeps their digits.
    squares = team.reduce_by_label(weight[:, None] * (1e3 * across) ** 2, cluster, count) / 1e6
    ring = np.minimum(np.searchsorted(_RINGS, np.linalg.norm(offset, axis=1)), len(_RINGS) - 1)
    within = team.reduce_by_label(
        weight[:, None], cluster * len(_RINGS) + ring, count * len(_RINGS)
    )
    within = within.reshape(count, -1).cumsum(axis=1) / members[:, None]
    halves = 0.5 + np.outer(0.5 * _NORMAL / np.sqrt(members), [0, -1, 1])
    chords = [
        np.interp(np.clip(h, 1e-3, 0.999), own, _RINGS)
        for h, own in zip(halves, within, strict=True)
    ]
    radius = 2 * np.arcsin(np.transpose(chords) / 2)
    return Extent(centre, np.sqrt(squares) / members[:, None], radius, sums[:, 4])


class Motions(NamedTuple):
    """Draws of each cluster's own, as (draws, clusters, …). The field's mean nothing."""

    members: Floats
    mean: Floats  # the parallax, the proper motion at its centre, and the radial velocity
    dispersion: Floats  # of the parallax, of each proper motion, and of the radial velocity

    @classmethod
    def of(cls, start: Components, draws: Draws, group: Integers, centre: Floats) -> "Motions":
        """A group's components count by their information, as stars do in a weighted mean."""
        theta, frame, own = draws.kinematics, start.frame, centre[group]
        in_space = np.einsum("tck,ckx->tcx", theta[..., MOTION : MOTION + 3], frame)
        motion = np.einsum("tcx,ckx->tck", in_space, local_axes(own))
        towards = np.einsum("ckx,cx->ck", frame, own)
        across = (theta[..., MOTION : MOTION + 2] * towards[:, :2]).sum(axis=2)
        velocity = theta[..., VELOCITY] * towards[:, 2] + KM_S * start.coupling * across
        means = np.dstack([theta[..., PARALLAX], motion, velocity])
        spreads = np.exp(theta[..., [LOG_DEPTH, LOG_DISPERSION, LOG_DISPERSION, LOG_SCATTER]])

        weight = draws.tallies[..., [1, 1, 1, 2]] + 1e-9

        def total(values: Floats) -> Floats:
            sums = np.zeros((len(centre), len(values), *values.shape[2:]))
            np.add.at(sums, group, values.swapaxes(0, 1))
            return sums.swapaxes(0, 1)

        mean = total(weight * means) / np.maximum(total(weight), 1e-300)
        variance = total(weight * (spreads**2 + (means - mean[:, group]) ** 2))
        variance /= np.maximum(total(weight), 1e-300)
        variance[..., 1] = variance[..., 1:3].mean(axis=2)
        return cls(total(draws.tallies[..., 0]), mean, np.sqrt(variance[..., [0, 1, 3]]))


def _interval(draws: Floats) -> Floats:
    """(3, clusters). Weibull's quantiles hold their share of a posterior with few draws too."""
    ends = np.quantile(draws, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=0, method="weibull")
    return np.array([np.median(draws, axis=0), *ends])


def group_table(
    layout: Layout,
    clusters: list[dict[str, Any]],
    significance: Floats,
    extent: Extent,
    motions: Motions,
) -> dict[str, Any]:
    """The summary's `groups` and `group_units`."""
    degrees = layout.degrees(extent.centre)
    error = (
        np.degrees(extent.error) / np.c_[np.cos(np.radians(degrees[:, 1])), np.ones(len(degrees))]
    )
    centre = degrees + np.multiply.outer([0, -_NORMAL, _NORMAL], np.minimum(error, 180 / _NORMAL))
    (longitude, latitude), (east, north) = (
        _POSITIONS[layout.position_frame],
        _MOTIONS[layout.motion_frame],
    )
    has_parallax = np.full(len(clusters), layout.has_parallax)
    always, has_velocity = np.ones(len(clusters), bool), extent.velocities > 0
    quantities = {
        "expected_members": ("", _interval(motions.members), always),
        longitude: ("deg", centre[..., 0], always),
        latitude: ("deg", np.clip(centre[..., 1], -90, 90), always),
        "radius": ("deg", np.degrees(extent.radius), always),
        "parallax": ("mas", _interval(motions.mean[..., 0]), has_parallax),
        east: ("mas/yr", _interval(motions.mean[..., 1]), always),
        north: ("mas/yr", _interval(motions.mean[..., 2]), always),
        "parallax_dispersion": ("mas", _interval(motions.dispersion[..., 0]), has_parallax),
        "pm_dispersion": ("mas/yr", _interval(motions.dispersion[..., 1]), always),
        "radial_velocity": ("km/s", _interval(motions.mean[..., 3]), has_velocity),
        "radial_velocity_dispersion": ("km/s", _interval(motions.dispersion[..., 2]), has_velocity),
    }
    groups = []
    for k, cluster in list(enumerate(clusters))[1:]:
        line = {"cluster": k, "name": cluster["name"], "members": cluster["size"]}
        line["significance"] = round(float(significance[k]), 2)
        for name, (_, values, is_known) in quantities.items():
            for suffix, value in zip(("", "_low", "_high"), values[:, k].tolist(), strict=True):
                line[name + suffix] = value if is_known[k] else None
        groups.append(line)
    return {"groups": groups, "group_units": {name: each[0] for name, each in quantities.items()}}
