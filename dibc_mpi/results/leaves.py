"""The leaves of a result's tree. Without a tree, each cluster is a leaf."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.results.result import Result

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


def two_means(medians: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Each column's low and high level: Otsu's split of the leaves, weighted by roots of sizes."""
    if len(medians) < 2:
        return medians[0], medians[0]
    order = np.argsort(medians, axis=0, kind="stable")
    weight, values = np.sqrt(size)[order], np.take_along_axis(medians, order, axis=0)
    mass, moment = np.cumsum(weight, axis=0), np.cumsum(weight * values, axis=0)
    below, above = mass[:-1], mass[-1] - mass[:-1]
    lows, highs = moment[:-1] / below, (moment[-1] - moment[:-1]) / above
    best = (below * above * (highs - lows) ** 2).argmax(axis=0), np.arange(medians.shape[1])
    return lows[best], highs[best]


def shared_names(result: Result, members: Array) -> list[str]:
    """For each group of leaves, the name that `dibc name` gave to all of them, or ""."""
    if not result.summary.get("named"):
        return [""] * len(members)
    names = np.array(result.model.cluster_names, object)[Leaves.of(result).cluster]
    return [names[member][0] if len(set(names[member])) == 1 else "" for member in members]
