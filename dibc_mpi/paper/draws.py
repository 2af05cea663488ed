"""The refined draws: what Algorithm 1 leaves, and all later stages read."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts, renumber
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.numbering import number_clusters
from dibc_mpi.model.tables import Tables
from dibc_mpi.paper.chain import label_type
from dibc_mpi.paper.groups import reference_clusters
from dibc_mpi.paper.refinement import Refiner
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team

_ROWS_A_PASS = 8192
_ONCE = np.empty(0, np.int64)
_SMALL_TABLES = 1 << 16  # entries, up to which listing the filled ones would not pay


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
    classes: int  # the number of known ones
    from_one_chain: bool = False  # and not from those of the local sampler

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

    def regroup(self, t: int, labels: list[Labels], known_class: Array, totals: Floats) -> None:
        """Give draw t other groups. Its clusters are left to the caller."""
        for s, own in enumerate(labels):
            wide_enough = np.promote_types(self.groups[s].dtype, label_type(len(known_class)))
            self.groups[s] = self.groups[s].astype(wide_enough, copy=False)
            self.groups[s][t] = own
        self.group_class[t] = known_class
        if self.totals:
            self.totals[t] = totals

    def passes(
        self, team: Team, label_of_group: list[Integers]
    ) -> Iterator[tuple[int, slice, Labels]]:
        """Collective. Every draw's labels, a run of rows at a time: (subset, rows, (T, rows))."""
        tables = [each.astype(np.uint16) for each in label_of_group]
        for s, groups in counted(team, list(enumerate(self.groups))):
            for start in range(0, groups.shape[1], _ROWS_A_PASS):
                rows = slice(start, start + _ROWS_A_PASS)
                labels = groups[:, rows].astype(np.uint16, order="C")
                for run, table in zip(labels, tables, strict=True):
                    renumber(run, table)
                yield s, rows, labels

    def group_counts(self, team: Team, labels: list[Array], clusters: int) -> Tables:
        """On the master, the joint counts of every draw's groups with one more labelling."""
        labels = [np.ascontiguousarray(each, np.uint16) for each in labels]

        def table(t: int) -> Integers:
            mine = np.zeros((self.most_groups, clusters), np.int64)
            for groups, own in zip(self.groups_of_rows(t), labels, strict=True):
                add_joint_counts(groups, own, _ONCE, mine)
            team.progress.update((t + 1) / self.count)
            return mine

        return reduce_tables(team, Tables.of(map(table, range(self.count))))


def reduce_tables(team: Team, mine: Tables) -> Tables:
    """Their sums, on the master. Of large ones, only the filled entries are reduced."""
    if math.prod(mine.shape) <= _SMALL_TABLES:
        places = np.arange(math.prod(mine.shape))
    else:
        filled = team.collect(mine.places)
        places = team.on_master(lambda: np.unique(np.concatenate(filled)))
    counts = np.zeros(len(places), np.int64)
    counts[np.searchsorted(places, mine.places)] = mine.count
    counts = team.reduce(counts)
    return Tables.at(mine.shape, places[counts > 0], counts[counts > 0])


def refine_draws(refiner: Refiner, count: int, checkpoints: Checkpoints) -> RefinedDraws:
    """Collective. Algorithm 1 for every draw, in batches between which the work can be saved."""
    team, gaussians, capacity = refiner.team, refiner.model.gaussians, refiner.most_groups
    kept = count if team.is_master else 0
    state = checkpoints.load("refinement") if team.is_master else None
    if state and (state["group"].shape[2], state["totals"].shape[1]) != (gaussians, capacity):
        state = None
    state = state or {
        "done": np.zeros(1, np.int64),
        "group": team.whole((count, gaussians), np.int16),
        "totals": np.zeros((kept, capacity, packed_size(len(refiner.model.unit)))),
        "group_class": np.full((kept, capacity), -1, np.int16),
    }
    team.broadcast(state["done"])
    own_group = np.zeros((len(refiner.subsets), count, gaussians), np.int16)
    if state["done"][0]:
        own_group = team.scatter(state["group"])

    for first in range(state["done"][0], count, refiner.batch_size):
        batch = range(first, count)[: refiner.batch_size]
        for t, refined in zip(batch, refiner.refine_batch(batch), strict=True):
            own_group[:, t], state["group"][:, t] = refined.own_group, refined.group
            if team.is_master:
                state["totals"][t, : len(refined.totals)] = refined.totals
                state["group_class"][t, : len(refined.group_class)] = refined.group_class
        if team.is_master:
            state["done"][0] = batch.stop
            checkpoints.offer("refinement", state.copy)
        team.progress.update(batch.stop / count)
        checkpoints.pause_point(team)

    live, group_class = team.share((state["totals"][:, :, 0] > 0, state["group_class"]))
    totals = [moments[moments[:, 0] > 0] for moments in state["totals"]]
    groups = _groups_of_rows(refiner.subsets, own_group, live)
    model, cluster, known = refiner.model, [], []
    for used, classes in zip(live, group_class, strict=True):
        papers = reference_clusters(classes, model.clusters, model.subcomponents)
        cluster.append(number_clusters(papers[used], classes[used], model.classes))
        known.append(classes[used])
    return RefinedDraws(refiner.subsets, groups, cluster, known, totals, model.classes)


def _groups_of_rows(subsets: list[Subset], group_of_item: Array, live: Array) -> list[Array]:
    """The workers' last lines of Algorithm 1. Only the `live` groups of a draw are numbered."""
    number = np.maximum(live.cumsum(axis=1) - 1, 0).astype(label_type(live.sum(axis=1).max()))
    groups = []
    for subset, of_item in zip(subsets, group_of_item, strict=True):
        labels = subset.draws.astype(np.uint16, order="C")
        for t, run in enumerate(labels):
            renumber(run, number[t, of_item[t]].astype(np.uint16))
        groups.append(labels.astype(number.dtype))
    return groups
