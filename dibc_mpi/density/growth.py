"""Gaussians for the overdensities that have none. This is how the mixture grows with the data.

The rows of each crowded box seed a Gaussian, and sweeps over all the rows then grow it or empty it.
A search that confirms many overdensities has probably left others, so wider ones follow.
"""

import math
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.density.boxes import FIRST_SEEDS, BoxSearch
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.density.pooled_chain import PooledChain, Steps
from dibc_mpi.density.shells import (
    is_nested,
    overdensity_depths,
    placed,
    shell_counts,
    shells_in_sets,
)
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.kernels.sets import sets_of
from dibc_mpi.kernels.sorting import SortedRows
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.posterior import diagonals
from dibc_mpi.model.streams import Purpose, stream

MOST_COMPONENTS = 8000  # that searches may lead to. A table of their pairs is 0.5 GB
SETTLING_SWEEPS = 10  # after Gaussians are added or dropped
_GROWTH = 4  # a further search's seeds, for each overdensity that the last confirmed
_SHARING_GAUSSIANS = 6  # a row's likeliest, which have all the shares that matter
_TWIN_WIDTHS = 1.5  # the most that the widths of two Gaussians in one overdensity differ by


@dataclass
class Overdensities:
    moments: Floats  # of the Gaussians that lie within wider ones, old and new
    has_grown: bool  # by more than one search


