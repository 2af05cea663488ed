"""The model that every subset fits: K, L and the prior.

A look at a few subsets, the pilots, finds the metric, the size of a micro-cluster, and warm starts.
"""

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.config.settings import PAPER, RefinementSettings, Settings
from dibc_mpi.density.cleaning import Copies
from dibc_mpi.density.metric import Metric, learn_metric, look_at
from dibc_mpi.density.micro_clusters import (
    MicroClusters,
    most_gaussians,
    spans,
    typical_variance,
)
from dibc_mpi.kernels.blocks import Rows, to_table
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.measurement import error_variances
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.chain import Chain, Model
from dibc_mpi.paper.prior import elicit_prior
from dibc_mpi.paper.sampler import WarmStart, chains_in_all
from dibc_mpi.paper.standardization import Overview, overall_extent
from dibc_mpi.paper.student import GroupPrior
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team

# A quantile of the errors. Higher, gaps are blurred; lower, the mixture's ripples show as valleys.
_BETTER_ROWS = 0.37
_MEASURED_SUBSETS = 5  # for the metric, and the size of a micro-cluster
_MEASURED_ROWS = 8000  # of a subset: for its gaps, the size of a micro-cluster, and a chain's start
_GAUSSIANS_A_PART = 2  # at least, however few the rows
_MOST_FREE_GAUSSIANS = 40  # under the paper's prior, which the default does not use


@dataclass(frozen=True)
class Design:
    """The model that every subset fits, and the units that it is in."""

    model: Model
    papers_prior: Prior  # the model's, unless that is held to the micro-clusters
    phi_b: float
    scaling: Scaling
    copies: float = 1.0  # of a typical record, in all the data
    micro_clusters: MicroClusters | None = None  # if an addition to the paper needs them
    warm_starts: tuple[WarmStart, ...] = ()
    has_errors: bool = False
    bound: int = 0  # on the clusters, where that is more than the model's
    metric: Metric | None = None  # if it was learnt

    @property
    def d(self) -> int:
        return len(self.scaling.scale)

    @property
    def log_volume(self) -> float:
        """Of a unit cube of the fitted rows, in the table's own units."""
        of_mixing = np.linalg.slogdet(self.metric.mixing)[1] if self.metric else 0.0
        return float(np.log(self.scaling.scale).sum() - of_mixing)

    def unmixed(self, posterior: Posterior) -> Posterior:
        """In the table's own columns."""
        return (
            posterior.mixed(np.linalg.inv(self.metric.mixing).astype(float))
            if self.metric
            else posterior
        )

    def group_prior(self, settings: RefinementSettings) -> GroupPrior:
        """Algorithm 1's groups are held to the micro-clusters if the Gaussians are."""
        nu0, s0 = settings.nu0 or self.d + 2.0, np.full(self.d, settings.s0)
        if (micro := self.micro_clusters) and self.model.prior.rate_is_fixed:
            nu0, s0 = nu0 + micro.strength, s0 + micro.strength * micro.variance
        return GroupPrior(settings.alpha0, nu0, s0)

    def scales(self, moments: Floats) -> Floats:
        """The factor on each Gaussian's C_0k."""
        if self.micro_clusters and self.model.prior.rate_is_fixed:
            return self.micro_clusters.scales(moments)
        return np.ones((len(moments), self.d))


class Pilots:
    """What they find is checkpointed, since another kind of processor might find otherwise."""

    def __init__(
        self,
        team: Team,
        subsets: list[Subset],
        seed: int,
        checkpoints: Checkpoints,
        meanwhile: Callable[[], None],
    ) -> None:
        """`meanwhile` is for the master to do during their burn-in."""
        self._team, self._subsets, self._seed, self._checkpoints = team, subsets, seed, checkpoints
        self._mine = self._own_among(_MEASURED_SUBSETS)
        self._saved = team.on_master(lambda: checkpoints.load("pilot") or {})
        self._meanwhile = meanwhile

    def metric(self, count: int, correlation: Floats, copies: float, shuffled: bool) -> Metric:
        """For that many micro-clusters. Of shuffled subsets, one is as good as all."""
        team = self._team
        if "mixing" not in self._saved:
            team.progress.step("looking for plain gaps")
            some = [each for each in self._mine if not (shuffled and each.index)]
            seen = team.collect([look_at(*self._sample(each), count, copies) for each in some])
            learnt = team.on_master(lambda: learn_metric([*itertools.chain(*seen)], correlation))
            self._save(**learnt._asdict())
        return Metric(*(self._saved[name] for name in Metric._fields))

    def micro_clusters(self, count: int, unit: Floats | None, diagonal: bool) -> MicroClusters:
        if "cells" not in self._saved:
            found = self._team.everyones([self._measure(each, count, unit) for each in self._mine])
            self._save(cells=np.median(found, axis=0))
        span, variance = self._saved["cells"]
        return MicroClusters(span, variance, self._team.subsets, diagonal)

    def warm_starts(self, model: Model, sweeps: int, count: int) -> tuple[WarmStart, ...]:
        """That many, or none where every subset is a pilot."""
        team = self._team
        if not sweeps or team.subsets <= count:
            return ()
        if "traces" not in self._saved:
            team.progress.step("shared burn-in")
            self._meanwhile()
            mine = [self._burn_in(each, model, sweeps) for each in self._own_among(count)]
            starts = team.everyones(mine)
            moments, traces = zip(*((each.moments, each.trace) for each in starts), strict=True)
            self._save(moments=np.array(moments), traces=np.array(traces))
        return tuple(map(WarmStart, self._saved["moments"], self._saved["traces"]))

    def _own_among(self, count: int) -> list[Subset]:
        """This rank's, of that many that are evenly spread."""
        chosen = np.linspace(0, self._team.subsets - 1, min(self._team.subsets, count)).round()
        return [subset for subset in self._subsets if subset.index in chosen]

    def _sample(self, subset: Subset) -> tuple[np.random.Generator, Floats]:
        rng, table = stream(self._seed, Purpose.PILOT, subset.index), to_table(subset.rows)
        if len(table) > _MEASURED_ROWS:
            table = table[rng.choice(len(table), _MEASURED_ROWS, replace=False)]
        return rng, table

    def _measure(self, subset: Subset, count: int, unit: Floats | None) -> Floats:
        rng, table = self._sample(subset)
        span = spans(table)
        return np.array([span, typical_variance(rng, table, span if unit is None else unit, count)])

    def _burn_in(self, subset: Subset, model: Model, sweeps: int) -> WarmStart:
        rng = stream(self._seed, Purpose.PILOT, subset.index, 1)
        chain = Chain.start(rng, subset.rows, subset.known, model, 0)
        keep_none = np.empty(0, np.int64)
        chain.advance(subset.rows, subset.known, model.prior, sweeps, keep_none, subset.errors)
        return WarmStart.of(chain, subset.rows.n, model)

    def _save(self, **found: Floats) -> None:
        self._saved |= found
        if self._team.is_master:
            self._checkpoints.offer("pilot", self._saved.copy)


