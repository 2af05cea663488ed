"""Groups for the items that the reference of Algorithm 1 does not describe."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.new_groups import Misfit, Moments, coefficients_of, found_groups, move_misfits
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
        own, seeds = Moments(items, item_class), Moments(*self.seeds)
        return move_misfits(own, group, seeds, self.coefficients, self.bounds)

    def new_seeds(self, items: Floats, item_class: Array, capacity: int) -> Seeds:
        """The largest of these misfits found groups, unless one just founded describes them."""
        order = np.argsort(-items[:, 0], kind="stable")
        room = min(capacity - len(self.seeds.moments), len(items))
        new = Moments(np.empty((room, items.shape[1])), np.empty(room, np.int16))
        used = found_groups(Moments(items[order], item_class[order]), self.bounds, new)
        return Seeds(new.moments[:used], new.known_class[:used])
