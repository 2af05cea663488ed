"""The model as Gaussians in the table's columns: the form in which results describe clusters."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.census import Motions
from dibc_mpi.stars.likelihood import FIELD_DEGREES, Field
from dibc_mpi.stars.membership import Chances
from dibc_mpi.stars.sphere import Layout

_MOST_FIELDS = 8  # patches, whose Students stand for the whole field


def position_moments(
    team: Team, positions: list[Floats], chances: list[Chances], count: int
) -> Floats:
    """Collective. On the master, each cluster's weight, mean and variance: (3, clusters, 2)."""
    rows, clusters = [np.empty((0, 5))], [np.empty(0, np.int64)]
    for own, (star, cluster, probability) in zip(positions, chances, strict=True):
        powers = np.c_[np.ones(len(star)), own[star], own[star] ** 2] * probability[:, None]
        present, which = np.unique(cluster, return_inverse=True)
        rows.append(np.transpose([np.bincount(which, each) for each in powers.T]))
        clusters.append(present)
    sums = team.reduce_by_label(np.concatenate(rows), np.concatenate(clusters), count)
    weight = np.maximum(sums[:, [0, 0]], 1e-6)
    mean = sums[:, 1:3] / weight
    return np.array([weight, mean, np.maximum(sums[:, 3:] / weight - mean**2, 1e-12)])


def as_gaussians(
    layout: Layout,
    fields: list[Field],
    positions: Floats,
    motions: Motions,
    rng: np.random.Generator,
) -> Posterior:
    """Some for the field, and one for each group."""
    fields = fields[:: -(-len(fields) // _MOST_FIELDS)]
    weight, mean, scale = (np.concatenate([each[at] for each in fields]) for at in range(3))
    (draws, count), stars = motions.members.shape, positions[0, :, 0]
    cluster = np.append(np.zeros(len(weight), np.int64), np.arange(1, count))
    members = np.c_[
        np.maximum(stars.sum() - motions.members[:, 1:].sum(axis=1), 0), motions.members[:, 1:]
    ]
    shares = rng.gamma(members + 0.5)[:, cluster] * np.append(
        weight / len(fields), np.ones(count - 1)
    )

    error = np.sqrt(positions[2] / np.maximum(positions[0], 1))
    place = (positions[1] + error * rng.standard_normal((draws, count, 2)))[:, cluster]
    motion = np.hstack([np.tile(mean, (draws, 1, 1)), motions.mean[:, 1:, :3]])
    of_field = np.einsum("jii->ji", scale) * FIELD_DEGREES / (FIELD_DEGREES - 2)
    spread = np.hstack(
        [np.tile(np.sqrt(of_field), (draws, 1, 1)), motions.dispersion[:, 1:, [0, 1, 1]]]
    )
    width = np.broadcast_to(np.sqrt(positions[2])[cluster], place.shape)
    means, spreads = (
        layout.as_given(np.dstack([place, motion])),
        layout.as_given(np.dstack([width, spread])),
    )

    shares /= shares.sum(axis=1, keepdims=True)
    centre = shares[0] @ means[0]
    scaling = Scaling(centre, np.sqrt(shares[0] @ (spreads[0] ** 2 + (means[0] - centre) ** 2)))
    return Posterior(cluster, shares, means, spreads[..., None] ** 2 * np.eye(len(centre)), scaling)
