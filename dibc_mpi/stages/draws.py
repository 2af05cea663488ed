"""The refined draws: what Algorithm 1 leaves, and all later stages read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts, relabel
from dibc_mpi.parallel.team import Team
from dibc_mpi.stages.context import Subset

_ROWS_A_PASS = 8192


@dataclass
class RefinedDraws:
    """In draw t, a row's item b is in group h = group[subset, t, b], and so in cluster[t, h].

    Known class k is cluster k in every draw; the others follow, with no gaps.
    """

    subsets: list[Subset]  # this rank's
    group: Array  # (this rank's subsets, T, G) int16; -1 for an empty item
    totals: Floats  # (T, H, ·) on the master: each group's pooled moments
    group_class: Array  # (T, H) int16 on the master: each group's known class, or -1
    cluster: Labels  # (T, H) on every rank; 0 for an empty group
    diffuse: Array  # (T, H) on every rank: whether the group is background that clusters share

    @property
    def clusters_in_each(self) -> Integers:
        return self.cluster.max(axis=1).astype(np.int64) + 1

    def groups_of_rows(self, draw: int) -> Iterator[Labels]:
        """For each subset, its rows' groups in one draw."""
        for subset, group in zip(self.subsets, self.group, strict=True):
            yield group[draw].astype(np.uint16)[subset.draws[draw]]

    def labels_of_rows(self, draw: int) -> list[Labels]:
        """Equation (updated_clust): for each subset, its rows' clusters in one draw."""
        return [self.cluster[draw][groups] for groups in self.groups_of_rows(draw)]

    def passes(self, label_of_group: Labels) -> Iterator[tuple[int, slice, Labels]]:
        """Every draw's labels, a bounded run of rows at a time: (subset, rows, (T, rows))."""
        for s, (subset, group) in enumerate(zip(self.subsets, self.group, strict=True)):
            label_of_item = np.take_along_axis(label_of_group, np.maximum(group, 0), axis=1)
            for start in range(0, subset.rows.n, _ROWS_A_PASS):
                rows = slice(start, start + _ROWS_A_PASS)
                labels = subset.draws[:, rows].astype(np.uint16)
                relabel(labels, label_of_item)
                yield s, rows, labels

    def counts_against(
        self, team: Team, label_of_group: Labels, labels: list[Array], clusters: int
    ) -> Integers:
        """On the master, the joint counts of every draw with one more labelling of the rows."""
        mine = np.zeros((1, len(label_of_group), int(label_of_group.max()) + 1, clusters), np.int64)
        for s, rows, drawn in self.passes(label_of_group):
            add_joint_counts(drawn, labels[s][None, rows].astype(np.uint16), mine)
        return team.reduce(mine)[0]