class OverdensitySearch:
    """Collective, and the same on every rank. It carries on a chain whose totals all have."""

    def __init__(self, chain: PooledChain, steps: Steps, min_rows: int) -> None:
        design = chain.design
        assert design.micro_clusters
        self._team, self._chain, self._design = chain.team, chain, design
        self._steps, self._min_rows = steps, min_rows
        self._micro = design.micro_clusters
        self._boxes = BoxSearch(chain.team, chain.subsets, design)
        self._searches = 0
        self._earns = np.zeros(len(chain.origin), bool)

    def run(self, may_grow: bool) -> Overdensities:
        chain = self._chain
        last_old = chain.origin.max()
        self._seed(self._boxes.interquartile_ranges(), FIRST_SEEDS)
        # Seeds surround nothing, or two in one overdensity would hide each other.
        old = chain.origin <= last_old
        self._coarse, self._coarse_origin = self._resolved(chain.totals[old]), chain.origin[old]
        self._select()
        if may_grow:
            is_new = self._earns & (chain.origin > last_old)
            confirmed = self._passing_shells(chain.totals[is_new])
            if _GROWTH * len(confirmed) > FIRST_SEEDS:
                self._grow(confirmed)
        return Overdensities(chain.totals[self._earns], self._searches > 1)

    def _grow(self, confirmed: Floats) -> None:
        """Each search looks for the like of what the last confirmed, until few seeds are."""
        chain, team, most = self._chain, self._team, 0
        while _GROWTH**2 * len(confirmed) > most:
            most = max(_GROWTH * len(confirmed), FIRST_SEEDS)
            most = min(most, MOST_COMPONENTS - len(chain.origin))
            if most < FIRST_SEEDS:
                team.progress.warn(
                    f"The mixture has reached its limit of {MOST_COMPONENTS:,} "
                    "Gaussians, so some clusters may be joined or missed. Fit parts of the table, "
                    "with input.keep."
                )
                return
            last_known, covariance = chain.origin.max(), self._gaussians(confirmed).covariance
            self._seed(team.share(np.sqrt(np.median(diagonals(covariance), axis=0))), most)
            before, gains = self._earning, self._select()
            if self._earning <= before:  # seeds that only replace others could do so for ever
                return
            # A seed is the best of about a box for each row, so here Schwarz's n is all of them.
            is_clear = 2 * gains > math.log(chain.totals[:, 0].sum())
            confirmed = chain.totals[self._earns & is_clear & (chain.origin > last_known)]

    @property
    def _earning(self) -> int:
        return int(np.count_nonzero(self._earns))

    def _select(self) -> Floats:
        """Notes which compact Gaussians earn their parameters, and returns what each gains for one.

        A seed is fitted to its own rows, so a chance clump looks denser than it is. Schwarz's
        criterion allows for that, with the n of the rows that inform the Gaussian.
        """
        chain, team = self._chain, self._team
        self._earns = team.on_master(self._compact if self._searches == 1 else self._ample)
        if self._searches == 1 and not self._earns.any():
            return np.zeros(len(self._earns))
        chain.merge(team.on_master(self._heirs))
        gains = self._steps.take(lambda: drop_idle_gaussians(chain))
        rows = chain.totals[:, 0] / self._design.copies
        self._earns = team.on_master(self._compact) & (2 * gains > np.log(rows))
        return gains

    def _gaussians(self, moments: Floats) -> Gaussians:
        return Gaussians.from_moments(moments / self._design.copies, self._micro)

    def _resolved(self, moments: Floats) -> Gaussians:
        moments = self._micro.resolved(moments / self._design.copies)
        return Gaussians.from_moments(moments, self._micro)

    @property
    def _numbered(self) -> str:
        return f" ({self._searches})" * (self._searches > 1)

    def _seed(self, shape: Floats, most: int) -> None:
        chain, team, progress = self._chain, self._team, self._team.progress
        self._searches += 1
        numbered, rows = self._numbered, chain.totals[:, 0].sum()
        progress.step(f"searching for overdensities{numbered}")
        mixture = team.on_master(lambda: self._gaussians(chain.totals).mixture)
        rng, is_known = stream(chain.seed, Purpose.SEARCH, self._searches), self._searches > 1
        seeds = self._steps.take(
            lambda: self._boxes.crowded(mixture, rows, shape, is_known, most, rng)
        )
        if len(seeds):
            chain.add(seeds)
            progress.step(f"trying overdensities{numbered}")
            self._steps.take(lambda: chain.run(SETTLING_SWEEPS))

    def _compact(self) -> Array:
        """Whether each Gaussian lies within a wider one of the first, perhaps its old self."""
        chain, gaussians = self._chain, self._resolved(self._chain.totals)
        place = {origin: at for at, origin in enumerate(self._coarse_origin.tolist())}
        itself = np.array([place.get(origin, -1) for origin in chain.origin.tolist()])
        inside = lies_within(gaussians, self._coarse, itself)
        inside |= lies_within(gaussians, self._coarse, np.full(len(inside), -1))
        return inside & self._ample()

    def _ample(self) -> Array:
        """Whether each Gaussian has the rows for a cluster, and is of no known class."""
        rows = self._chain.totals[:, 0] / self._design.copies
        return (rows >= self._min_rows) & (self._chain.known_class < 0)

    def _heirs(self) -> Integers:
        """Of each Gaussian: itself, or the twin that it merges into."""
        chain, compact = self._chain, np.flatnonzero(self._compact())
        heir = np.arange(len(chain.origin))
        heir[compact] = compact[twins(chain.totals[compact] / self._design.copies, self._micro)]
        return heir

    def _passing_shells(self, moments: Floats) -> Floats:
        """Those that are overdensities among all the rows."""
        team, design = self._team, self._design
        inner = team.on_master(lambda: self._gaussians(moments))
        shells = team.on_master(lambda: shells_in_sets(inner, np.zeros(len(moments), int)))
        mine = np.zeros((len(moments), 2, len(shells.limits)), np.int64)
        for blocks, n in (each.rows for each in self._chain.subsets):
            first, sizes = np.array([0, len(blocks)]), np.array([[n]])
            mine += shell_counts(SortedRows(blocks, first, sizes, np.zeros(1, np.uint8)), shells)
        counts = team.reduce(mine) / design.copies
        depths = overdensity_depths(counts, design.d, placed(inner, self._micro))
        return moments[team.share(depths[1] > 0)]


