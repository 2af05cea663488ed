"""A result's tree, by the names that it has in result.h5."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Integers
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.model.tables import Tables
from dibc_mpi.robust.hierarchy import Hierarchy, Shortlists
from dibc_mpi.robust.tree import Tree

ROW_LEAVES, ROW_PROBABILITIES = "shortlist/leaves", "shortlist/probabilities"
DRAW_COUNTS = "tree/draw_counts"  # an array in the file, and `Tables` in memory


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
        simple = self.hierarchy.simple._asdict() if self.hierarchy.simple else {}
        leaves = self.hierarchy.leaf_of_group
        return {
            **({"tree/draw_leaves": np.concatenate(leaves)} if leaves else {}),
            **{f"tree/simple/{name}": array for name, array in simple.items()},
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
            simple = Marginals(*(arrays[f"tree/simple/{name}"] for name in Marginals._fields))
        leaves = None
        if "tree/draw_leaves" in arrays:
            leaves = np.split(
                arrays["tree/draw_leaves"], np.cumsum(arrays["tree/draw_groups"])[:-1]
            )
        draws = list(map(Tree, pairs, heights))
        return cls(
            Hierarchy(tree, arrays["tree/leaf_class"], draws, simple, leaves),
            arrays["tree/gaussian_leaf"],
            arrays[DRAW_COUNTS],
            arrays["tree/subset_counts"],
        )


def shortlists_in(rows: dict[str, Array], run: slice = slice(None), prefix: str = "") -> Shortlists:
    """From arrays or datasets."""
    return Shortlists(rows[prefix + ROW_LEAVES][run], rows[prefix + ROW_PROBABILITIES][run])
