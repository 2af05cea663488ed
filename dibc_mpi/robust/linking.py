"""Which Gaussians of one draw form a cluster: neighbours join unless the rows tell them apart.

Each Gaussian starts as a group of its own. In a round, the borders of the groups that changed are
tested for a valley and for an overdensity. Each group then joins the neighbour that it overlaps
most among those that passed, as in Borůvka's algorithm, so that a dozen rounds are enough.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.overdensities import add_shell_counts
from dibc_mpi.kernels.sorting import sort_rows
from dibc_mpi.kernels.valleys import BINS, add_histograms, choose_sides
from dibc_mpi.model.moments import means
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.micro_clusters import MicroClusters
from dibc_mpi.robust.overdensities import Shells, is_nested, overdensity_depths, shells_around
from dibc_mpi.robust.tree import ALWAYS, NEVER, Tree, average_linkage, finer_height
from dibc_mpi.robust.valleys import Projections, project, valley_depths, window_radius


class Questions(NamedTuple):
    """What the rows are to be counted in."""

    projections: Projections
    shells: Shells

    def counts_of(self, parts: Iterable[tuple[Rows, Labels]]) -> tuple[Integers, Integers]:
        """The histograms and the shell counts of these rows, each with its Gaussian."""
        member, lines = self.projections.member, self.projections.lines
        histograms = np.zeros((len(lines), BINS), np.int64)
        shell_counts = np.zeros((len(self.shells.centres), thresholds.SHELLS), np.int64)
        for rows, labels in parts:
            in_order = sort_rows(rows, labels, member.shape[1])
            add_histograms(in_order, member, lines, histograms)
            add_shell_counts(in_order, *self.shells, shell_counts)
        return histograms, shell_counts


class Linker:
    """Call `questions` and `answer` in turn until it has `finished`, and then `tree`.

    A group is named by one of its Gaussians. Two known classes never join.
    """

    def __init__(
        self, moments: Floats, known_class: Array, micro: MicroClusters, min_rows: int
    ) -> None:
        count, gaussians = len(moments), Gaussians.from_moments(moments, micro)
        self._moments, self._gaussians, self._micro = moments, gaussians, micro
        self._within, self._min_rows = micro.covariance(moments), min_rows
        self._owner, self._totals, self._class = (
            np.arange(count),
            moments.copy(),
            known_class.copy(),
        )
        self._changed = np.ones(count, bool)
        # The matrices are symmetric, with a line for each group.
        self._touch = _neighbours(gaussians.separation)
        log_size = np.log(gaussians.size)
        self._log_overlap = 0.5 * (log_size + log_size[:, None] - gaussians.separation**2)
        self._closest = np.zeros((count, count, 2), np.int64)
        self._seen, self._depth = np.zeros((2, count, count))  # as counted, and beyond chance
        self._forced: list[tuple[int, int, float]] = []  # two Gaussians, and a height
        self._chosen: list[tuple[int, int, float]] = []  # two Gaussians, and Ward's cost
        for k in np.unique(known_class[known_class >= 0]):
            first, *others = np.flatnonzero(known_class == k).tolist()
            for other in others:
                self._forced.append((first, other, ALWAYS))
                self._absorb(other, first)

    @property
    def finished(self) -> bool:
        return not self._changed.any()

    def questions(self) -> Questions:
        """For the borders that have changed."""
        pairs = np.argwhere(np.triu(self._touch) & (self._changed | self._changed[:, None]))
        pairs, radius = np.ascontiguousarray(pairs), window_radius(len(self._within))
        separation, size = self._gaussians.separation, self._gaussians.size.copy()
        closest, sides = choose_sides(
            separation, size, self._owner, pairs, radius, thresholds.WINDOW_SHARE
        )
        a, b = pairs.T
        self._closest[a, b] = self._closest[b, a] = closest
        known = self._class >= 0
        barred, too_small = known[a] & known[b], self._too_small()
        self._seen[a, b] = self._depth[a, b] = np.where(barred, NEVER, ALWAYS)
        self._seen[b, a] = self._depth[b, a] = self._depth[a, b]
        tested = ~(barred | too_small[a] | too_small[b])
        self._pairs = pairs[tested]
        self._projections = project(self._moments, sides[tested], self._micro, self._within)
        self._nested, shells = self._nested_pairs(self._pairs)
        return Questions(self._projections, shells)

    def answer(self, histograms: Floats, shell_counts: Floats) -> None:
        """Rate those borders by the rows' counts, and make a round of joins."""
        depths = valley_depths(self._projections, histograms)
        across_shells = overdensity_depths(shell_counts, len(self._within))
        depths[:, self._nested] = np.maximum(depths[:, self._nested], across_shells)
        for a, b in self._pairs.T, self._pairs.T[::-1]:
            self._seen[a, b], self._depth[a, b] = depths
        self._join_round()

    def tree(self) -> Tree:
        """Clusters meet at the mean depth of their borders. Ward's cost orders their parts."""
        top = max((cost for _, _, cost in self._chosen), default=0.0)
        joins = self._forced + [(g, h, finer_height(cost, top)) for g, h, cost in self._chosen]
        names = np.unique(self._owner)
        depth = np.where(self._touch, self._depth, thresholds.DEEP_VALLEY)[np.ix_(names, names)]
        above = average_linkage(depth, self._totals[names, 0], self._class[names])
        return Tree.of(joins + list(zip(*names[above.pairs].T, above.heights, strict=True)))

    def _too_small(self) -> Array:
        return (self._totals[:, 0] < self._min_rows) & (self._class < 0)

    def _nested_pairs(self, pairs: Integers) -> tuple[Integers, Shells]:
        """The pairs of which one group lies within a wider Gaussian of the other."""
        names, place = np.unique(pairs, return_inverse=True)
        groups, place = self._cores(names), place.reshape(-1, 2)
        place = np.take_along_axis(place, groups.log_width[place].argsort(axis=1, kind="stable"), 1)
        inner, outer = (names[place, None] == self._owner).swapaxes(0, 1)
        # Most pairs are ruled out by their widths alone.
        widest = np.where(outer, self._gaussians.log_width, -np.inf).max(axis=1)
        nested = np.flatnonzero(
            widest - groups.log_width[place[:, 0]] > np.log(thresholds.NARROWER)
        )
        nested = nested[is_nested(groups[place[nested, 0]], self._gaussians, outer[nested])]
        return nested, shells_around(groups[place[nested, 0]], (inner | outer)[nested])

    def _cores(self, names: Integers) -> Gaussians:
        """A Gaussian for each group. Parts count by their density, so a rim cannot swell it."""
        peak = np.where(names[:, None] == self._owner, self._gaussians.peak, -np.inf)
        weight = np.exp(peak - peak.max(axis=1, keepdims=True, initial=-np.inf))
        return Gaussians.from_moments(np.einsum("sg,gp->sp", weight, self._moments), self._micro)

    def _join_round(self) -> None:
        """A border that passes only for want of rows waits until no other join is left."""
        allowed = self._touch & (self._depth <= 0)
        if (clear := allowed & (self._seen <= 0)).any():
            allowed = clear
        rows = self._totals[:, 0].copy()
        likeness = np.where(allowed, self._log_overlap - np.log(rows + rows[:, None]), -np.inf)
        best, most, too_small = likeness.argmax(axis=1), likeness.max(axis=1), self._too_small()
        self._changed[:] = False
        for group in np.argsort(-most, kind="stable")[: np.count_nonzero(allowed.any(axis=1))]:
            host = best[group]
            # A group that has just grown is not what was tested, but it may take in smaller ones.
            if self._changed[group] or self._owner[host] != host or rows[group] > rows[host]:
                continue
            if min(self._class[group], self._class[host]) >= 0:
                continue
            g, h = self._closest[group, host].tolist()
            if too_small[group] or too_small[host]:
                self._forced.append((g, h, ALWAYS + np.log1p(self._gaussians.separation[g, h])))
            else:
                self._chosen.append((g, h, self._wards_cost(group, host)))
            self._absorb(group, host)

    def _wards_cost(self, a: int, b: int) -> float:
        """The rise in the sum of squares, in units of a micro-cluster."""
        (n, m), (one, other) = self._totals[[a, b], 0], means(self._totals[[a, b]])
        return float(n * m / (n + m) * ((one - other) ** 2 / self._micro.variance).sum())

    def _absorb(self, group: int, host: int) -> None:
        touch, overlap = self._touch, self._log_overlap
        self._owner[self._owner == group] = host
        self._totals[host] += self._totals[group]
        self._class[host] = max(self._class[host], self._class[group])
        self._changed[host] = True
        overlap[host] = overlap[:, host] = np.logaddexp(overlap[host], overlap[group])
        touch[host] = touch[:, host] = touch[host] | touch[group]
        touch[group] = touch[:, group] = touch[host, host] = False


def _neighbours(separation: Floats) -> Array:
    """Each Gaussian's nearest, and a minimum spanning tree (Prim's) so that all are connected."""
    touch = np.zeros(separation.shape, bool)
    nearest = np.argsort(separation, kind="stable")[:, : thresholds.NEIGHBOURS + 1]
    np.put_along_axis(touch, nearest, True, axis=1)
    outside, parent = np.arange(len(touch)) > 0, np.zeros(len(touch), np.int64)
    distance = separation[0].copy()
    while outside.any():
        g = int(np.where(outside, distance, np.inf).argmin())
        touch[g, parent[g]], outside[g] = True, False
        parent[separation[g] < distance] = g
        distance = np.minimum(distance, separation[g])
    np.fill_diagonal(touch, False)
    return touch | touch.T
