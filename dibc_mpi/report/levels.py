"""The levels that the slider offers. Without a tree, each cluster is a leaf, and there is one."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.results.result import Result
from dibc_mpi.robust.tree import NEVER, Tree

_TRACE = 1e-3  # of a row, for a leaf that won none: sizes serve as weights


@dataclass(frozen=True)
class Leaves:
    tree: Tree | None
    cluster: Integers  # of each leaf, in the result
    size: Floats  # in rows; those of a cluster add up to its own
    of_gaussian: Integers

    @classmethod
    def of(cls, result: Result) -> "Leaves":
        arrays, posterior = result.arrays, result.model.posterior
        sizes = np.maximum(result.summary["cluster_sizes"], _TRACE)
        if "tree/pairs" not in arrays:
            return cls(None, np.arange(len(sizes)), sizes, posterior.cluster)
        tree = Tree(arrays["tree/pairs"], arrays["tree/heights"])
        cluster = np.full(tree.leaves, -1)
        cluster[arrays["tree/gaussian_leaf"]] = posterior.cluster
        for *sides, _ in tree.unions():  # a leaf with no Gaussian goes with the first that it meets
            both = np.concatenate(sides)
            cluster[both[cluster[both] < 0]] = cluster[both].max()
        counts = np.maximum(arrays["tree/subset_counts"].sum(axis=0), _TRACE)
        size = counts * sizes[cluster] / np.bincount(cluster, counts)[cluster]
        return cls(tree, cluster, size, arrays["tree/gaussian_leaf"])

    def heads(self) -> Integers:
        """The largest leaf of each cluster."""
        order = np.lexsort((-self.size, self.cluster))
        return order[np.unique(self.cluster[order], return_index=True)[1]]

    def seniority(self) -> Integers:
        """A rank for each leaf. A group takes the colour of its first, and so keeps it in a split.

        The heads come first, so that cluster k of the result has colour k.
        """
        heads = self.heads()
        rest = np.argsort(-self.size, kind="stable")
        return np.argsort(np.concatenate([heads, rest[~np.isin(rest, heads)]]))


@dataclass(frozen=True)
class Levels:
    """A group is a set of leaves that is a cluster at some level. The result's come first."""

    members: Array  # (groups, leaves), boolean
    groups: dict[
        int, list[int]
    ]  # by the number of clusters; largest first, as `recut` numbers them

    @classmethod
    def of(cls, leaves: Leaves) -> "Levels":
        known: dict[tuple[int, ...], int] = {}

        def number(sets: list[tuple[int, ...]]) -> list[int]:
            return [known.setdefault(each, len(known)) for each in sets]

        # Not always a cut of the tree: a cluster that won no row was handed to another.
        own = number(
            [
                tuple(np.flatnonzero(leaves.cluster == k).tolist())
                for k in range(leaves.cluster.max() + 1)
            ]
        )
        groups = {len(own): own}
        if leaves.tree:
            sizes: dict[tuple[int, ...], float] = {
                (leaf,): size for leaf, size in enumerate(leaves.size.tolist())
            }
            for one, other, height in leaves.tree.unions():
                groups.setdefault(len(sizes), number(sorted(sizes, key=lambda s: -sizes[s])))
                if height >= NEVER - 1:  # known classes never join
                    break
                a, b = tuple(one.tolist()), tuple(other.tolist())
                sizes[tuple(sorted(a + b))] = sizes.pop(a) + sizes.pop(b)
            else:
                groups.setdefault(1, number(list(sizes)))
        members = np.zeros((len(known), len(leaves.cluster)), bool)
        for group, each in enumerate(known):
            members[group, list(each)] = True
        return cls(members, dict(sorted(groups.items())))
