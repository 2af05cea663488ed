"""The clusters' weights, centres and spreads from a model of each whole cluster, if one fits.

A Gaussian of the density goes to one cluster whole, so a cluster of many is the mass on one side of
a valley. But tails cross the valley, and more rows do not mend that. A model of the whole cluster
says how much of it lies beyond.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.hierarchy import STORED_MARGINALS
from dibc_mpi.clusters.overlap import Fitness
from dibc_mpi.clusters.shapes import (
    GAUSSIAN,
    SHAPED,
    Grid,
    ShapeChain,
    draw_marginals,
    first_moments,
)
from dibc_mpi.density.design import Design
from dibc_mpi.density.pooled_chain import PooledChain
from dibc_mpi.kernels.accumulation import moments_by_label, pool
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import packed_size, variances
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.pauses import Arrays
from dibc_mpi.parallel.team import Team

_TRIAL_SWEEPS = 20  # in which a model must catch up, and between two looks at its widths
_SHAPING_SWEEPS = 40  # after the trial, in which the hidden scales and places settle
_SHRINKING = 0.05  # of a width in a trial's sweeps, under which it has settled
_MOST_SETTLING_SWEEPS = 300
_KEPT_SWEEPS = 60  # 2.5% of them is over one, so a 95% interval has ends
# A rough model is stopped early: in time, a cluster's nodes would go to mend a neighbour's misfit.
_ROUGH_SWEEPS = 20
_DRAWS = 480  # of the marginals, over all the kept sweeps
_MIXTURES = 4  # of the kept sweeps, whose parameters are kept too
_FIT_MARGIN = 4.0  # standard errors of what more parameters gain by fitting noise
_ROUGHNESS = 0.1  # nats a row and column, by which the shaped model may fall further short
_ENOUGH_ROWS = 16_000  # for the shaped model, whose bias then exceeds its sampling error
_AMPLE_ROWS = 200_000  # likewise for one Gaussian each
_ROWS_A_SHAPE = 100  # that a model needs of the smallest cluster, unless it has them all
# Beyond these rows, or these terms in one row's densities, it would outlast the rest of the fit.
_MOST_ROWS, _MOST_TERMS = 64_000, 50_000
_PLAIN_FIELDS = "fitness", "cluster", "is_shaped"


class WholeModel(NamedTuple):
    marginals: Marginals | None  # on the master
    fitness: Fitness
    mixture: Mixture  # of a few sweeps together
    cluster: Integers  # of each of its Gaussians
    is_shaped: bool

    @property
    def classifier(self) -> Classifier:
        clusters = np.arange(self.cluster.max() + 1)
        return Classifier(self.mixture, Grouping(self.cluster, clusters, np.ones(len(clusters))))

    def to_arrays(self) -> Arrays:
        """On the master."""
        marginals = {f"marginal_{n}": getattr(self.marginals, n) for n in STORED_MARGINALS}
        rest = {n: np.array(getattr(self, n)) for n in _PLAIN_FIELDS}
        return marginals | self.mixture._asdict() | rest

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "WholeModel":
        marginals: list[Any] = [arrays[f"marginal_{name}"] for name in STORED_MARGINALS]
        return cls(
            Marginals(*marginals),
            Fitness(int(arrays["fitness"])),
            Mixture(*(arrays[name] for name in Mixture._fields)),
            arrays["cluster"],
            bool(arrays["is_shaped"]),
        )


def fit_whole_model(
    team: Team,
    seed: int,
    draws: RefinedDraws,
    t: int,
    cluster: Integers,
    design: Design,
    shuffled: bool,
    overlapping: bool,
) -> WholeModel | None:
    """Collective. `cluster` is that of each group of draw t.

    Shapes matter only if the clusters are `overlapping`, and measurement errors hide them. But with
    errors many Gaussians overstate a cluster's spread. So if the largest cluster is a field of some
    other shape, a second try leaves it its own Gaussians.
    """
    team.progress.step("a model of each whole cluster")
    sizes = team.on_master(lambda: np.bincount(cluster, draws.totals[t][:, 0]))
    subsets = _subsets_for(team, _AMPLE_ROWS, sizes, shuffled)
    is_long = sizes.sum() * (subsets - 1) / team.subsets > _AMPLE_ROWS
    if is_long and len(sizes) * packed_size(design.d) > _MOST_TERMS:
        return None
    rows = _Rows.of(team, seed, draws, t, design, subsets)
    clusters, swept = np.arange(cluster.max() + 1), itertools.count(1)
    plain = _Attempt(rows, GAUSSIAN, cluster, clusters, swept)
    is_gaussian, fitness = plain.catches_up(), Fitness.CLOSE
    if overlapping and not design.has_errors:
        some, fitness = _rows_for_shapes(rows, sizes, shuffled), Fitness.ROUGH
        if some and (shaped := _Attempt(some, SHAPED, cluster, clusters, swept)).catches_up():
            if is_close := shaped.is_close():
                shaped.run(_SHAPING_SWEEPS)
            if is_gaussian and not shaped.beats(plain):
                fitness = Fitness.GAUSSIAN
            else:
                return shaped.sample(Fitness.CLOSE if is_close else Fitness.ROUGH)
    is_still = not (overlapping or design.has_errors)
    model = plain.settled().sample(fitness, is_still) if is_gaussian else None
    if model or not (design.has_errors and cluster.any()):
        return model
    team.progress.step("a model of each cluster but the largest")
    in_field = cluster == sizes.argmax()
    owners = np.column_stack([cluster, in_field * np.arange(len(cluster))])
    parts, part = np.unique(owners, axis=0, return_inverse=True)
    plain = _Attempt(rows, GAUSSIAN, part.ravel(), parts[:, 0], itertools.count(1))
    return plain.settled().sample(fitness) if plain.catches_up() else None


@dataclass(frozen=True)
class _Rows:
    """The first few subsets or all, and what one draw of the density says of them."""

    density: PooledChain  # after one sweep of those subsets, and so with their likelihood
    groups: Floats  # on the master: the moments of all rows, in each group of the draw
    seen: Floats  # likewise, of the rows of those subsets
    draws: RefinedDraws
    t: int

    @classmethod
    def of(
        cls, team: Team, seed: int, draws: RefinedDraws, t: int, design: Design, subsets: int
    ) -> "_Rows":
        known = draws.group_class[t]
        groups = seen = draws.totals[t] if team.is_master else np.zeros((len(known), 1))
        mine = [subset for subset in draws.subsets if subset.index < subsets]
        if subsets < team.subsets:
            moments = np.empty((len(mine), len(known), packed_size(design.d)))
            for s, (subset, own) in enumerate(zip(mine, draws.groups, strict=False)):
                moments[s] = moments_by_label(subset.rows_in(t), own[t].astype("u2"), len(known))
            seen = team.reduce_statistics(moments)
        density = PooledChain(team, seed, mine, design, (t, 0, 0), groups, known)
        density.sweep(whole=False)
        return cls(density, groups, seen, draws, t)

    @property
    def count(self) -> float:
        return float(self.seen[:, 0].sum())

    @property
    def share(self) -> float:
        return self.count / self.groups[:, 0].sum()


def _subsets_for(team: Team, rows: int, sizes: Array, shuffled: bool) -> int:
    """How many have that many rows, and enough of each of the clusters of these sizes."""
    share = max(rows / sizes.sum(), _ROWS_A_SHAPE / sizes.min()) if shuffled else 1
    return min(math.ceil(share * team.subsets), team.subsets)


def _rows_for_shapes(rows: _Rows, sizes: Array, shuffled: bool) -> _Rows | None:
    """Those that the shaped model is fitted to, unless it would cost too much."""
    team, design = rows.density.team, rows.density.design
    if len(sizes) * SHAPED.size * packed_size(design.d) > _MOST_TERMS:
        return None
    subsets = _subsets_for(team, _ENOUGH_ROWS, sizes, shuffled)
    if sizes.sum() * subsets / team.subsets > _MOST_ROWS:
        return None
    if subsets == team.subsets:
        return rows
    return _Rows.of(team, rows.density.seed, rows.draws, rows.t, design, subsets)


class _Attempt:
    """A chain with one shape for each `part` of the groups. `cluster` is that of each part.

    `swept` counts the sweeps of all the attempts in one step of the progress.
    """

    def __init__(
        self, rows: _Rows, grid: Grid, part: Integers, cluster: Integers, swept: Iterator[int]
    ) -> None:
        density, self._swept = rows.density, swept
        self._team, self._design = team, design = density.team, density.design
        self._rows, self._part, self._cluster = rows, part, cluster
        each = 1 + 2 * design.d if design.model.prior.diagonal else packed_size(design.d)
        totals = np.empty(0)
        if team.is_master:
            totals = first_moments(grid, rows.groups, part) * rows.share
            self._chance = self._gain_by_chance(len(part) * each * rows.share)  # of the density
            self._sizes = np.bincount(cluster[part], rows.seen[:, 0])
        known = np.repeat(np.where(cluster < rows.draws.classes, cluster, -1), grid.size)
        name = rows.t, 0, grid.size
        self._chain = ShapeChain(
            team, density.seed, density.subsets, design, name, totals, known, grid
        )

    def catches_up(self) -> bool:
        """With the density's many Gaussians, in a trial."""
        chain = self._chain
        self._sweep()
        for left in reversed(range(_TRIAL_SWEEPS - 1)):
            before = chain.log_likelihood
            self._sweep()
            # Gains shrink as a chain settles, so a hopeless one shows itself early.
            if not self._team.on_master(partial(self._fits, left, chain.log_likelihood - before)):
                return False
        return True

    def run(self, sweeps: int) -> None:
        for _ in range(sweeps):
            self._sweep()

    def is_close(self) -> bool:
        return self._team.on_master(lambda: bool(self._shortfall() < self._chance))

    def beats(self, simpler: "_Attempt") -> bool:
        """By more than chance, on this one's rows."""
        chain, d = self._chain, self._design.d
        other = replace(simpler._chain, subsets=chain.subsets)
        other.sweep()
        more = len(self._cluster) * (chain.grid.parameters(d) - other.grid.parameters(d))
        return self._team.share(
            bool(chain.log_likelihood - other.log_likelihood > self._gain_by_chance(more))
        )

    def settled(self) -> "_Attempt":
        """Where errors exceed the spread, each sweep takes off only a little of them."""
        settled = 0 if self._design.has_errors else 2  # runs of sweeps in which nothing shrank
        while settled < 2 and self._chain.sweeps < _MOST_SETTLING_SWEEPS:
            widths = self._log_widths()
            self.run(_TRIAL_SWEEPS)
            shrunk = (widths - self._log_widths()).max() > _SHRINKING
            settled = 0 if self._team.share(bool(shrunk)) else settled + 1
        return self

    def sample(self, fitness: Fitness, is_still: bool = False) -> WholeModel | None:
        """Unless the model ceases to fit. If it `is_still`, sweeps move next to no rows."""
        team, chain, drawn, mixtures = self._team, self._chain, [], []
        rng, is_rough = stream(chain.seed, Purpose.PARAMETERS, 1), fitness is Fitness.ROUGH
        kept = _MIXTURES if is_still else _ROUGH_SWEEPS if is_rough else _KEPT_SWEEPS
        for sweep in range(kept):
            self._sweep()
            if team.is_master:
                moments = chain.nodes, self._of_all_rows()
                drawn.append(draw_marginals(rng, _DRAWS // kept, *moments, self._design))
            if sweep % (kept // _MIXTURES) == 0:
                mixtures.append(chain.mixture_in_order)
        if not team.on_master(self._fits):
            return None
        marginals, is_shaped = None, chain.grid.size > 1
        if is_rough and is_shaped and self.is_close():  # it has caught up since its trial
            fitness = Fitness.CLOSE
        if team.is_master:
            weight, mean, variance = map(np.concatenate, zip(*drawn, strict=True))
            marginals = Marginals(self._cluster, weight, mean, variance, self._design.scaling.scale)
        mixture = Mixture(*map(np.concatenate, zip(*mixtures, strict=True)))
        cluster = np.tile(np.repeat(self._cluster, chain.grid.size), _MIXTURES)
        return WholeModel(marginals, fitness, mixture, cluster, is_shaped)

    def _sweep(self) -> None:
        self._chain.sweep()
        usual = 2 * _TRIAL_SWEEPS + _SHAPING_SWEEPS + _KEPT_SWEEPS
        self._team.progress.update(min(next(self._swept) / usual, 1))

    def _shortfall(self) -> float:
        return self._rows.density.log_likelihood - self._chain.log_likelihood

    def _fits(self, sweeps_left: int = 0, last_gain: float = 0.0) -> bool:
        """At least roughly, if it has a shape."""
        now = np.bincount(self._cluster, self._chain.nodes[:, :, 0].sum(axis=1))
        # A cluster that has halved or doubled is another, as support counts them.
        is_same = (2 * now > self._sizes).all() and (now < 2 * self._sizes).all()
        hoped = sweeps_left * max(last_gain, self._chance)
        roughness = _ROUGHNESS * self._design.d * self._rows.count * (self._chain.grid.size > 1)
        return bool(is_same and self._shortfall() - hoped < self._chance + roughness)

    def _gain_by_chance(self, parameters: float) -> float:
        """What p parameters gain by fitting noise is χ²(p) / 2, with mean and variance p / 2."""
        return (parameters / 2 + _FIT_MARGIN * math.sqrt(parameters / 2)) * self._design.copies

    def _of_all_rows(self) -> Floats:
        """Each part's moments. Rows move between the parts in all subsets as in those it sees."""
        rows, parts, part = self._rows, len(self._cluster), self._part.astype(np.int16)
        moved = self._chain.nodes.sum(axis=1) - pool(rows.seen, part, parts)
        return pool(rows.groups, part, parts) + moved / rows.share

    def _log_widths(self) -> Floats:
        """Of each cluster that is a single Gaussian, and 0 for the others."""
        if not self._team.is_master:
            return np.zeros(1)
        is_single = np.bincount(self._cluster)[self._cluster] == 1
        return is_single * np.log(np.maximum(variances(self._chain.totals), 1e-300)).mean(1) / 2
