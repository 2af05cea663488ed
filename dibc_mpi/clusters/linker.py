"""Which Gaussians of a draw form a cluster: neighbours join unless the rows tell them apart.

Each Gaussian starts as a group of its own. In a round, the borders of the groups that changed are
tested for a valley and for an overdensity. Each group then joins the neighbour with the densest
border among those that passed, as in Borůvka's algorithm, so that a dozen rounds are enough.

Small groups can join across a valley that only large ones show. They can also show a shallow one
where third groups hold some of the rows between them. So when no other join is left, shallow
borders are joined too. Then every join is tested again, between the two parts that undoing it would
leave. The deepest valleys are reopened, and joining goes on, for as long as that gives more groups.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.border_tests import BorderTests, Questions
from dibc_mpi.clusters.joins import Borders, Groups, Join, Linked, has_changed, neighbours
from dibc_mpi.clusters.tree import ALWAYS, NEVER
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.sorting import NO_THINNING

_SEAM_DEPTH = 0.5  # nats of a shortfall that may be only the rows which third groups hold


class Draw(NamedTuple):
    """Of the density. Two known classes never join."""

    moments: Floats  # of each Gaussian
    known_class: Array
    strictness: float = 0.0  # added to every test's margin


class Linker:
    """Call `questions` and `answer` in turn until it has `finished`, and then `linked`.

    The draws' Gaussians are numbered on from one to the next. No draw affects another, but in
    short arrays NumPy's overhead would be most of the time.
    """

    def __init__(
        self,
        draws: Sequence[Draw],
        micro: MicroClusters,
        min_rows: int,
        strides: Integers = NO_THINNING,
    ) -> None:
        self._tests = tests = BorderTests(
            [each.moments for each in draws], [each.strictness for each in draws], micro, strides
        )
        self._runs, self._draw, moments = tests.runs, tests.draw, tests.moments
        self._micro, self._min_rows = micro, min_rows
        known_class = np.concatenate([each.known_class for each in draws])
        self._groups, pairs = Groups(moments, known_class), []
        for run, own, draw in zip(self._runs, tests.of_draws, draws, strict=True):
            pairs.append(run.start + neighbours(own.separation))
            for k in np.unique(draw.known_class[draw.known_class >= 0]):
                first, *others = (run.start + np.flatnonzero(draw.known_class == k)).tolist()
                for other in others:
                    self._groups.join(Join(other, first, ALWAYS))
        self._neighbours = np.vstack(pairs)
        self._borders = Borders.between(self._neighbours, self._groups.owner)
        self._due = np.arange(len(self._borders.pairs))  # the borders to be tested next
        self._joins_at_retest = np.full(len(draws), np.inf)  # of each draw
        self._rows_at_retest = np.zeros(len(moments))  # of each group

    @property
    def finished(self) -> bool:
        return not len(self._due) and not self._awaits_retest().any()

    def questions(self) -> Questions:
        return self._ask_of_borders() if len(self._due) else self._ask_of_joins()

    def answer(self, on_lines: Floats, in_shells: Floats) -> None:
        """Rate what was asked by the rows' counts, and make or undo a round of joins."""
        depths = self._tests.depths(on_lines, in_shells, self._rows)
        if len(self._due):
            self._borders.seen[self._tested], self._borders.depth[self._tested] = depths
        else:
            self._undo_joins(depths[1])
        self._join_until_tests_are_due()

    def linked(self) -> list[Linked]:
        """Each draw, with its Gaussians numbered from 0."""
        return [
            Linked(
                own,
                self._groups.among(run),
                self._borders.among(run),
                self._neighbours[self._draw[self._neighbours[:, 0]] == t] - run.start,
                self._micro.variance,
            )
            for t, (run, own) in enumerate(zip(self._runs, self._tests.of_draws, strict=True))
        ]

    def _count_in_draws(self, gaussians: Integers) -> Integers:
        return np.bincount(self._draw[gaussians], minlength=len(self._runs))

    def _joins_in_draws(self) -> Integers:
        owner = self._groups.owner
        return self._count_in_draws(np.flatnonzero(owner != np.arange(len(owner))))

    def _awaits_retest(self) -> Array:
        """Whether each draw has more groups than when its joins were last tested."""
        return self._joins_in_draws() < self._joins_at_retest

    def _in_draw_with(self, chosen: Array) -> Array:
        """For each border, whether its draw has one of those that are chosen."""
        names = self._borders.pairs[:, 0]
        return self._count_in_draws(names[chosen])[self._draw[names]] > 0

    def _ask_of_borders(self) -> Questions:
        groups, borders, due = self._groups, self._borders, self._due
        pairs = borders.pairs[due]
        sides = groups.members(pairs.ravel())
        closest, borders.log_density[due] = self._tests.closest(sides)
        borders.closest[due], borders.rows[due] = closest, groups.rows[pairs]
        barred = (groups.known_class[pairs] >= 0).all(axis=1)
        borders.seen[due] = borders.depth[due] = np.where(barred, NEVER, ALWAYS)
        tested = ~(barred | self._too_small()[pairs].any(axis=1))
        self._tested, pairs = due[tested], pairs[tested]
        self._rows = groups.rows[pairs].sum(axis=1)
        names, place = np.unique(pairs.ravel(), return_inverse=True)
        of_groups = self._tests.cores(groups.members(names))
        return self._tests.ask(groups.members(pairs.ravel()), (closest[tested], of_groups[place]))

    def _ask_of_joins(self) -> Questions:
        """Those that were tested when they were made, in groups that have changed since."""
        groups = self._groups
        group = groups.owner[[join.one for join in groups.joins]]
        tested = np.array([join.forced is None for join in groups.joins], bool)
        changed = has_changed(groups.rows, self._rows_at_retest) & self._awaits_retest()[self._draw]
        chosen = np.flatnonzero(tested & changed[group])
        self._rows_at_retest[changed] = groups.rows[changed]
        self._sides = sides = groups.sides_of_joins(chosen)
        self._rows = groups.rows[groups.owner[sides.members[sides.first[:-1:2]]]]
        return self._tests.ask(sides)

    def _too_small(self) -> Array:
        return (self._groups.rows < self._min_rows) & (self._groups.known_class < 0)

    def _join_until_tests_are_due(self) -> None:
        """Borders that could wait are tested once nothing else is left to do."""
        while True:
            urgent = self._borders.urgent(self._groups.rows)
            unhurried = ~self._in_draw_with(urgent)
            if not self._make_joins(unhurried):
                break
            self._redraw_borders()
        self._due = np.flatnonzero(urgent | (unhurried & self._borders.outdated(self._groups.rows)))

    def _redraw_borders(self) -> None:
        earlier, owner = self._borders, self._groups.owner
        self._borders = Borders.between(self._neighbours, owner)
        self._borders.recall(earlier, len(owner))

    def _make_joins(self, among: Array) -> bool:
        """A border that passes only for want of rows waits until no other join is left. A shallow
        one comes after those, and only before the joins are tested again.
        """
        groups, borders = self._groups, self._borders
        allowed, passed = np.zeros(len(among), bool), borders.depth <= 0
        is_early = np.isinf(self._joins_at_retest)[self._draw[borders.pairs[:, 0]]]
        for kind in passed & (borders.seen <= 0), passed, is_early & (borders.seen <= _SEAM_DEPTH):
            allowed |= among & kind & ~self._in_draw_with(allowed)
        rows, too_small = groups.rows.copy(), self._too_small()
        border = np.repeat(np.flatnonzero(allowed), 2)
        side = np.arange(len(border)) % 2
        # Over the groups' rows, so that small groups join first and all grow alike.
        density = borders.log_density[border] - np.log(rows[borders.pairs[border]].sum(axis=1))
        densest_first = np.argsort(-density, kind="stable")
        each_groups_best = np.unique(borders.pairs[border, side][densest_first], return_index=True)[
            1
        ]
        grown = set()
        for best in densest_first[np.sort(each_groups_best)].tolist():
            step = -1 if side[best] else 1
            group, host = borders.pairs[border[best], ::step].tolist()
            # A group that has just grown is not what was tested, but it may take in smaller ones.
            if group in grown or groups.owner[host] != host or rows[group] > rows[host]:
                continue
            if min(groups.known_class[group], groups.known_class[host]) >= 0:
                continue
            g, h = borders.closest[border[best], ::step].tolist()
            untested = ALWAYS + math.log1p(self._tests.apart.between(g, h))
            groups.join(Join(g, h, untested if too_small[group] or too_small[host] else None))
            grown.add(host)
        return bool(grown)

    def _undo_joins(self, depth: Floats) -> None:
        """Deepest first. One whose smaller side overlaps another's may be the same valley, so it
        waits for the next test of the joins.
        """
        groups, joins = self._groups, self._groups.joins
        self._joins_at_retest = np.minimum(self._joins_at_retest, self._joins_in_draws())
        part = np.zeros(len(groups.owner), np.int64)  # 0 for the Gaussians that stay
        waiting = np.zeros(len(part), bool)
        for v in np.argsort(-depth, kind="stable")[: np.count_nonzero(depth > 0)]:
            first, middle, stop = self._sides.first[2 * v : 2 * v + 3]
            smaller = min(
                self._sides.members[first:middle], self._sides.members[middle:stop], key=len
            )
            if part[smaller].any():
                waiting[smaller] = True
            else:
                part[smaller] = 1 + v
        kept = [j for j in joins if j.forced is not None or part[j.one] == part[j.other]]
        if len(kept) < len(joins):
            groups.rebuild(kept)
            self._rows_at_retest[groups.owner[waiting & (part == 0)]] = 0
            self._redraw_borders()
            self._borders.rows[part[self._borders.pairs].any(axis=1)] = 0