def drop_idle_gaussians(chain: PooledChain) -> Floats:
    """Drops those that add less to the log likelihood than they have parameters (AIC).

    They are chance clumps, and what is left of wide ones whose rows have gone to new ones. Sweeps
    would take very long to empty them. One whose shares of the rows are r gains Σ -log(1 - r), less
    the rows of its weight. On every rank: the others' gains a parameter.
    """
    team, design = chain.team, chain.design
    micro, own = design.micro_clusters, np.arange(len(chain.origin))
    assert micro
    mixture = team.on_master(
        lambda: Gaussians.from_moments(chain.totals / design.copies, micro).mixture
    )
    classifier = Classifier(mixture, Grouping(own, own, np.ones(len(own))))
    # Of -log(1 - r) - r, to which only large shares add much.
    sums = np.zeros((len(chain.subsets), len(own)))
    for subset, mine in zip(chain.subsets, sums, strict=True):
        ranking = classifier.label(
            subset.rows, subset.errors, Wanted(clusters=_SHARING_GAUSSIANS)
        ).clusters
        share = np.minimum(ranking.probabilities.ravel(), 1 - 1e-6)
        mine[:] = np.bincount(ranking.which.ravel(), -np.log1p(-share) - share, len(own))
    chain.totals, by_origin = team.share(chain.totals), np.zeros(chain.origin.max() + 1)
    by_origin[chain.origin] = team.reduce_statistics(sums) - chain.totals[:, 0]
    chain.sweep(whole=False)  # the rows that it gives each are Σ r, but for noise
    by_origin[chain.origin] += chain.totals[:, 0]
    parameters = 1 + 2 * design.d if micro.diagonal else packed_size(design.d)
    gains = team.share(by_origin / design.copies / parameters)
    earns = gains[chain.origin] > 1
    chain.keep(earns | (chain.known_class >= 0) | (not earns.any()))
    chain.sweep()
    return gains[chain.origin]


def lies_within(inner: Gaussians, around: Gaussians, itself: Integers) -> Array:
    """Whether each is much narrower than the densest of `around` at its mean, bar `itself`."""
    everything, first = sets_of([np.arange(len(around.size))]), np.zeros(len(itself), np.int64)
    return is_nested(inner, around, around.densest(everything, first, inner.mean, itself))


def fit_as_one(one: Floats, other: Floats, micro: MicroClusters) -> Array:
    """Whether one Gaussian has a higher classification likelihood than two (Biernacki, Celeux and
    Govaert 2000).
    """
    a, b, both = (
        Gaussians.from_moments(micro.resolved(each), micro) for each in (one, other, one + other)
    )
    return both.size * both.peak > a.size * a.peak + b.size * b.peak


def twins(moments: Floats, micro: MicroClusters) -> Integers:
    """For each Gaussian, the one that it is merged into, or itself.

    Several seeds may grow in one overdensity. Two of like width that are each other's nearest merge
    if they `fit_as_one`.
    """
    moments, heir, live = moments.copy(), np.arange(len(moments)), np.arange(len(moments))
    while len(live) > 1:
        apart = Gaussians.from_moments(moments[live], micro)
        np.fill_diagonal(separation := apart.separation, np.inf)
        width = apart.log_width.astype(np.float32)
        separation[np.abs(width - width[:, None]) > math.log(_TWIN_WIDTHS)] = np.inf
        nearest, own = separation.argmin(axis=1), np.arange(len(live))
        a = own[(nearest[nearest] == own) & (own < nearest)]
        a = a[np.isfinite(separation[a, nearest[a]])]
        b = nearest[a]
        if not (gains := fit_as_one(moments[live[a]], moments[live[b]], micro)).any():
            break
        moments[live[a[gains]]] += moments[live[b[gains]]]
        heir[live[b[gains]]] = live[a[gains]]
        heir, live = heir[heir], np.delete(live, b[gains])
    return heir


def lacking(moments: Floats, found: Floats, micro: MicroClusters) -> Array:
    """Whether each Gaussian that was `found` outweighs all of these others at its own mean."""
    others, seeds = (Gaussians.from_moments(each, micro) for each in (moments, found))
    log_density = Classifier.of_one_cluster(others.mixture).label(to_rows(seeds.mean)).log_density
    in_rows = math.log(others.size.sum()) + seeds.mean.shape[1] * math.log(2 * math.pi) / 2
    return seeds.peak > log_density + in_rows
