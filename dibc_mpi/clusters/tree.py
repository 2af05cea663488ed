"""A tree of merges, and its cuts."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers

_FINER = 0.25  # stored trees' unit: the level falls by this as the resolution doubles
_COARSER = 0.5  # likewise, it rises by this as the resolution halves
_SATURATION = 4.0  # the height beyond which a deeper border hardly counts for more in a mean
STANDARD_LEVEL = 0.0  # any depth parts two clusters, since what is allowed is already off it
# Heights beyond those of any border.
ALWAYS, NEVER = -1e3, 1e3


def level_for(resolution: float) -> float:
    """The height at which a tree is cut. It falls as the resolution rises."""
    if resolution < 1:
        return STANDARD_LEVEL + _COARSER * (1 / resolution - 1)
    return STANDARD_LEVEL - _FINER * math.log2(resolution)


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

    def joins(self) -> list[tuple[int, int, float]]:
        return list(zip(*self.pairs.T.tolist(), self.heights.tolist(), strict=True))

    def clusters_at(self, level: float) -> int:
        return 1 + int(np.count_nonzero(self.heights > level))

    def cut(self, clusters: int) -> Integers:
        """Each leaf's cluster, numbered from 0 with no gaps."""
        parent = list(range(self.leaves))
        for one, other in self.pairs[: self.leaves - clusters].tolist():
            parent[_root(parent, other)] = _root(parent, one)
        return np.unique([_root(parent, k) for k in range(self.leaves)], return_inverse=True)[1]

    def standard_cut(self) -> Integers:
        return self.cut(self.clusters_at(STANDARD_LEVEL))

    def moved(self, leaves: Integers, hosts: Integers) -> "Tree":
        """Each leaf of one cluster stays with its host. The other leaves meet as they did."""
        moves = np.isin(self.pairs, leaves)
        first = np.flatnonzero(moves.sum(axis=1) == 1)[0]  # the cluster's first join with another
        pairs = np.where(moves, self.pairs[first][~moves[first]], self.pairs)
        kept = pairs[:, 0] != pairs[:, 1]
        joins = [*zip(*pairs[kept].T, self.heights[kept], strict=True)]
        return Tree.of(joins + [(*each, ALWAYS) for each in zip(leaves, hosts, strict=True)])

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

    def in_a_row(self) -> tuple[Integers, Integers]:
        """An order of the leaves in which every cluster is a run, and the join between each two
        neighbours. Any two leaves first share a cluster at the last of the joins between them.
        """
        parent, last = list(range(self.leaves)), list(range(self.leaves))
        following = {}  # a run starts with its root
        for i, (one, other) in enumerate(self.pairs.tolist()):
            one, other = _root(parent, one), _root(parent, other)
            following[last[one]] = other, i
            parent[other], last[one] = one, last[other]
        order, joins = [_root(parent, 0)], []
        while order[-1] in following:
            leaf, join = following[order[-1]]
            order.append(leaf)
            joins.append(join)
        return np.array(order), np.array(joins, np.int64)


def _root(parent: list[int], k: int) -> int:
    while parent[k] != k:
        parent[k] = parent[parent[k]]
        k = parent[k]
    return k


def average_linkage(heights: Floats, rows: Floats, known_class: Array) -> Tree:
    """Heights are averaged on the scale of tanh, where one deep valley cannot outvote many.

    It follows chains of nearest neighbours (Murtagh 1983), so the time is quadratic.
    """
    rows, known_class = rows.copy(), known_class.copy()
    mean = np.where(heights < ALWAYS, -2.0, np.tanh(heights / _SATURATION))
    np.fill_diagonal(mean, np.inf)
    joins: list[tuple[int, int, float]] = []
    chain, gone = [0], np.zeros(len(rows))
    while len(joins) < len(rows) - 1:
        a = chain[-1]
        distance = mean[a] + gone
        if known_class[a] >= 0:
            distance[(known_class >= 0) & (known_class != known_class[a])] += 4
        b = int(distance.argmin())
        if len(chain) < 2 or distance[b] < distance[chain[-2]]:
            chain.append(b)
            continue
        b, between = chain[-2], distance[chain[-2]]
        height = _SATURATION * math.atanh(min(max(between, -1 + 1e-9), 1 - 1e-9))
        a, b = min(a, b), max(a, b)
        joins.append((a, b, NEVER if between > 1.5 else ALWAYS if between < -1 else height))
        mean[a] = mean[:, a] = (rows[a] * mean[a] + rows[b] * mean[b]) / (rows[a] + rows[b])
        rows[a], gone[b] = rows[a] + rows[b], np.inf
        known_class[a] = max(known_class[a], known_class[b])
        chain = chain[:-2] or [a]
    return Tree.of(joins)
