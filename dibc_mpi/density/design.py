"""The model that every subset fits: K, L and the prior.

A look at a few subsets, the pilots, finds the size of a micro-cluster, and warm starts.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.config.settings import PAPER, RefinementSettings, Settings
from dibc_mpi.density.cleaning import Copies
from dibc_mpi.density.micro_clusters import (
    MicroClusters,
    micro_cluster_variance,
    most_gaussians,
    spans,
)
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.measurement import error_variances
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.chain import Chain, Model, cluster_rows
from dibc_mpi.paper.prior import elicit_prior
from dibc_mpi.paper.sampler import WarmStart
from dibc_mpi.paper.standardization import Overview
from dibc_mpi.paper.student import GroupPrior
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team

_PILOTS = 5
_MEASURED_ROWS = 8000  # of a pilot, for the size of a micro-cluster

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

    @property
    def d(self) -> int:
        return len(self.scaling.scale)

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
        chosen = np.linspace(0, team.subsets - 1, min(team.subsets, _PILOTS)).round()
        self._team, self._seed, self._checkpoints = team, seed, checkpoints
        self._mine = [subset for subset in subsets if subset.index in chosen]
        self._saved = team.on_master(lambda: checkpoints.load("pilot") or {})
        self._meanwhile = meanwhile

    def micro_clusters(self, count: int, diagonal: bool) -> MicroClusters:
        if "cells" not in self._saved:
            found = self._team.everyones([self._measure(each, count) for each in self._mine])
            self._save("cells", np.median(found, axis=0))
        span, variance = self._saved["cells"]
        return MicroClusters(span, variance, self._team.subsets, diagonal)

    def warm_starts(self, model: Model, sweeps: int) -> tuple[WarmStart, ...]:
        """None where every subset is a pilot."""
        team = self._team
        if not sweeps or team.subsets <= _PILOTS:
            return ()
        if "traces" not in self._saved:
            team.progress.step("shared burn-in")
            self._meanwhile()
            starts = team.everyones([self._burn_in(each, model, sweeps) for each in self._mine])
            self._save("moments", np.array([start.moments for start in starts]))
            self._save("traces", np.array([start.trace for start in starts]))
        return tuple(map(WarmStart, self._saved["moments"], self._saved["traces"]))

    def _measure(self, subset: Subset, count: int) -> Floats:
        rng, table = stream(self._seed, Purpose.PILOT, subset.index), to_table(subset.rows)
        if len(table) > _MEASURED_ROWS:
            table = table[rng.choice(len(table), _MEASURED_ROWS, replace=False)]
        span = spans(table)
        label = cluster_rows(rng, table / span, count, table[:0]).astype(np.uint16)
        moments = moments_by_label(to_rows(table), label, count)
        return np.array([span, micro_cluster_variance(moments, span)])

    def _burn_in(self, subset: Subset, model: Model, sweeps: int) -> WarmStart:
        rng = stream(self._seed, Purpose.PILOT, subset.index, 1)
        chain = Chain.start(rng, subset.rows, subset.known, model, 0)
        keep_none = np.empty(0, np.int64)
        chain.advance(subset.rows, subset.known, model.prior, sweeps, keep_none, subset.errors)
        return WarmStart.of(chain, subset.rows.n, model)

    def _save(self, name: str, found: Floats) -> None:
        self._saved[name] = found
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
    d, prior, sampler = len(overview.kept), settings.prior, settings.sampler
    most = most_gaussians(int(overview.n_rows / team.subsets / copies.in_subset), d)
    has_errors, micro = team.any(any(each.errors is not None for each in subsets)), None
    if prior.in_micro_clusters or settings.linking.enabled:
        micro = pilots.micro_clusters(most, prior.covariance == "diagonal")
        blur = _better_errors(team, subsets, d) if has_errors else None
        micro = replace(micro, extent=_extent(team, subsets, d), blur=blur)

    phi_b = PAPER["prior"]["phi_b"] if prior.phi_b == "auto" else prior.phi_b
    given = prior.model_dump(exclude={"covariance"}) | {"phi_b": phi_b}
    papers_prior = elicit_prior(overview.correlation, overview.midpoint, **given)
    papers_prior = papers_prior._replace(row_weight=1 / copies.in_subset)

    bound, subcomponents = settings.model.max_clusters, settings.model.subcomponents
    if bound == "auto":
        most = most if prior.in_micro_clusters else min(most, _MOST_FREE_GAUSSIANS)
        bound = classes + max(1, most // subcomponents)
    model = Model(bound, subcomponents, papers_prior, np.ones(d), classes=classes)
    if micro and prior.in_micro_clusters:
        # Each sweep is much like one more step of k-means.
        held = micro.hold(papers_prior, prior.c0)
        model = replace(model, prior=held, span=micro.span, lloyd_steps=1)

    # Unshuffled subsets may differ from each other.
    shared = min(sampler.shared_burn_in, sampler.burn_in) if settings.partition.shuffle else 0
    starts = pilots.warm_starts(model, shared)
    if starts and settings.model.max_clusters == "auto":
        used = max(start.clusters_used(classes) for start in starts)
        model = replace(model, clusters=min(used, bound))
    scaling = overview.scaling
    return Design(
        model, papers_prior, phi_b, scaling, copies.overall, micro, starts, has_errors, bound
    )


def _extent(team: Team, subsets: list[Subset], d: int) -> Floats:
    """On every rank: each column's least and greatest value."""
    blocks = (each.rows.blocks for each in subsets)
    mine = [[each.min(axis=0).min(axis=1), each.max(axis=0).max(axis=1)] for each in blocks]
    ends = team.gather(np.reshape(np.array(mine, float), (len(subsets), 2, d)))
    return team.on_master(lambda: np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)]))


def _better_errors(team: Team, subsets: list[Subset], d: int) -> Floats:
    """On every rank: the lower quartile of each column's error variances."""
    tables = (to_table(each.errors) for each in subsets if each.errors)
    mine = [np.quantile(error_variances(table, d), 0.25, axis=0) for table in tables]
    gathered = team.gather(np.reshape(mine, (len(subsets), d)))
    return team.on_master(lambda: np.median(gathered, axis=0))
