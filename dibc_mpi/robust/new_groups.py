"""Groups for the items that the reference of Algorithm 1 does not describe."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.new_groups import Grouping, Misfit, coefficients_of, move_misfits
from dibc_mpi.model.groups import Seeds
from dibc_mpi.model.moments import dimension
from dibc_mpi.robust.gaussians import typical_variance
from dibc_mpi.robust.thresholds import MOST_GAUSSIANS, NEW_GROUP_DISTANCE


def spare_groups(gaussians: int) -> int:
    return max(gaussians, MOST_GAUSSIANS)


class References(NamedTuple):
    """One draw's groups, ready to be compared with items."""

    seeds: Seeds
    bounds: Misfit
    coefficients: Floats

    @classmethod
    def of(cls, seeds: Seeds) -> "References":
        """The bounds are divergences. Two like Gaussians at a distance D have D² / 2."""
        poor = dimension(seeds.moments) / 2  # one standard deviation in every column
        typical = typical_variance(seeds.moments[seeds.moments[:, 0] > 0])
        bounds = Misfit(typical, poor, poor + NEW_GROUP_DISTANCE**2 / 2)
        return cls(seeds, bounds, coefficients_of(seeds.moments, typical))

    def joined_by(self, new: Seeds) -> "References":
        seeds = Seeds(*map(np.concatenate, zip(self.seeds, new, strict=True)))
        more = coefficients_of(new.moments, self.bounds.typical)
        return References(seeds, self.bounds, np.hstack([self.coefficients, more]))

    def move(self, items: Floats, item_class: Array, group: Array) -> Floats:
        """Changes the `group` of those that fit poorly, and returns every item's divergence."""
        grouping = Grouping(items, item_class, group, *self.seeds)
        return move_misfits(grouping, self.bounds, self.coefficients)

    def new_seeds(self, items: Floats, item_class: Array, group: Array, capacity: int) -> Seeds:
        """The largest of these misfits found groups, unless one just founded describes them."""
        order, taken = np.argsort(-items[:, 0], kind="stable"), len(self.seeds.moments)
        room = min(capacity - taken, len(items))
        moments = np.pad(self.seeds.moments, ((0, room), (0, 0)))
        known = np.pad(self.seeds.known_class, (0, room), constant_values=-1)
        grouping = Grouping(items[order], item_class[order], group[order], moments, known)
        move_misfits(grouping, self.bounds, self.coefficients)
        new = slice(taken, np.flatnonzero(moments[:, 0])[-1] + 1)
        return Seeds(moments[new], known[new])
