"""What the map, the heat map and the descriptions all start from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.prepare.cytometry.lineages import has_markers, lineage_ranks
from dibc_mpi.report.descriptions import Cuts
from dibc_mpi.report.islands import likeness_tree
from dibc_mpi.report.levels import Levels
from dibc_mpi.report.points import Points, sampled_points, simulated_points
from dibc_mpi.report.profiles import Profiles, profiles, typical_deviation
from dibc_mpi.results.leaves import Leaves
from dibc_mpi.results.result import Result

_MOST_ROWS, _MOST_VALUES = 30_000, 550_000  # a value takes 2.7 bytes of the page
_ROWS_FOR_A_SAMPLE = 5000  # drawn from the model, if the run kept none


@dataclass(frozen=True)
class Survey:
    leaves: Leaves
    levels: Levels
    tree: Tree  # the result's, or else one of likeness
    points: Points
    is_sampled: bool  # False if the points are drawn from the model
    groups: Profiles
    by_leaf: Profiles
    deviation: Floats  # of each column, within a leaf
    unit: Floats  # of each column, for distances
    cuts: Cuts | None  # if the columns are markers

    @classmethod
    def of(cls, result: Result) -> "Survey":
        posterior, columns = result.model.posterior, result.model.columns
        leaves = Leaves.of(result)
        levels, sample = Levels.of(leaves), sampled_points(result, leaves)
        points = sample or simulated_points(posterior, leaves, _ROWS_FOR_A_SAMPLE, fair=True)
        points = points.thinned(min(_MOST_ROWS, _MOST_VALUES // len(columns.fitted)))

        groups = profiles(levels.members, points, posterior, leaves)
        by_leaf = profiles(np.eye(len(leaves.size), dtype=bool), points, posterior, leaves)
        deviation = typical_deviation(by_leaf, leaves, posterior.scaling.scale)
        # Between the two, so that neither a column of noise nor a very sharp one rules the map.
        unit = np.sqrt(deviation * posterior.scaling.scale)
        tree, cuts = leaves.tree or likeness_tree(by_leaf.median / unit), None
        if has_markers(columns.names, columns.markers):
            lineage = lineage_ranks(columns.titles)[list(columns.fitted)]
            transform = columns.only_fitted().transform
            cuts = Cuts.of(by_leaf.median, leaves.size, deviation, lineage, transform)
        sampled = sample is not None
        return cls(leaves, levels, tree, points, sampled, groups, by_leaf, deviation, unit, cuts)

    @property
    def cluster(self) -> Integers:
        """Of each point, in the result."""
        return self.leaves.cluster[self.points.leaf]

    @property
    def clusters(self) -> Profiles:
        """The result's own."""
        return self.groups.of(np.arange(self.leaves.cluster.max() + 1))

    @cached_property
    def sizes(self) -> Floats:
        """Of each group, in rows."""
        return self.levels.members @ self.leaves.size

    @property
    def narrowest(self) -> Floats:
        """The least deviation to credit a cluster with. A marker's negatives may all be zero."""
        return self.deviation if self.cuts else self.deviation / 100
