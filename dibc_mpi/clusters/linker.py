"""Which Gaussians of one draw form a cluster: neighbours join unless the rows tell them apart.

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
from dibc_mpi.clusters.joins import Borders, Groups, Join, has_changed, neighbours
from dibc_mpi.clusters.splitting import Split
from dibc_mpi.clusters.thinning import levels_in_shells, levels_in_windows
from dibc_mpi.clusters.tree import ALWAYS, NEVER, Tree, average_linkage, finer_height
from dibc_mpi.clusters.valleys import (
    WINDOW_SHARE,
    Projector,
    closest_pairs,
    histograms,
    valley_depths,
    window_radius,
    windows,
)
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.density.shells import (
    Shells,
    cores,
    nested_sides,
    overdensity_depths,
    placed,
    shell_counts,
    shells_around,
)
from dibc_mpi.kernels.accumulation import pool
from dibc_mpi.kernels.sets import Counted, Sets, chosen_sets, counted_in_pairs
from dibc_mpi.kernels.sorting import NO_THINNING, SortedRows
from dibc_mpi.model.moments import means

_NO_BORDER = 4.0  # the depth between groups that do not touch: a valley of 98%
_SEAM_DEPTH = 0.5  # nats of a shortfall that may be only the rows which third groups hold
_TIE_BREAK = 1e-4  # so that of clusters with no border, the nearest meet first


class Questions(NamedTuple):
    """What the rows are to be counted in."""

    counted: Counted
    lines: Floats
    shells: Shells

    def counts_of(
        self, rows: SortedRows, strides: Integers = NO_THINNING
    ) -> tuple[Integers, Integers]:
        """The histograms and the shell counts."""
        return histograms(rows, self.counted, self.lines, strides), shell_counts(
            rows, self.shells, strides
        )


class Linker:
    """Call `questions` and `answer` in turn until it has `finished`, and then `tree`.

    Two known classes never join. `strictness` is added to every test's margin.
    """

    def __init__(
        self,
        moments: Floats,
        known_class: Array,
        micro: MicroClusters,
        min_rows: int,
        strictness: float = 0.0,
        strides: Integers = NO_THINNING,
    ) -> None:
        moments = micro.resolved(moments)
        self._moments, self._micro, self._strictness = moments, micro, strictness
        self.gaussians = Gaussians.from_moments(moments, micro)
        self._d, self._projector = len(micro.span), Projector(moments, micro)
        self._min_rows, self._strides = min_rows, strides
        self._neighbours = neighbours(self.gaussians.separation)
        self._groups = Groups(moments, known_class)
        for k in np.unique(known_class[known_class >= 0]):
            first, *others = np.flatnonzero(known_class == k).tolist()
            for other in others:
                self._groups.join(Join(other, first, ALWAYS))
        self._borders = Borders.between(self._neighbours, self._groups.owner)
        self._due = np.arange(len(self._borders.pairs))  # the borders to be tested next
        self._joins_at_retest = len(moments)  # until there is one: more than there can be
        self._rows_at_retest = np.zeros(len(moments))  # of each group

    @property
    def finished(self) -> bool:
        return not len(self._due) and len(self._groups.joins) >= self._joins_at_retest

    def questions(self) -> Questions:
        return self._ask_of_borders() if len(self._due) else self._ask_of_joins()

    def answer(self, on_lines: Floats, in_shells: Floats) -> None:
        """Rate what was asked by the rows' counts, and make or undo a round of joins."""
        depths = valley_depths(self._projections, on_lines, self._rows, self._strictness)
        across_shells = overdensity_depths(in_shells, self._d, self._placement, self._strictness)
        depths[:, self._nested] = np.maximum(depths[:, self._nested], across_shells)
        if len(self._due):
            self._borders.seen[self._tested], self._borders.depth[self._tested] = depths
        else:
            self._undo_joins(depths[1])
        self._join_until_tests_are_due()

    @property
    def cluster(self) -> Integers:
        """Of each Gaussian: the name of its group."""
        return self._groups.owner

    def tree(self, splits: Sequence[Split] = ()) -> Tree:
        """Clusters meet at the mean depth of their borders. Ward's cost orders their parts."""
        groups, whole = self._groups, self._groups.owner.copy()
        groups.split([each.other for each in splits], self.gaussians.separation)
        costs = (groups.squares() / self._micro.variance).sum(axis=1).tolist()
        made = list(zip(groups.joins, costs, strict=True))
        top = max((cost for join, cost in made if join.forced is None), default=0.0)
        joins = [
            (one, other, finer_height(cost, top) if forced is None else forced)
            for (one, other, forced), cost in made
        ]
        names, number = np.unique(groups.owner, return_inverse=True)
        depth = _NO_BORDER + _TIE_BREAK * np.log1p(self._squared_distances(names))
        # A part has the borders of its whole, where it touches them.
        pairs = Borders.between(self._neighbours, groups.owner).pairs
        a, b = number[pairs := pairs[whole[pairs[:, 0]] != whole[pairs[:, 1]]]].T
        depth[a, b] = depth[b, a] = self._borders.depths_of(whole[pairs], len(whole))
        for one, other, across in splits:
            a, b = np.ix_(np.unique(number[one]), np.unique(number[other]))
            depth[a, b] = depth[b, a] = across
        above = average_linkage(depth, groups.rows[names], groups.known_class[names])
        return Tree.of(joins + list(zip(*names[above.pairs].T, above.heights, strict=True)))

    def _squared_distances(self, names: Integers) -> Floats:
        """Between the means of those groups, in the deviations of a micro-cluster."""
        totals = pool(self._moments, self._groups.owner.astype(np.int16), len(self._moments))
        centres = means(totals[names]) / np.sqrt(self._micro.variance)
        squares = np.zeros((len(names), len(names)))
        for column in centres.T:
            squares += np.subtract.outer(column, column) ** 2
        return squares

    def _ask_of_borders(self) -> Questions:
        groups, borders, due, gaussians = self._groups, self._borders, self._due, self.gaussians
        pairs = borders.pairs[due]
        sides = groups.members(pairs.ravel())
        closest, borders.log_density[due] = closest_pairs(
            gaussians.separation, gaussians.peak, sides
        )
        borders.closest[due], borders.rows[due] = closest, groups.rows[pairs]
        barred = (groups.known_class[pairs] >= 0).all(axis=1)
        borders.seen[due] = borders.depth[due] = np.where(barred, NEVER, ALWAYS)
        tested = ~(barred | self._too_small()[pairs].any(axis=1))
        self._tested, pairs = due[tested], pairs[tested]
        self._rows = groups.rows[pairs].sum(axis=1)
        names, place = np.unique(pairs.ravel(), return_inverse=True)
        of_groups = cores(self._moments, self.gaussians, groups.members(names), self._micro)
        return self._ask(groups.members(pairs.ravel()), closest[tested], of_groups[place])

    def _ask_of_joins(self) -> Questions:
        """Those that were tested when they were made, in groups that have changed since."""
        groups, gaussians = self._groups, self.gaussians
        group = groups.owner[[join.one for join in groups.joins]]
        tested = np.array([join.forced is None for join in groups.joins], bool)
        changed = has_changed(groups.rows, self._rows_at_retest)
        chosen = np.flatnonzero(tested & changed[group])
        self._rows_at_retest[changed] = groups.rows[changed]
        self._sides = sides = groups.sides_of_joins(chosen)
        self._rows = groups.rows[groups.owner[sides.members[sides.first[:-1:2]]]]
        closest = closest_pairs(gaussians.separation, gaussians.peak, sides)[0]
        return self._ask(sides, closest, cores(self._moments, gaussians, sides, self._micro))

    def _ask(self, sides: Sets, closest: Integers, of_sides: Gaussians) -> Questions:
        """Test v is between the sets 2 v and 2 v + 1, each of which has a core in `of_sides`."""
        separation, size = self.gaussians.separation, self.gaussians.size.copy()
        radius = window_radius(self._micro.informative.sum())
        near = windows(separation, size, sides, closest, radius, WINDOW_SHARE)
        self._projections = self._projector.project(near)
        inner = nested_sides(of_sides, self.gaussians, sides)
        self._nested, self._placement = inner // 2, placed(of_sides[inner], self._micro)
        both = chosen_sets(sides, np.column_stack([inner, inner ^ 1]).ravel())
        levels = levels_in_shells(both, of_sides.mean[inner], self.gaussians, self._strides)
        shells = shells_around(of_sides[inner], counted_in_pairs(both, levels))
        levels = levels_in_windows(near, closest, size, self._strides)
        return Questions(counted_in_pairs(near, levels), self._projections.lines, shells)

    def _too_small(self) -> Array:
        return (self._groups.rows < self._min_rows) & (self._groups.known_class < 0)

    def _join_until_tests_are_due(self) -> None:
        """Borders that could wait are tested once nothing else is left to do."""
        while not (urgent := self._borders.urgent(self._groups.rows)).any() and self._make_joins():
            self._redraw_borders()
        self._due = np.flatnonzero(
            urgent if urgent.any() else self._borders.outdated(self._groups.rows)
        )

    def _redraw_borders(self) -> None:
        earlier, owner = self._borders, self._groups.owner
        self._borders = Borders.between(self._neighbours, owner)
        self._borders.recall(earlier, len(owner))

    def _make_joins(self) -> bool:
        """A border that passes only for want of rows waits until no other join is left. A shallow
        one comes after those, and only before the joins are tested again.
        """
        groups, borders = self._groups, self._borders
        allowed = borders.depth <= 0
        if (clear := allowed & (borders.seen <= 0)).any():
            allowed = clear
        elif not allowed.any() and self._joins_at_retest == len(self._moments):
            allowed = borders.seen <= _SEAM_DEPTH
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
            untested = ALWAYS + math.log1p(self.gaussians.separation[g, h])
            groups.join(Join(g, h, untested if too_small[group] or too_small[host] else None))
            grown.add(host)
        return bool(grown)

    def _undo_joins(self, depth: Floats) -> None:
        """Deepest first. One whose smaller side overlaps another's may be the same valley, so it
        waits for the next test of the joins.
        """
        groups, joins = self._groups, self._groups.joins
        self._joins_at_retest = len(joins)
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
