"""A result's tree, with all that it takes to describe another level of it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.overlap import Fitness, Overlap
from dibc_mpi.clusters.tree import NEVER, Tree, level_for
from dibc_mpi.kernels.labelling import Ranking
from dibc_mpi.model.numbering import number_clusters
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.model.tables import Tables

SHORTLIST = 6  # the likeliest leaves that are stored for each row
ROW_LEAVES, ROW_PROBABILITIES = "shortlist/leaves", "shortlist/probabilities"
DRAW_COUNTS = "tree/draw_counts"  # an array in the file, and `Tables` in memory
STORED_MARGINALS = ("cluster", "weight", "mean", "variance", "scale")


@dataclass(frozen=True)
class Level:
    height: float
    cluster: Integers  # of each leaf; known class k is cluster k


@dataclass(frozen=True)
class Hierarchy:
    tree: Tree
    leaf_class: Integers  # the known class of each leaf, or -1
    draw_trees: list[Tree]  # over each refined draw's own groups
    simple: Marginals | None = None  # from a model of each whole cluster of the standard level
    leaf_of_group: list[Integers] | None = None  # in each draw, with `estimate.agreement`
    overlap: Overlap | None = None  # of the leaves
    fitness: Fitness = Fitness.NONE  # of that model

    @property
    def fewest_clusters(self) -> int:
        return self.tree.clusters_at(NEVER - 1)

    @property
    def leaf_of_class(self) -> Integers:
        return np.argsort(self.leaf_class)[np.count_nonzero(self.leaf_class < 0) :]

    def level(self, clusters: int | None, resolution: float) -> Level:
        """With as near to that many clusters as the tree allows, or else at that resolution."""
        tree, height = self.tree, level_for(resolution)
        count = min(max(clusters or tree.clusters_at(height), self.fewest_clusters), tree.leaves)
        if count != tree.clusters_at(height):  # midway between the last join made and the next
            top = tree.heights[tree.heights < NEVER].max(initial=height) + 1
            around = np.minimum([tree.heights[0] - 1, *tree.heights, top], top)
            height = around[tree.leaves - count :][:2].mean()
        classes = int(self.leaf_class.max()) + 1
        return Level(float(height), number_clusters(tree.cut(count), self.leaf_class, classes))

    def marginals(self, posterior: Posterior, cluster_of_leaf: Integers) -> Marginals:
        """The simple model's, if there is one and no cluster is a part of one of its own."""
        marginals = of_density = Marginals.of(posterior)
        fitness = Fitness.NONE
        if self.simple and (cluster := self._of_standard(cluster_of_leaf)) is not None:
            marginals = self.simple._replace(cluster=cluster[self.simple.cluster])
            fitness = self.fitness
        bias = self.overlap and self.overlap.merged(cluster_of_leaf).bias(marginals, fitness)
        return marginals._replace(bias=bias, rival=of_density if fitness is Fitness.ROUGH else None)

    def draw_clusters(self, height: float) -> list[Integers]:
        """The cluster of each group of each draw."""
        return [tree.cut(tree.clusters_at(height)) for tree in self.draw_trees]

    def agreement(self, counts: Tables, height: float, cluster_of_leaf: Integers) -> Floats:
        """Of each leaf, as in `leaf_agreement`. That of a known class is not in doubt.

        A model that fits closely has one mode for each of its clusters, so it refutes their splits.
        """
        if self.leaf_of_group is None:
            return np.ones(len(cluster_of_leaf))
        drawn, of_standard = self.draw_clusters(height), self._of_standard(cluster_of_leaf)
        is_standard = of_standard is not None and len(set(of_standard)) == len(of_standard)
        may_split = not (is_standard and self.fitness >= Fitness.CLOSE)
        agreement = leaf_agreement(counts, drawn, self.leaf_of_group, cluster_of_leaf, may_split)
        return np.where(self.leaf_class >= 0, 1.0, agreement)

    def _of_standard(self, cluster_of_leaf: Integers) -> Integers | None:
        """The cluster that holds each of the standard level's, unless one of those is parted."""
        standard = self.level(None, 1.0).cluster
        cluster = np.zeros(standard.max() + 1, np.int64)
        cluster[standard] = cluster_of_leaf
        return cluster if (cluster[standard] == cluster_of_leaf).all() else None


@dataclass(frozen=True)
class Shortlists:
    """Each row's likeliest leaves, best first: enough to label it at any level."""

    leaves: Array  # (n, SHORTLIST)
    probabilities: Array  # float16; NaN for a skipped row

    @classmethod
    def empty(cls, rows: int, leaves: int) -> "Shortlists":
        shape = (rows, min(leaves, SHORTLIST))
        return cls(np.zeros(shape, np.min_scalar_type(leaves)), np.zeros(shape, np.float16))

    @classmethod
    def of(cls, ranking: Ranking, leaves: int) -> "Shortlists":
        which = ranking.which.astype(np.min_scalar_type(leaves))
        # What rounds to 0 anyway is zeroed first, since NumPy is slow to flag each underflow.
        is_held = ranking.probabilities > float(np.finfo(np.float16).smallest_subnormal) / 2
        return cls(which, (ranking.probabilities * is_held).astype(np.float16))

    def set_known(self, rows: Array, leaf: Array) -> None:
        """For rows whose class is known."""
        self.leaves[rows, 0], self.probabilities[rows] = leaf, 0.0
        self.probabilities[rows, 0] = 1.0

    def label(self, cluster_of_leaf: Integers, agreement: Floats) -> tuple[Array, Array]:
        """Each row's likeliest cluster and its uncertainty, or -1 and NaN."""
        cluster, chance = cluster_of_leaf[self.leaves], self.probabilities.astype(np.float32)
        chance /= chance.sum(axis=1, keepdims=True)
        against = np.column_stack(
            [(chance * (cluster != each[:, None])).sum(axis=1) for each in cluster.T]
        )
        best = np.arange(len(cluster)), against.argmin(axis=1)
        labels = np.where(np.isnan(against[best]), -1, cluster[best])
        return labels, self.with_doubt(labels, against[best], cluster_of_leaf, agreement)

    def with_doubt(
        self, labels: Array, uncertainty: Array, cluster_of_leaf: Integers, agreement: Floats
    ) -> Array:
        """`uncertainty`, and the chance that the row's own cluster splits or joins."""
        if (agreement == 1).all():
            return uncertainty
        own = cluster_of_leaf[self.leaves] == labels[:, None]
        chance = self.probabilities.astype(np.float32) * own
        lost = (chance * (1 - agreement).astype(np.float32)[self.leaves]).sum(axis=1)
        return uncertainty + (1 - uncertainty) * lost / np.maximum(chance.sum(axis=1), 1e-30)


