"""The refined draws: what Algorithm 1 leaves, and all later stages read."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts, renumber
from dibc_mpi.model.tables import Tables
from dibc_mpi.parallel.team import Team
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.counting import counted

_ROWS_A_PASS = 8192
_ONCE = np.empty(0, np.int64)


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
                labels = groups[:, rows].astype(np.uint16, order="C")
                for run, table in zip(labels, tables, strict=True):
                    renumber(run, table)
                yield s, rows, labels

    def group_counts(self, context: Context, labels: list[Array], clusters: int) -> Tables:
        """On the master, the joint counts of every draw's groups with one more labelling."""
        labels = [np.ascontiguousarray(each, np.uint16) for each in labels]

        def table(t: int) -> Integers:
            mine = np.zeros((self.most_groups, clusters), np.int64)
            for groups, own in zip(self.groups_of_rows(t), labels, strict=True):
                add_joint_counts(groups, own, _ONCE, mine)
            context.progress.update((t + 1) / self.count)
            return mine

        return reduce_tables(context.team, Tables.of(map(table, range(self.count))))


def reduce_tables(team: Team, mine: Tables) -> Tables:
    """Their sums, on the master. Only the entries that some rank has filled are reduced."""
    filled = team.collect(mine.places)
    places = team.on_master(lambda: np.unique(np.concatenate(filled)))
    counts = np.zeros(len(places), np.int64)
    counts[np.searchsorted(places, mine.places)] = mine.count
    return Tables.at(mine.shape, places, team.reduce(counts))
