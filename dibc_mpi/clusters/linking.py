"""Between Algorithms 1 and 2: a tree of merges over the groups of each refined draw.

The draws are shared out among the workers, which link them from their pooled moments, and then
split them. In each round the questions go to every worker, and the rows' counts are reduced.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain, takewhile
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.clusters.carving import as_arrays, carve
from dibc_mpi.clusters.linker import Draw, Linker
from dibc_mpi.clusters.splitting import Splitter, count_on
from dibc_mpi.clusters.tails import Tails
from dibc_mpi.clusters.thinning import least_levels, level_of_subset, strides_for
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.config.settings import LinkingSettings
from dibc_mpi.density.design import Design
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import Rows, take_rows, to_rows, to_table
from dibc_mpi.kernels.sorting import NO_THINNING, SortedRows, sort_rows
from dibc_mpi.model.measurement import with_equal_errors
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.numbering import number_clusters
from dibc_mpi.model.streams import Purpose, scramble, stream
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.pauses import Arrays, Checkpoints, digest
from dibc_mpi.parallel.sharing import runs_of
from dibc_mpi.parallel.team import Team

_BATCH_BYTES = 256 << 20  # on a worker: each draw's sorted rows, and its Gaussians' separations
_LONE_BATCH_BYTES = 64 << 20  # likewise in one process, which has no messages to save
_RUN_GAUSSIANS = 8000  # that a worker links together: a join takes time in proportion
_CHOOSING_SUBSETS = 8  # half of the rows of the first so many choose directions

_RowsOfDraw = Callable[[int], Iterable[Rows]]  # those of each subset


@dataclass
class Linking:
    team: Team
    seed: int
    draws: RefinedDraws
    design: Design
    settings: LinkingSettings
    shuffled: bool
    may_split: bool
    checkpoints: Checkpoints

    def run(self) -> list[Tree]:
        """Every draw's tree, on every rank. The draws get the clusters of the standard level."""
        team, draws = self.team, self.draws
        names = [self._name(t) for t in range(draws.count * team.is_master)]
        saved = filter(None, takewhile(bool, map(self.checkpoints.load, names)))
        found = team.share(list(saved))
        team.progress.step("borders")
        at_once = self._draws_at_once()
        for first in range(len(found), draws.count, at_once):
            with self.checkpoints.piece(team):
                found += self._link(batch := range(first, draws.count)[:at_once])
                for t in batch if team.is_master else ():
                    self.checkpoints.offer(names[t], found[t].copy)
        team.progress.step("cutting at the valleys")
        for s, groups in enumerate(draws.groups):  # a checkpoint may yet want them as they were
            draws.groups[s] = groups.copy()
        trees = []
        for t, each in counted(team, list(enumerate(found))):
            tree = carve(team, draws, t, Tree(each["pairs"], each["heights"]), each)
            tree = self._tails(t).returned(tree) if self.may_split else tree
            trees.append(tree)
            cluster = tree.standard_cut()
            draws.cluster[t] = number_clusters(cluster, draws.group_class[t], draws.classes)
        return trees

    def _tails(self, t: int) -> Tails:
        tests = self.settings.min_rows, self._strictness[t], self._strides
        return Tails(self.team, self.draws, t, self.design, *tests, partial(self._of_draw, t))

    def _name(self, t: int) -> str:
        """On the master: that of the draw's piece of a checkpoint."""
        options = self.settings.min_rows, self.settings.sampling_error, self.may_split
        return f"linked-{t}-{digest(self.draws.totals[t][:, 0], options)}"

    @cached_property
    def _least_levels(self) -> list[Integers]:
        micro, totals = self.design.micro_clusters, self.draws.totals
        assert micro
        gaussians = (Gaussians.from_moments(each / self.design.copies, micro) for each in totals)
        return self.team.on_master(
            lambda: [least_levels(each, self._strides) for each in gaussians]
        )

    def _draws_at_once(self) -> int:
        team, draws, levels = self.team, self.draws, self._least_levels
        rows = team.on_master(lambda: (draws.totals[0][:, 0] / self._strides[levels[0]]).sum())
        rows *= team.most_subsets / team.subsets
        a_draw = 4 * rows * (self.design.d + 1) + 8 * draws.most_groups**2 // team.workers
        room = _BATCH_BYTES if team.size > 1 else _LONE_BATCH_BYTES
        gaussians = min(team.workers * _RUN_GAUSSIANS, np.iinfo(np.uint16).max)
        return max(1, min(int(room / a_draw), gaussians // draws.most_groups))

    def _link(self, batch: range) -> list[Arrays]:
        """On every rank: each draw's tree, and its carvings.

        Each worker links a run of the draws together, which goes by the place of its first.
        """
        team, draws, strides = self.team, self.draws, self._strides
        micro, d, least = self.design.micro_clusters, self.design.d, self.settings.min_rows
        assert micro
        strictness = self._strictness[batch]
        known = draws.group_class[batch.start : batch.stop]
        moments = self._to_owners(batch, draws.totals[batch.start : batch.stop])
        mine = {i: Draw(own, known[i], strictness[i]) for i, own in moments.items()}
        rows = self._sorted(batch, self._all_rows, d)
        linkers = {min(mine): Linker(list(mine.values()), micro, least, strides)} if mine else {}
        self._settle(batch, linkers, lambda i, asked: asked.counts_of(rows.run(i), strides), 0.0)
        linked = dict(zip(mine, chain(*(each.linked() for each in linkers.values())), strict=True))
        if not self.may_split:
            return team.everyones([vars(own.tree()) | as_arrays([], d) for own in linked.values()])

        choosing = self._to_owners(batch, [self._moments_of_choosing_rows(t) for t in batch])
        splitters = {
            i: Splitter(
                own.gaussians,
                choosing[i],
                own.groups.owner,
                known[i],
                micro,
                least,
                strictness[i],
                strides,
            )
            for i, own in linked.items()
        }
        marks = self._sorted(batch, lambda _: self._marks, 1)
        self._settle(
            batch, splitters, lambda i, asked: (count_on(asked, rows.draw(i), marks.draw(i)),), 0.5
        )
        return team.everyones(
            [
                vars(linked[i].tree(s.splits)) | as_arrays(s.carvings, d)
                for i, s in splitters.items()
            ]
        )

    def _settle(
        self,
        batch: range,
        mine: Mapping[int, Linker | Splitter],
        count: Callable[[int, Any], tuple[Integers, ...]],
        done: float,
    ) -> None:
        """Rounds of questions and counts, until every draw of the batch has finished.

        They are half of its work, of which that share is `done`.
        """
        team, shares, rounds = self.team, self.team.among_workers(len(batch)), 0
        while asked := dict(
            team.everyones([(i, each.questions()) for i, each in mine.items() if not each.finished])
        ):
            sums = [
                _sum_for_owners(team, shares, dict(zip(asked, kind, strict=True)))
                for kind in zip(*(count(i, each) for i, each in asked.items()), strict=True)
            ]
            for i in sums[0]:
                mine[i].answer(*(kind[i] / self.design.copies for kind in sums))
            rounds += 1
            team.pause()
            share = done + (1 - 0.5**rounds) / 2
            team.progress.update((batch.start + len(batch) * share) / self.draws.count)

    def _to_owners(self, batch: range, moments: list[Floats]) -> dict[int, Floats]:
        """The master's moments of each draw's groups, on the worker that links it."""
        team, shares = self.team, self.team.among_workers(len(batch))
        shape = len(batch) * team.is_master, self.draws.most_groups, packed_size(self.design.d)
        padded = np.zeros(shape)
        for room, own in zip(padded, moments, strict=False):
            room[: len(own)] = own
        mine = zip(shares[team.rank], team.scatter(padded, shares), strict=True)
        groups = [len(self.draws.group_class[t]) for t in batch]
        return {i: own[: groups[i]] / self.design.copies for i, own in mine}

    @cached_property
    def _strides(self) -> Integers:
        return strides_for(self.team.subsets) if self.shuffled else NO_THINNING

    @cached_property
    def _strictness(self) -> Floats:
        return sampling_errors(self.draws.count) * self.settings.sampling_error

    def _all_rows(self, t: int) -> Iterable[Rows]:
        return (self._rows(subset, t) for subset in self.draws.subsets)

    def _rows(self, subset: Subset, t: int) -> Rows:
        """Drawn true values follow the mixture, ripples and all. Rows as measured do not, but
        unequal errors put a narrow peak on a broad one. So all are given the same errors.
        """
        micro = self.design.micro_clusters
        if not subset.errors or not micro or micro.blur is None:
            return subset.rows
        rng = stream(self.seed, Purpose.EQUAL_ERRORS, subset.index, t)
        measured, errors, true = map(to_table, (subset.rows, subset.errors, subset.rows_in(t)))
        return to_rows(with_equal_errors(rng, measured, errors, true, micro.blur))

    def _of_draw(self, t: int, levels: Integers) -> SortedRows:
        return self._sorted_from(levels, range(t, t + 1), self._all_rows, self.design.d).rows

    def _sorted(self, batch: range, rows: _RowsOfDraw, d: int) -> "_Batch":
        levels = np.concatenate(self._least_levels[batch.start : batch.stop])
        return self._sorted_from(levels, batch, rows, d)

    def _sorted_from(self, levels: Integers, batch: range, rows: _RowsOfDraw, d: int) -> "_Batch":
        draws, strides = self.draws, self._strides
        gaussians = runs_of([len(draws.group_class[t]) for t in batch])
        samples: list[list[tuple[Rows, Labels]]] = [[] for _ in strides]
        for t, run in zip(batch, gaussians, strict=True):
            for subset, own, labels in zip(
                draws.subsets, rows(t), draws.groups_of_rows(t), strict=True
            ):
                samples[level_of_subset(subset.index, t, strides)].append((own, labels + run.start))
        return _Batch(sort_rows(samples, len(levels), d, levels), gaussians)

    @cached_property
    def _chooses(self) -> list[Array]:
        """For each subset, whether each row chooses directions."""
        return [
            (scramble(each.order.astype(np.uint64)) % 2 > 0) & (each.index < _CHOOSING_SUBSETS)
            for each in self.draws.subsets
        ]

    @cached_property
    def _marks(self) -> list[Rows]:
        return [to_rows(np.where(each, np.nan, 0)[:, None]) for each in self._chooses]

    def _moments_of_choosing_rows(self, t: int) -> Floats:
        """On the master."""
        groups, mine = len(self.draws.group_class[t]), []
        for subset, labels, chooses in zip(
            self.draws.subsets, self.draws.groups, self._chooses, strict=True
        ):
            if len(chosen := np.flatnonzero(chooses)):
                rows = take_rows(self._rows(subset, t), chosen)
                mine.append(moments_by_label(rows, labels[t, chosen].astype(np.uint16), groups))
        return self.team.reduce_statistics(
            np.reshape(mine, (-1, groups, packed_size(self.design.d)))
        )


class _Batch(NamedTuple):
    """This rank's rows, by the Gaussians of one draw after another."""

    rows: SortedRows
    gaussians: list[range]  # of each draw

    def draw(self, i: int) -> SortedRows:
        return self.rows.of(self.gaussians[i])

    def run(self, i: int) -> SortedRows:
        """Of the draws from i on."""
        return self.rows.of(range(self.gaussians[i].start, self.gaussians[-1].stop))


def _sum_for_owners(
    team: Team, shares: list[range], counts: dict[int, Integers]
) -> dict[int, Integers]:
    """The sums over all ranks, for the draws that this rank links."""
    edges = np.cumsum([0, *(len(counts.get(t, ())) for t in range(shares[-1].stop))])
    owners = [range(edges[run.start], edges[run.stop]) for run in shares]
    own = np.concatenate(list(counts.values()))
    total = team.reduce(own, team.narrowest_for_sums(own))
    mine = team.scatter(total if team.is_master else total[:0], owners)
    edges -= owners[team.rank].start
    return {t: mine[edges[t] : edges[t + 1]] for t in shares[team.rank] if t in counts}


def sampling_errors(draws: int) -> Floats:
    """What each draw adds to the margin of every test, in standard errors of one count.

    All draws see the same rows, and would agree on a border that chance has put just past its
    bound. Bagging would move each shortfall by its standard error. Here the draws take evenly
    spaced normal quantiles of that error, so that the median draw is judged as the rows stand.
    """
    # The golden ratio spreads neighbouring draws, which come from one chain, over all quantiles.
    rank = np.argsort(np.argsort(np.arange(draws) * (math.sqrt(5) - 1) / 2 % 1))
    errors = np.array([NormalDist().inv_cdf((r + 0.5) / draws) for r in rank])
    # A shortfall weighs three counts by 1/2, 1 and 1/2, and the margin acts on each.
    return errors * math.sqrt(1 / 4 + 1 + 1 / 4) / 2
