"""The clusters' weights, centres and spreads from a model of each whole cluster, if one fits.

A Gaussian of the density goes to one cluster whole, so a cluster of many is the mass on one side of
a valley. But tails cross the valley, and more rows do not mend that. A model of the whole cluster
says how much of it lies beyond. It never sets a label.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.overlap import GAUSSIAN_LEEWAY, MODEL_LEEWAY
from dibc_mpi.clusters.shapes import GAUSSIAN, SHAPED, Grid, ShapeChain, first_moments
from dibc_mpi.density.design import Design
from dibc_mpi.density.pooled_chain import PooledChain
from dibc_mpi.kernels.accumulation import moments_by_label, pool
from dibc_mpi.model.moments import covariances, means, packed_size, variances
from dibc_mpi.model.posterior import diagonals
from dibc_mpi.model.scaling import VARIANCE_FLOOR
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.team import Team

_TRIAL_SWEEPS = 20  # in which a model must catch up, and between two looks at its widths
_SHAPING_SWEEPS = 60  # in which the hidden scales and places settle
_SHRINKING = 0.05  # of a width in a trial's sweeps, under which it has settled
_KEPT_SWEEPS = 60  # 2.5% of them is over one, so a 95% interval has ends
_DRAWS_A_SWEEP = 8
_OPINIONS = 10  # of the kept sweeps, whose labels are kept too
_FIT_MARGIN = 4.0  # standard errors of what more parameters gain by fitting noise
_SHAPE_TOLERANCE = 0.1  # nats a row and column by which the shaped model may fall short
_ENOUGH_ROWS = 16_000  # for the shaped model, whose bias then exceeds its sampling error
_ROWS_A_SHAPE = 100  # that it needs of the smallest cluster, unless it has them all
# Beyond these rows, or these terms in one row's densities, it would outlast the rest of the fit.
_MOST_ROWS, _MOST_TERMS = 64_000, 50_000


class WholeModel(NamedTuple):
    marginals: Marginals | None  # on the master
    leeway: float  # see `overlap`
    subsets: list[Subset]  # those of this rank that it was fitted to
    opinions: list[Array]  # for each of those, (sweeps, rows): the cluster of each row


def fit_whole_model(
    team: Team,
    seed: int,
    draws: RefinedDraws,
    t: int,
    cluster: Integers,
    design: Design,
    most_sweeps: int,
    shuffled: bool,
    overlapping: bool,
) -> WholeModel | None:
    """Collective. `cluster` is that of each group of draw t.

    Shapes matter only if the clusters are `overlapping`, and measurement errors hide them. But with
    errors many Gaussians overstate a cluster's spread. So if the largest cluster is a field of some
    other shape, a second try leaves it its own Gaussians.
    """
    team.progress.step("a model of each whole cluster")
    rows = _Rows.of(team, seed, draws, t, design, team.subsets)
    clusters = np.arange(cluster.max() + 1)
    plain = _Attempt(rows, GAUSSIAN, cluster, clusters)
    is_gaussian, leeway = plain.catches_up(), MODEL_LEEWAY
    if overlapping and not design.has_errors:
        subsets = team.on_master(lambda: _subsets_for_shapes(rows, cluster, shuffled))
        some = _Rows.of(team, seed, draws, t, design, subsets) if 0 < subsets < team.subsets else rows
        if subsets and (shaped := _Attempt(some, SHAPED, cluster, clusters)).catches_up():
            if is_gaussian and not shaped.beats(plain):
                leeway = GAUSSIAN_LEEWAY
            else:
                return shaped.sample(_SHAPING_SWEEPS, leeway)
    model = plain.sample(plain.settle(most_sweeps), leeway) if is_gaussian else None
    if model or not (design.has_errors and cluster.any()):
        return model
    team.progress.step("a model of each cluster but the largest")
    in_field = cluster == team.on_master(lambda: np.bincount(cluster, rows.groups[:, 0]).argmax())
    owners = np.column_stack([cluster, in_field * np.arange(len(cluster))])
    parts, part = np.unique(owners, axis=0, return_inverse=True)
    plain = _Attempt(rows, GAUSSIAN, part.ravel(), parts[:, 0])
    return plain.sample(plain.settle(most_sweeps), leeway) if plain.catches_up() else None


@dataclass(frozen=True)
class _Rows:
    """The first few subsets or all, and what one draw of the density says of them."""

    density: PooledChain  # after one sweep of those subsets, and so with their likelihood
    groups: Floats  # on the master: the moments of all rows, in each group of the draw
    seen: Floats  # likewise, of the rows of those subsets
    classes: int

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
                moments[s] = moments_by_label(subset.rows, own[t].astype(np.uint16), len(known))
            seen = team.reduce_statistics(moments)
        density = PooledChain(team, seed, mine, design, (t, 0, 0), groups, known)
        density.sweep(whole=False)
        return cls(density, groups, seen, draws.classes)

    @property
    def count(self) -> float:
        return float(self.seen[:, 0].sum())


def _subsets_for_shapes(rows: _Rows, cluster: Integers, shuffled: bool) -> int:
    """How many the shaped model is fitted to, or 0 if it would cost too much."""
    sizes, subsets = np.bincount(cluster, rows.groups[:, 0]), rows.density.team.subsets
    share = max(_ENOUGH_ROWS / sizes.sum(), _ROWS_A_SHAPE / sizes.min()) if shuffled else 1
    needed = min(math.ceil(share * subsets), subsets)
    terms = len(sizes) * SHAPED.size * packed_size(rows.density.design.d)
    return needed * bool(terms <= _MOST_TERMS and sizes.sum() * needed / subsets <= _MOST_ROWS)


class _Attempt:
    """A chain with one shape for each `part` of the groups. `cluster` is that of each part."""

    def __init__(self, rows: _Rows, grid: Grid, part: Integers, cluster: Integers) -> None:
        density = rows.density
        self._team, self._design = team, design = density.team, density.design
        self._rows, self._part, self._cluster = rows, part, cluster
        totals = np.empty(0)
        if team.is_master:
            totals = np.vstack(first_moments(grid, rows.groups, part))
            totals *= rows.count / totals[:, 0].sum()
            self._sizes = np.bincount(cluster[part], rows.seen[:, 0])
        known = np.repeat(np.where(cluster < rows.classes, cluster, -1), grid.size)
        name = *density.name[:2], grid.size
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

    def beats(self, simpler: "_Attempt") -> bool:
        """By more than chance, on this one's rows."""
        chain, d = self._chain, self._design.d
        other = replace(simpler._chain, subsets=chain.subsets)
        other.sweep()
        more = len(self._cluster) * (chain.grid.parameters(d) - other.grid.parameters(d))
        return self._team.share(
            bool(chain.log_likelihood - other.log_likelihood > self._gain_by_chance(more))
        )

    def settle(self, most_sweeps: int) -> int:
        """Where errors exceed the spread, each sweep takes off only a little of them."""
        settled = 0 if self._design.has_errors else 2  # runs of sweeps in which nothing shrank
        while settled < 2 and self._chain.sweeps < most_sweeps:
            widths = self._log_widths()
            for _ in range(_TRIAL_SWEEPS):
                self._sweep()
            shrunk = (widths - self._log_widths()).max() > _SHRINKING
            settled = 0 if self._team.share(bool(shrunk)) else settled + 1
        return self._chain.sweeps

    def sample(self, burn_in: int, leeway: float) -> WholeModel | None:
        """Unless the model ceases to fit."""
        team, chain, drawn, labels = self._team, self._chain, [], []
        rng = stream(chain.seed, Purpose.PARAMETERS, 1)
        while chain.sweeps < burn_in:
            self._sweep()
        for sweep in range(_KEPT_SWEEPS):
            self._sweep()
            if team.is_master:
                drawn.append(draw_marginals(rng, chain.nodes, self._unseen(), self._design))
            if sweep % (_KEPT_SWEEPS // _OPINIONS) == 0:
                cluster = self._cluster.astype(np.uint16)
                labels.append([cluster[parts] for parts in chain.clusters_of_rows])
        if not team.on_master(self._fits):
            return None
        marginals = None
        if team.is_master:
            weight, mean, variance = map(np.concatenate, zip(*drawn, strict=True))
            marginals = Marginals(self._cluster, weight, mean, variance, self._design.scaling.scale)
        opinions = [np.array(each) for each in zip(*labels, strict=True)]
        return WholeModel(marginals, leeway, chain.subsets, opinions)

    def _sweep(self) -> None:
        self._chain.sweep()
        self._team.progress.update(min(self._chain.sweeps / (_SHAPING_SWEEPS + _KEPT_SWEEPS), 1))

    def _fits(self, sweeps_left: int = 0, last_gain: float = 0.0) -> bool:
        chain, d = self._chain, self._design.d
        now = np.bincount(self._cluster, chain.nodes[:, :, 0].sum(axis=1))
        # A cluster that has halved or doubled is another, as support counts them.
        is_same = (2 * now >= self._sizes).all() and (now <= 2 * self._sizes).all()
        each = 1 + 2 * d if self._design.model.prior.diagonal else packed_size(d)
        allowed = self._gain_by_chance(len(self._part) * each)
        hoped = sweeps_left * max(last_gain, allowed)
        if chain.grid.size > 1:
            allowed += _SHAPE_TOLERANCE * d * self._rows.count
        shortfall = self._rows.density.log_likelihood - chain.log_likelihood
        return bool(is_same and shortfall - hoped < allowed)

    def _gain_by_chance(self, parameters: int) -> float:
        """What p parameters gain by fitting noise is χ²(p) / 2, with mean and variance p / 2."""
        return (parameters / 2 + _FIT_MARGIN * math.sqrt(parameters / 2)) * self._design.copies

    def _unseen(self) -> Floats:
        """What it takes to make each part's moments those of all the rows.

        The model moves some of its rows between clusters, and as many move in the other subsets.
        """
        rows, parts, part = self._rows, len(self._cluster), self._part.astype(np.int16)
        moved = self._chain.nodes.sum(axis=1) - pool(rows.seen, part, parts)
        others = rows.groups - rows.seen
        return pool(others, part, parts) + moved * others[:, 0].sum() / rows.count

    def _log_widths(self) -> Floats:
        """Of each cluster that is a single Gaussian, and 0 for the others."""
        if not self._team.is_master:
            return np.zeros(1)
        is_single = np.bincount(self._cluster)[self._cluster] == 1
        return is_single * np.log(np.maximum(variances(self._chain.totals), 1e-300)).mean(1) / 2


def draw_marginals(
    rng: np.random.Generator, nodes: Floats, unseen: Floats, design: Design
) -> tuple[Floats, Floats, Floats]:
    """Draws of each part's weight, mean and variances in the user's units, given its rows.

    A variance is less sure where the tails are heavy, and the nodes give their kurtosis.
    """
    unmixing = np.linalg.inv(design.metric.mixing) if design.metric else np.eye(design.d)

    def in_columns(moments: Floats) -> tuple[Floats, Floats]:
        variance = diagonals(unmixing.T @ covariances(moments) @ unmixing)
        return means(moments) @ unmixing, np.maximum(variance, 0) + VARIANCE_FLOOR

    seen = nodes.sum(axis=1)
    (mean, variance), (centres, within) = in_columns(seen), in_columns(nodes)
    share, apart = nodes[:, :, :1] / np.maximum(seen[:, None, :1], 1), (centres - mean[:, None]) ** 2
    kurtosis = (share * (3 * within**2 + 6 * within * apart + apart**2)).sum(axis=1) / variance**2

    whole = seen + unseen
    (mean, variance), count = in_columns(whole), np.maximum(whole[:, :1], 0) / design.copies
    rows, shape = np.maximum(count, 1), (_DRAWS_A_SWEEP, *mean.shape)
    degrees = 2 * rows / np.maximum(kurtosis - 1, 2) + 2
    variance = variance * degrees / rng.chisquare(degrees, shape)
    mean = mean + np.sqrt(variance / rows) * rng.standard_normal(shape)
    weight, scaling = rng.gamma(count[:, 0], size=shape[:2]), design.scaling
    weight /= weight.sum(axis=1, keepdims=True)
    return weight, scaling.restore(mean), variance * scaling.scale**2
