"""A tree of merges, and its cuts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.robust import thresholds

STANDARD_LEVEL = 0.0  # any depth parts two clusters, since what is allowed is already off it
# Heights beyond those of any border.
ALWAYS, NEVER = -1e3, 1e3


def level_for(resolution: float) -> float:
    """The height at which a tree is cut. It falls as the resolution rises."""
    if resolution < 1:
        return STANDARD_LEVEL + thresholds.COARSER * (1 / resolution - 1)
    return STANDARD_LEVEL - thresholds.FINER * math.log2(resolution)


def finer_height(cost: float, greatest: float) -> float:
    """Of a join within a cluster. Resolution r undoes all that cost over 2 `greatest` / r²."""
    return level_for(math.sqrt(2 * max(greatest, 1e-300) / max(cost, 1e-300)))


@dataclass(frozen=True)
class Tree:
    """Join i unites the clusters that hold the leaves `pairs[i]`. The lowest comes first."""

    pairs: Integers  # (leaves - 1, 2)
    heights: Floats  # over 0, the depth of the border that each join closes

    @classmethod
    def of(cls, joins: list[tuple[int, int, float]]) -> "Tree":
        table = np.array(sorted(joins, key=lambda join: join[2])).reshape(-1, 3)
        return cls(table[:, :2].astype(np.int64), table[:, 2].copy())

    @property
    def leaves(self) -> int:
        return len(self.heights) + 1

    def clusters_at(self, level: float) -> int:
        return 1 + int(np.count_nonzero(self.heights > level))

    def cut(self, clusters: int) -> Integers:
        """Each leaf's cluster, numbered from 0 with no gaps."""
        cluster = np.arange(self.leaves)
        for one, other in self.pairs[: self.leaves - clusters]:
            cluster[cluster == cluster[other]] = cluster[one]
        return np.unique(cluster, return_inverse=True)[1]

    def standard_cut(self) -> Integers:
        return self.cut(self.clusters_at(STANDARD_LEVEL))

    def unions(self) -> Iterator[tuple[Integers, Integers, float]]:
        """For each join, the leaves on its two sides, and its height."""
        cluster = np.arange(self.leaves)
        for (one, other), height in zip(self.pairs, self.heights, strict=True):
            sides = (
                np.flatnonzero(cluster == cluster[one]),
                np.flatnonzero(cluster == cluster[other]),
            )
            cluster[sides[1]] = cluster[one]
            yield *sides, float(height)

    def meeting_heights(self) -> Floats:
        """For each pair of leaves, the height at which they first share a cluster."""
        heights = np.full((self.leaves, self.leaves), ALWAYS)
        for one, other, height in self.unions():
            heights[np.ix_(one, other)] = heights[np.ix_(other, one)] = height
        return heights


def average_linkage(heights: Floats, rows: Floats, known_class: Array) -> Tree:
    """Heights are averaged on the scale of tanh, where one deep valley cannot outvote many."""
    rows, known_class = rows.copy(), known_class.copy()
    mean = np.where(heights < ALWAYS, -2.0, np.tanh(heights / thresholds.DEEP_VALLEY))
    np.fill_diagonal(mean, np.inf)
    joins = []
    for _ in range(len(rows) - 1):
        named = known_class >= 0
        barred = named[:, None] & named & (known_class[:, None] != known_class)
        a, b = divmod(int((mean + 4 * barred).argmin()), len(rows))
        height = thresholds.DEEP_VALLEY * np.arctanh(np.clip(mean[a, b], -1 + 1e-9, 1 - 1e-9))
        joins.append((a, b, NEVER if barred[a, b] else ALWAYS if mean[a, b] < -1 else height))
        mean[a] = mean[:, a] = (rows[a] * mean[a] + rows[b] * mean[b]) / (rows[a] + rows[b])
        mean[b] = mean[:, b] = np.inf
        rows[a] += rows[b]
        known_class[a] = max(known_class[a], known_class[b])
    return Tree.of(joins)