def choose_design(
    team: Team,
    subsets: list[Subset],
    pilots: Pilots,
    overview: Overview,
    copies: Copies,
    classes: int,
    settings: Settings,
) -> Design:
    """Collective. Where the metric mixes the columns, so it does the subsets' rows."""
    d, prior, sampler = len(overview.kept), settings.prior, settings.sampler
    most = most_gaussians(int(overview.n_rows / team.subsets / copies.in_subset), d)
    has_errors = team.any(any(each.errors is not None for each in subsets))
    shuffled, metric, micro = settings.partition.shuffle, None, None
    correlation, midpoint = overview.correlation, overview.midpoint
    if prior.in_micro_clusters:
        metric = pilots.metric(most, correlation, copies.in_subset, shuffled)
        for subset in subsets:
            metric.apply(subset)
        correlation = metric.mixing.T @ correlation @ metric.mixing
        midpoint = midpoint @ metric.mixing
        most = max(most, _GAUSSIANS_A_PART * len(metric.centres))
    if prior.in_micro_clusters or settings.linking.enabled:
        unit = metric.unit if metric else None
        micro = pilots.micro_clusters(most, unit, prior.covariance == "diagonal")
        micro = _with_bounds(team, subsets, micro, metric, has_errors)

    phi_b = PAPER["prior"]["phi_b"] if prior.phi_b == "auto" else prior.phi_b
    given = prior.model_dump(exclude={"covariance"}) | {"phi_b": phi_b}
    papers_prior = elicit_prior(correlation, midpoint, **given)
    papers_prior = papers_prior._replace(row_weight=1 / copies.in_subset)

    bound, subcomponents = settings.model.max_clusters, settings.model.subcomponents
    if bound == "auto":
        most = most if prior.in_micro_clusters else min(most, _MOST_FREE_GAUSSIANS)
        bound = classes + max(1, most // subcomponents)
    model = Model(bound, subcomponents, papers_prior, np.ones(d), classes=classes)
    if micro and metric:
        # Each sweep is much like one more step of k-means.
        held = micro.hold(papers_prior, prior.c0)
        model = replace(model, prior=held, unit=metric.unit, lloyd_steps=1)
        model = replace(model, starts=metric.centres, seeding_rows=_MEASURED_ROWS)

    # Unshuffled subsets may differ from each other.
    shared = min(sampler.shared_burn_in, sampler.burn_in) if shuffled else 0
    starts = pilots.warm_starts(model, shared, chains_in_all(sampler, settings.refinement.draws))
    if starts and settings.model.max_clusters == "auto":
        used = max(start.clusters_used(classes) for start in starts)
        model = replace(model, clusters=min(used, bound))
    scaling = overview.scaling
    return Design(
        model,
        papers_prior,
        phi_b,
        scaling,
        copies.overall,
        micro,
        starts,
        has_errors,
        bound,
        metric,
    )


def _with_bounds(
    team: Team, subsets: list[Subset], micro: MicroClusters, metric: Metric | None, has_errors: bool
) -> MicroClusters:
    """With what the tests of borders must know of all the rows."""
    d = len(micro.span)
    blur = _typical_errors(team, subsets, d) if has_errors else None
    micro = replace(micro, extent=_extent(team, [each.rows for each in subsets], d), blur=blur)
    if metric and not metric.keeps_columns:
        return micro
    limits = _extent(team, (each.as_observed() for each in subsets), d)
    return replace(micro, limits=limits, noise=metric.noise if metric else None)


def _extent(team: Team, subsets: Iterable[Rows], d: int) -> Floats:
    """On every rank: each column's least and greatest value."""
    blocks = (each.blocks for each in subsets)
    mine = [[each.min(axis=0).min(axis=1), each.max(axis=0).max(axis=1)] for each in blocks]
    return overall_extent(team, np.reshape(np.array(mine, float), (len(mine), 2, d)))


def _typical_errors(team: Team, subsets: list[Subset], d: int) -> Floats:
    """On every rank: each column's error variance, in one of the better rows."""
    tables = (to_table(each.errors) for each in subsets if each.errors)
    mine = [np.quantile(error_variances(table, d), _BETTER_ROWS, axis=0) for table in tables]
    gathered = team.gather(np.reshape(mine, (len(subsets), d)))
    return team.on_master(lambda: np.median(gathered, axis=0))
