"""Cold populations that are part of the field, such as a galaxy behind the whole table."""

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.membership import Chances
from dibc_mpi.stars.sphere import Stars, unit

_EVEN = 0.85  # its stars' rms distance from their centre, over that of the field's stars
_WIDEST = 15e-3  # kpc: that distance, for a cluster that only fills its table
_FIELD_SHARE = 0.2  # of its own stars: with fewer, the table is a list of members


def is_background(team: Team, patches: list[Stars], chances: list[Chances], count: int) -> Array:
    """Collective. Whether each cluster is as even on the sky as the field, and too wide for one."""
    mine = np.zeros((len(patches), count, 6))
    for stars, (star, cluster, probability), sums in zip(patches, chances, mine, strict=True):
        precision = 1 / (1 + 100 * np.minimum(stars.errors[:, 0, 0], 1))
        values = np.c_[
            np.ones(len(precision)), stars.place, precision, precision * stars.values[:, 0]
        ]
        for at, each in enumerate(values.T):
            sums[:, at] = np.bincount(cluster, probability * each[star], count)
    sums = team.share(team.reduce_statistics(mine))
    mean, centre = sums[:, 1:4] / np.maximum(sums[:, :1], 1e-6), unit(sums[:, 1:4])
    own, of_field = (
        np.sqrt(np.abs(2 - 2 * (centre * each).sum(axis=1))) for each in (mean, mean[0])
    )
    is_wide = own * sums[:, 4] > _WIDEST * sums[:, 5]
    return (own > _EVEN * of_field) & is_wide & (sums[0, 0] > _FIELD_SHARE * sums[:, 0])
