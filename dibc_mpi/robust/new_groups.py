"""Groups for the items that the reference of Algorithm 1 does not describe."""

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.new_groups import Grouping, Misfit, move_misfits
from dibc_mpi.model.groups import Seeds
from dibc_mpi.model.moments import dimension
from dibc_mpi.robust.gaussians import typical_variance
from dibc_mpi.robust.thresholds import MOST_GAUSSIANS, NEW_GROUP_DISTANCE


def spare_groups(gaussians: int) -> int:
    return max(gaussians, MOST_GAUSSIANS)


def misfit_bounds(seeds: Seeds) -> Misfit:
    """In Kullback-Leibler divergence. Two like Gaussians at a distance D have D² / 2."""
    poor = dimension(seeds.moments) / 2  # one standard deviation in every column
    typical = typical_variance(seeds.moments[seeds.moments[:, 0] > 0])
    return Misfit(typical, poor, poor + NEW_GROUP_DISTANCE**2 / 2)


def with_new_groups(
    seeds: Seeds, items: Floats, item_class: Array, group: Array, capacity: int
) -> Seeds:
    """The largest of these misfits found groups, unless one just founded describes them."""
    order, room = np.argsort(-items[:, 0], kind="stable"), capacity - len(seeds.moments)
    moments = np.pad(seeds.moments, ((0, room), (0, 0)))
    known = np.pad(seeds.known_class, (0, room), constant_values=-1)
    grouping = Grouping(items[order], item_class[order], group[order], moments, known)
    move_misfits(grouping, misfit_bounds(seeds), len(seeds.moments))
    used = max(len(seeds.moments), np.flatnonzero(moments[:, 0])[-1] + 1)
    return Seeds(moments[:used], known[:used])
