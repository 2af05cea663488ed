"""Groups of Gaussians, as linking builds them, and the joins that made them."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model.moments import means
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.gaussians import Gaussians


class Join(NamedTuple):
    """Of the groups that hold two Gaussians."""

    one: int
    other: int
    forced: float | None = None  # its height in the tree, if it was not tested


class Groups:
    """A group is named by one of its Gaussians. The matrices are symmetric, by group."""

    def __init__(self, moments: Floats, gaussians: Gaussians, known_class: Array) -> None:
        self._moments, self._known_class = moments, known_class
        self._neighbours = neighbours(gaussians.separation)
        # The density midway between two Gaussians, were they alike.
        self._log_densities = 0.5 * (
            gaussians.peak + gaussians.peak[:, None] - gaussians.separation**2
        )
        self.rebuild([])

    def rebuild(self, joins: list[Join]) -> None:
        """Start again from single Gaussians, and make only these joins."""
        self.totals, self.known_class = self._moments.copy(), self._known_class.copy()
        self.owner, self.touch = np.arange(len(self.totals)), self._neighbours.copy()
        self.log_border_density = self._log_densities.copy()
        self.joins: list[Join] = []
        self.squares: list[Floats] = []  # what each join adds to each column's sum of squares
        for join in joins:
            self.join(join)

    def join(self, join: Join) -> None:
        """The group of `join.other` takes in that of `join.one`."""
        group, host = self.owner[[join.one, join.other]]
        (n, m), (one, other) = self.totals[[group, host], 0], means(self.totals[[group, host]])
        self.joins.append(join)
        self.squares.append(n * m / (n + m) * (one - other) ** 2)
        touch, density = self.touch, self.log_border_density
        self.owner[self.owner == group] = host
        self.totals[host] += self.totals[group]
        self.known_class[host] = max(self.known_class[host], self.known_class[group])
        density[host] = density[:, host] = np.logaddexp(density[host], density[group])
        touch[host] = touch[:, host] = touch[host] | touch[group]
        touch[group] = touch[:, group] = touch[host, host] = False

    def branches(self) -> Array:
        """The joins make a spanning tree of each group. At [j, g]: whether undoing join j would
        part the Gaussian g from the one that names its group.
        """
        adjacent = defaultdict(list)
        for j, (one, other, _) in enumerate(self.joins):
            adjacent[one].append((j, other))
            adjacent[other].append((j, one))
        beyond = np.zeros((len(self.joins), len(self.owner)), bool)
        waiting = np.unique(self.owner).tolist()
        while waiting:
            g = waiting.pop()
            for j, h in adjacent[g]:
                if not beyond[j, g]:
                    beyond[:, h] = beyond[:, g]
                    beyond[j, h] = True
                    waiting.append(h)
        return beyond


def neighbours(separation: Floats) -> Array:
    """Each Gaussian's nearest, and a minimum spanning tree (Prim's) so that all are connected."""
    touch = np.zeros(separation.shape, bool)
    nearest = np.argsort(separation, kind="stable")[:, : thresholds.NEIGHBOURS + 1]
    np.put_along_axis(touch, nearest, True, axis=1)
    outside, parent = np.arange(len(touch)) > 0, np.zeros(len(touch), np.int64)
    distance = separation[0].copy()
    while outside.any():
        g = int(np.where(outside, distance, np.inf).argmin())
        touch[g, parent[g]], outside[g] = True, False
        parent[separation[g] < distance] = g
        distance = np.minimum(distance, separation[g])
    np.fill_diagonal(touch, False)
    return touch | touch.T