@dataclass(frozen=True)
class StoredTree:
    """The counts are of the rows by their likeliest leaf."""

    hierarchy: Hierarchy
    gaussian_leaf: Integers  # of each Gaussian of the posterior
    draw_counts: Tables  # (draws, groups, leaves)
    subset_counts: Integers  # (subsets, leaves)

    def subset_sizes(self, cluster_of_leaf: Integers) -> Integers:
        """(subsets, clusters)."""
        return np.array([np.bincount(cluster_of_leaf, each) for each in self.subset_counts], int)

    def to_arrays(self) -> dict[str, Any]:
        tree, draws = self.hierarchy.tree, self.hierarchy.draw_trees
        simple, overlap = self.hierarchy.simple, self.hierarchy.overlap
        leaves = self.hierarchy.leaf_of_group
        return {
            **({"tree/draw_leaves": np.concatenate(leaves)} if leaves else {}),
            **{f"tree/simple/{name}": getattr(simple, name) for name in STORED_MARGINALS if simple},
            **{f"tree/overlap/{n}": getattr(overlap, n) for n in Overlap._fields if overlap},
            "tree/fitness": np.array([self.hierarchy.fitness]),
            "tree/pairs": tree.pairs,
            "tree/heights": tree.heights,
            "tree/leaf_class": self.hierarchy.leaf_class,
            "tree/gaussian_leaf": self.gaussian_leaf,
            "tree/subset_counts": self.subset_counts,
            DRAW_COUNTS: self.draw_counts,
            "tree/draw_groups": np.array([each.leaves for each in draws]),
            "tree/draw_pairs": np.concatenate([each.pairs for each in draws]),
            "tree/draw_heights": np.concatenate([each.heights for each in draws]),
        }

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "StoredTree":
        ends = np.cumsum(arrays["tree/draw_groups"] - 1)[:-1]
        pairs, heights = (
            np.split(arrays[f"tree/draw_{name}"], ends) for name in ("pairs", "heights")
        )
        tree = Tree(arrays["tree/pairs"], arrays["tree/heights"])
        simple = None
        if "tree/simple/weight" in arrays:
            simple = Marginals(*(arrays[f"tree/simple/{name}"] for name in STORED_MARGINALS))
        overlap, fitness = None, Fitness.NONE
        if "tree/overlap/share" in arrays:
            overlap = Overlap(*(arrays[f"tree/overlap/{name}"] for name in Overlap._fields))
            fitness = Fitness(arrays["tree/fitness"][0])
        leaves = None
        if "tree/draw_leaves" in arrays:
            leaves = np.split(
                arrays["tree/draw_leaves"], np.cumsum(arrays["tree/draw_groups"])[:-1]
            )
        draws = list(map(Tree, pairs, heights))
        return cls(
            Hierarchy(tree, arrays["tree/leaf_class"], draws, simple, leaves, overlap, fitness),
            arrays["tree/gaussian_leaf"],
            arrays[DRAW_COUNTS],
            arrays["tree/subset_counts"],
        )


def shortlists_in(rows: dict[str, Array], run: slice = slice(None), prefix: str = "") -> Shortlists:
    """From arrays or datasets."""
    return Shortlists(rows[prefix + ROW_LEAVES][run], rows[prefix + ROW_PROBABILITIES][run])


def leaf_agreement(
    counts: Tables,
    draw_clusters: list[Integers],
    leaf_of_group: list[Integers],
    cluster_of_leaf: Integers,
    may_split: bool = True,
) -> Floats:
    """The share of the rows of each leaf's groups, over all draws, that keep their label.

    A cluster of a draw and one of the estimate match if they are each other's largest overlap. A
    row keeps its label in that draw if its group lies in the match of its own cluster. So

        P(the row keeps the label k) = Σ over the leaves l of k: P(l | the row) · agreement(l).

    counts[t, g, l] are the rows in group g of draw t whose likeliest leaf is l. Unless a cluster
    `may_split`, its label stays in every part that a draw cuts it into.
    """
    kept, rows = np.zeros((2, len(cluster_of_leaf)))
    joint = counts.merged(draw_clusters, cluster_of_leaf)
    in_draws = zip(draw_clusters, leaf_of_group, counts.row_sums(), strict=True)
    for (cluster, leaf, size), theirs, ours in zip(
        in_draws, joint.best_rows(), joint.best_columns(), strict=True
    ):
        label, size = cluster_of_leaf[leaf], size[: len(leaf)]
        agrees = (ours[cluster] == label) & ((theirs[label] == cluster) | (not may_split))
        kept += np.bincount(leaf, size * agrees, len(kept))
        rows += np.bincount(leaf, size, len(rows))
    return np.divide(kept, rows, out=np.ones(len(rows)), where=rows > 0)
