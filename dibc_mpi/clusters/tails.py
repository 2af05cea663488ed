"""The tails of several clusters may share their Gaussians. Each cluster is given its own rows back.

A wide Gaussian costs much under the prior, so one may serve them all. And where tails add up, the
density levels off, so that their Gaussians can pass for a cluster.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.border_tests import BorderTests
from dibc_mpi.clusters.carving import Pieces, cut_out
from dibc_mpi.clusters.tree import ALWAYS, Tree
from dibc_mpi.density.design import Design
from dibc_mpi.density.gaps import VALLEY_HEIGHT
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.accumulation import pool
from dibc_mpi.kernels.blocks import take_rows, to_rows
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.kernels.sets import sets_of
from dibc_mpi.kernels.sorting import SortedRows
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import variances
from dibc_mpi.model.scaling import VARIANCE_FLOOR
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.team import Team

_LEAST_TAIL = 0.03  # of the rows that are shared. Fewer are the usual overlap of neighbours
_WIDER = 1.1  # than its neighbours: what a plateau must be. A population between two is like them
_STEPS = 8  # at which the density is read, on the way from one Gaussian to a denser one


class _Shared(NamedTuple):
    """The rows of some Gaussians, by the cluster that the other Gaussians would give them."""

    gaussians: Gaussians  # all of the draw
    cluster: Integers  # of each of those
    is_shared: Array  # likewise
    counts: Floats  # (shared Gaussians, clusters)
    places: list[Array]  # for each subset: each row's in `counts`, or -1

    def hosts(self, which: Integers, goal: Integers, variance: Floats) -> Integers:
        """For each of those shared Gaussians, the nearest of the others in its `goal`."""
        mean, allowed = self.gaussians.mean, (self.cluster == goal[:, None]) & ~self.is_shared
        return _nearest(mean[self.is_shared][which], mean, variance, allowed)


@dataclass
class Tails:
    """Of draw t. All methods are collective."""

    team: Team
    draws: RefinedDraws
    t: int
    design: Design
    least: int  # rows of a new Gaussian
    strictness: float
    strides: Integers
    sorted_rows: Callable[[Integers], SortedRows]  # given each Gaussian's least level

    def returned(self, tree: Tree) -> Tree:
        """The tree of the draw, once each cluster has its own."""
        cluster, known = tree.standard_cut(), self.draws.group_class[self.t]
        if not cluster.any():
            return tree
        if not self._micro.diagonal:  # a chain of micro-clusters does not show where the peaks are
            for g in self.team.on_master(lambda: plateaus(self._moments(), cluster, self._micro)):
                if known[cluster == cluster[g]].max() < 0:
                    tree = self._without_plateau(tree, g)
        return self._from_wide_gaussians(tree) if tree.standard_cut().any() else tree

    def _without_plateau(self, tree: Tree, summit: int) -> Tree:
        """Its rows go to its neighbours, unless one of those is still told apart from its share."""
        team, draws, t, cluster = self.team, self.draws, self.t, tree.standard_cut()
        shared = self._share_out(cluster, cluster == cluster[summit])
        counts = shared.counts
        neighbours = counts.sum(axis=0) >= max(self.least, _LEAST_TAIL * counts.sum())
        widths = team.on_master(lambda: _widths(_pooled(self._moments(), cluster)))
        if not neighbours.any() or widths[cluster[summit]] < _WIDER * widths[neighbours].max():
            return tree
        before = draws.groups_of_rows(t), draws.group_class[t], self._totals()
        most = counts.argmax(axis=1)  # with which each Gaussian itself goes
        hosts = shared.hosts(np.arange(len(most)), most, self._micro.variance)
        leaving = (counts >= self.least) & (np.arange(counts.shape[1]) != most[:, None])
        parted = self._cut(tree.moved(np.flatnonzero(shared.is_shared), hosts), shared, leaving)
        is_tail = np.append(shared.is_shared, np.ones(parted.leaves - tree.leaves, bool))
        if not self._some_tail_stands_apart(parted.standard_cut(), is_tail):
            return parted
        draws.regroup(t, *before)
        return tree

    def _some_tail_stands_apart(self, cluster: Integers, is_tail: Array) -> bool:
        """From the rest of its cluster, by the tests of a border."""
        team, moments, tests, asked = self.team, self._moments(), None, None
        tested = np.unique(cluster[is_tail])
        if team.is_master:
            sides = [
                np.flatnonzero((cluster == k) & s) for k in tested for s in (is_tail, ~is_tail)
            ]
            tests = BorderTests([moments], [self.strictness], self._micro, self.strides)
            asked = tests.ask(sets_of(sides))
        asked = team.share(asked)
        assert asked
        levels = np.full(len(cluster), len(self.strides))  # at which no row is sorted
        for counted in asked.counted, asked.shells.counted:
            np.minimum.at(levels, counted.gaussian, counted.level)
        mine = asked.counts_of(self.sorted_rows(levels), self.strides)
        on_lines, in_shells = (team.reduce(each) / self.design.copies for each in mine)

        def stands() -> bool:
            assert tests
            rows = np.array([moments[cluster == k, 0].sum() for k in tested])
            return bool((tests.depths(on_lines, in_shells, rows)[1] > 0).any())

        return team.on_master(stands)

    def _from_wide_gaussians(self, tree: Tree) -> Tree:
        cluster, known = tree.standard_cut(), self.draws.group_class[self.t]
        wide = self.team.on_master(lambda: wider_than_their_clusters(self._totals(), cluster))
        if not (wide := wide & (known < 0)).any():
            return tree
        counts = (shared := self._share_out(cluster, wide)).counts
        is_own = cluster[wide, None] == np.arange(counts.shape[1])
        enough = np.maximum(self.least, _LEAST_TAIL * counts.sum(axis=1, keepdims=True))
        return self._cut(tree, shared, (counts >= enough) & ~is_own & (counts[is_own] > 0)[:, None])

    def _share_out(self, cluster: Integers, is_shared: Array) -> _Shared:
        team, draws, clusters = self.team, self.draws, int(cluster.max()) + 1
        gaussians = team.on_master(lambda: Gaussians.from_moments(self._moments(), self._micro))
        grouping = Grouping(cluster[~is_shared], np.arange(clusters), np.ones(clusters))
        others = Classifier(gaussians[~is_shared].mixture, grouping)
        first = (is_shared.cumsum() - 1) * clusters
        places, mine = [], np.zeros(is_shared.sum() * clusters, np.int64)
        for subset, own in zip(draws.subsets, draws.groups_of_rows(self.t), strict=True):
            at, place = np.flatnonzero(is_shared.take(own)), np.full(len(own), -1, np.int32)
            place[at] = first[own[at]] + others.label(take_rows(subset.rows_in(self.t), at)).labels
            places.append(place)
            mine += np.bincount(place[at], minlength=len(mine))
        counts = team.share(team.reduce(mine)).reshape(-1, clusters) / self.design.copies
        return _Shared(gaussians, cluster, is_shared, counts, places)

    def _cut(self, tree: Tree, shared: _Shared, leaving: Array) -> Tree:
        """The rows of each count that is `leaving` become a Gaussian."""
        if not leaving.any():
            return tree
        which, goal = np.nonzero(leaving)
        source, hosts = (
            np.flatnonzero(shared.is_shared)[which],
            shared.hosts(which, goal, self._micro.variance),
        )
        pieces = Pieces(source, np.arange(len(source)), hosts, np.full(len(source), ALWAYS))
        cut = np.append(np.where(leaving.ravel(), leaving.cumsum() - 1, -1), -1).astype(np.int32)
        cuts = [cut.take(each) for each in shared.places]
        return cut_out(self.team, self.draws, self.t, tree, pieces, cuts, self.design.d)

    @property
    def _micro(self) -> MicroClusters:
        assert self.design.micro_clusters
        return self.design.micro_clusters

    def _totals(self) -> Floats:
        return self.draws.totals[self.t] if self.team.is_master else np.empty(0)

    def _moments(self) -> Floats:
        return self._totals() / self.design.copies


def plateaus(moments: Floats, cluster: Integers, micro: MicroClusters) -> Integers:
    """The densest Gaussian of each cluster that lies on a narrower one's slope, the lowest first.

    The mixture then has no valley on the way from it to the nearest Gaussian that is denser.
    """
    gaussians, widths = Gaussians.from_moments(moments, micro), _widths(_pooled(moments, cluster))
    mixture, mean = Classifier.of_one_cluster(gaussians.mixture), gaussians.mean
    height = mixture.label(to_rows(mean)).log_density
    order = np.argsort(-height, kind="stable")
    summits = order[np.sort(np.unique(cluster[order], return_index=True)[1])[:0:-1]]
    is_denser = (height >= height[summits, None]) & (cluster != cluster[summits, None])
    goals = _nearest(mean[summits], mean, micro.variance, is_denser)
    ways = np.linspace(mean[summits], mean[goals], _STEPS + 2)[1:-1].reshape(-1, mean.shape[1])
    lowest = mixture.label(to_rows(ways)).log_density.reshape(_STEPS, -1).min(axis=0)
    has_no_peak = lowest - height[summits] > math.log(VALLEY_HEIGHT)
    return summits[has_no_peak & (widths[cluster[summits]] > _WIDER * widths[cluster[goals]])]


def _nearest(points: Floats, means: Floats, variance: Floats, allowed: Array) -> Integers:
    """For each point, of the means that are allowed to it."""
    apart = (means**2 / variance).sum(axis=1) - 2 * (points / variance) @ means.T
    return np.where(allowed, apart, np.inf).argmin(axis=1)


def wider_than_their_clusters(moments: Floats, cluster: Integers) -> Array:
    """A Gaussian with half of its cluster's rows is its body, and does not count."""
    whole = _pooled(moments, cluster)[cluster]
    wide = (_widths(moments) > _widths(whole)) & (2 * moments[:, 0] < whole[:, 0])
    has_body = np.bincount(cluster, ~wide) > 0
    return wide & has_body[cluster]


def _pooled(moments: Floats, cluster: Integers) -> Floats:
    return pool(moments, cluster.astype(np.int16), int(cluster.max()) + 1)


def _widths(moments: Floats) -> Floats:
    """The geometric mean of the columns' standard deviations."""
    return np.exp(np.log(np.maximum(variances(moments), VARIANCE_FLOOR)).mean(axis=1) / 2)
