"""The refined draws: what Algorithm 1 leaves, and all later stages read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.counting import counted

_ROWS_A_PASS = 8192


@dataclass
class RefinedDraws:
    """In draw t, row i of subset s is in group h = groups[s][t, i], and so in cluster[t][h].

    No group is empty. Known class k is cluster k in every draw; the others follow, with no gaps.
    """

    subsets: list[Subset]  # this rank's
    groups: list[Array]
    cluster: list[Integers]  # on every rank
    group_class: list[Array]  # on every rank: each group's known class, or -1
    totals: list[Floats]  # on the master: each group's pooled moments

    @property
    def count(self) -> int:
        return len(self.cluster)

    @property
    def most_groups(self) -> int:
        return max(map(len, self.group_class))

    @property
    def clusters_in_each(self) -> Integers:
        return np.array([cluster.max() + 1 for cluster in self.cluster])

    def groups_of_rows(self, draw: int) -> list[Labels]:
        return [groups[draw].astype(np.uint16) for groups in self.groups]

    def labels_of_rows(self, draw: int) -> list[Labels]:
        """Equation (updated_clust): for each subset, its rows' clusters in one draw."""
        return [self.cluster[draw].astype(np.uint16)[groups[draw]] for groups in self.groups]

    def passes(
        self, context: Context, label_of_group: list[Integers]
    ) -> Iterator[tuple[int, slice, Labels]]:
        """Collective. Every draw's labels, a run of rows at a time: (subset, rows, (T, rows))."""
        tables = [each.astype(np.uint16) for each in label_of_group]
        for s, groups in counted(context.team, context.progress, list(enumerate(self.groups))):
            for start in range(0, groups.shape[1], _ROWS_A_PASS):
                rows = slice(start, start + _ROWS_A_PASS)
                runs = zip(tables, groups[:, rows], strict=True)
                yield s, rows, np.array([table.take(run) for table, run in runs])

    def counts_against(
        self, context: Context, label_of_group: list[Integers], labels: list[Array], clusters: int
    ) -> Integers:
        """On the master, the joint counts of every draw with one more labelling of the rows."""
        in_draws = max(each.max() for each in label_of_group) + 1
        mine = np.zeros((1, self.count, in_draws, clusters), np.int64)
        for s, rows, drawn in self.passes(context, label_of_group):
            add_joint_counts(drawn, labels[s][None, rows].astype(np.uint16), mine)
        return context.team.reduce(mine)[0]

    def group_counts(self, context: Context, labels: list[Array], clusters: int) -> Integers:
        """The same, with a line for each group of a draw."""
        themselves = [np.arange(len(each)) for each in self.group_class]
        return self.counts_against(context, themselves, labels, clusters)
