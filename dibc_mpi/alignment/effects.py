"""From each sample's quantiles in each population to its batch's correction.

Like is compared with like. In each population, a linear model gives a sample's quantiles as

    effects of its conditions and its donor + effect of its batch + its own deviation,

and the first part is its target. Donors are random effects, so one that is in several batches says
more of them than those that are not. A batch's way to its targets is then split into a smooth
curve, which all populations share, and their own shifts, as far as those exceed their errors.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.alignment.correction import KNOTS, Correction
from dibc_mpi.alignment.template import MOST_STRETCH, Template
from dibc_mpi.arrays import Array, Floats, Integers

LEVELS = np.linspace(0.1, 0.9, 5)
_FEWEST_IN_POPULATION = 8  # rows of a sample; with fewer, the outer quantiles are its extremes
_EQUAL_NOISE_ROWS = 50  # with so many, counting moves a median as much as samples differ
_SAMPLE_VARIANCE = np.pi / 2 / _EQUAL_NOISE_ROWS  # which is this, of a population's own variance
_PRIOR_SAMPLES = 2.0  # the weight of that value, against the variance that the samples show
_FOLLOWING = 1e-4  # the weight of a sample beside an anchor: it only fills what anchors leave open
# On the intercept, the other terms and the batches. What the data leave open goes to the earlier.
_RIDGES = 1e-12, 1e-8, 1e-6
_DONOR_VARIANCE = 10.0  # over that between one donor's samples
_CURVATURE, _SLOPE, _HEIGHT = 0.3, 0.5, 3.0  # prior deviations of u'', u' and u, in a unit's length
_REWEIGHTINGS = 4


class Quantiles(NamedTuple):
    """Of each sample, as measured."""

    rows: Floats  # (samples, populations)
    values: Floats  # (samples, populations, levels, d)

    @classmethod
    def room(cls, samples: int, template: Template) -> "Quantiles":
        shape = samples, template.populations
        return cls(np.zeros(shape), np.zeros((*shape, len(LEVELS), len(template.cell))))

    @staticmethod
    def of_sample(table: Floats, population: Integers, count: int) -> tuple[Floats, Floats]:
        rows, values = np.zeros(count), np.zeros((count, len(LEVELS), table.shape[1]))
        for k in range(count):
            if len(own := table[population == k]) >= _FEWEST_IN_POPULATION:
                rows[k] = len(own)
                values[k] = np.quantile(own, LEVELS, axis=0, method="median_unbiased")
        return rows, values

    def take(self, samples: Array) -> "Quantiles":
        return Quantiles(self.rows[samples], self.values[samples])

    @property
    def weights(self) -> Floats:
        return self.rows / (self.rows + _EQUAL_NOISE_ROWS)


class Targets(NamedTuple):
    """Where the reference batch has, or would have, each kind of sample."""

    effects: Floats  # (terms, populations, levels, d)
    variance: Floats  # (populations, d): between samples of one kind and batch
    weight: Floats  # (populations,): of the reference's samples


class Aim(NamedTuple):
    """Of the leading samples of one batch."""

    values: Floats  # (samples, populations, levels, d): their targets
    doubt: Floats  # (populations,): the variance of the batch's effect, over `variance`
    variance: Floats  # (populations, d): of a sample's own deviation

    @classmethod
    def of_new(cls, found: Quantiles, terms: Floats, targets: Targets) -> "Aim":
        """For a batch that is compared with the reference alone."""
        with np.errstate(divide="ignore"):
            doubt = 1 / found.weights.sum(axis=0) + 1 / targets.weight
        return cls(np.tensordot(terms, targets.effects, 1), doubt, targets.variance)


def fit_targets(
    found: Quantiles,
    terms: Floats,
    donors: Floats,
    batch: Integers,
    leading: Array,
    corrections: list[Correction],
    reference: int,
    template: Template,
) -> tuple[Targets, list[Aim]]:
    """Also each batch's aim. The quantiles are taken as now corrected.

    `terms` is (samples, terms), with ones first, and `donors` is (samples, donors).
    """
    moved = found.values.copy()
    for b, correction in enumerate(corrections):
        own = found.values[batch == b]
        moved[batch == b] = correction.floored(
            own, correction.bent(own) + correction.shifts[:, None]
        )
    others = np.delete(np.arange(len(corrections)), reference)
    kinds = np.hstack([donors, terms])
    design = np.hstack([kinds, batch[:, None] == others])
    counts = donors.shape[1], 1, terms.shape[1] - 1, len(others)
    ridge = np.diag(np.repeat([1 / _DONOR_VARIANCE, *_RIDGES], counts))
    weights = found.weights * np.where(leading, 1.0, _FOLLOWING * (batch >= 0))[:, None]
    effects, variances, doubts = [], [], np.zeros((len(corrections), template.populations))
    for k, usual in enumerate(_SAMPLE_VARIANCE * template.population_variances()):
        weighted, values = design.T * weights[:, k], moved[:, k].reshape(len(moved), -1)
        of_batches = np.eye(len(ridge))[:, -len(others) :]
        solved = np.linalg.solve(weighted @ design + ridge, np.hstack([weighted, of_batches]))
        solver, covariance = np.hsplit(solved, [len(batch)])
        doubts[others, k] = covariance[-len(others) :].diagonal()
        fitted = solver @ values
        residuals = (values - design @ fitted).reshape(moved[:, k].shape).mean(axis=1)
        freedom = (1 - np.einsum("st,ts->s", design, solver))[leading & (weights[:, k] > 0)].sum()
        squares = (weights[:, k] * leading) @ residuals**2
        variances.append((squares + _PRIOR_SAMPLES * usual) / (freedom + _PRIOR_SAMPLES))
        effects.append(fitted[: kinds.shape[1]].reshape(-1, *moved.shape[2:]))
    weight = weights[batch == reference].sum(axis=0)
    of_kinds, variance = np.stack(effects, axis=1), np.array(variances)
    doubts[:, weight == 0] = np.inf
    aims = [
        Aim(np.tensordot(kinds[leading & (batch == b)], of_kinds, 1), doubt, variance)
        for b, doubt in enumerate(doubts)
    ]
    return Targets(of_kinds[donors.shape[1] :], variance, weight), aims


def corrected(before: Correction, found: Quantiles, aim: Aim, template: Template) -> Correction:
    """From the leading samples of one batch. With nothing to go by, it stays as it was."""
    total = found.weights.sum(axis=0)
    if not (seen := (total > 0) & np.isfinite(aim.doubt)).any():
        return before
    share = found.weights[:, seen] / total[seen]
    measured = np.einsum("sk,skqj->kqj", share, found.values[:, seen])
    wanted = np.einsum("sk,skqj->kqj", share, aim.values[:, seen])
    noise = aim.doubt[seen, None]
    spread = template.population_variances()[seen]
    # A value on the floor stays there, and of the targets there only the last says where to go.
    above = ~before.on_floor(wanted - np.sqrt(_SAMPLE_VARIANCE * spread)[:, None])
    telling = ~before.on_floor(measured) & np.append(above[:, 1:], above[:, :1] | True, axis=1)
    precision = telling / (noise * _SAMPLE_VARIANCE * spread)[:, None]
    curve, shifts = np.empty_like(before.curve), np.zeros_like(before.shifts)
    for j, knots in enumerate(before.knots.T):
        curve[:, j], shifts[seen, j] = curve_and_shifts(
            knots,
            measured[..., j],
            wanted[..., j],
            precision[..., j],
            (noise * aim.variance[seen])[:, j],
        )
    return before._replace(curve=curve, shifts=shifts)


def curve_and_shifts(
    knots: Floats, measured: Floats, wanted: Floats, precision: Floats, noise: Floats
) -> tuple[Floats, Floats]:
    """In one column: wanted - measured = u(measured) + δ_k + e_k + ε, for (populations, levels).

    u is a penalised spline. e_k has the variance `noise`, and ε that `precision`. The variance of
    each δ_k is taken from its own size, so that a small one vanishes and a large one stays whole.
    """
    count, step = len(measured), knots[1] - knots[0]
    places = np.clip(measured.ravel(), knots[0], knots[-1])
    spline = np.maximum(1 - np.abs(places[:, None] - knots) / step, 0)
    design = np.hstack([spline, np.eye(count).repeat(measured.shape[1], axis=0)])
    weighted, way = design.T * precision.ravel(), (wanted - measured).ravel()
    normal = weighted @ design
    for order, deviation in enumerate((_HEIGHT, _SLOPE, _CURVATURE)):
        derivative = np.diff(np.eye(KNOTS), order, axis=0) / step**order
        normal[:KNOTS, :KNOTS] += derivative.T @ derivative * step / deviation**2
    variance = 2 * noise
    for _ in range(_REWEIGHTINGS):
        prior = np.diag(np.append(np.zeros(KNOTS), 1 / variance))
        curve, offsets = np.split(np.linalg.solve(normal + prior, weighted @ way), [KNOTS])
        variance = noise + offsets**2
    rises = np.clip(np.diff(curve), (1 / MOST_STRETCH - 1) * step, (MOST_STRETCH - 1) * step)
    rising = np.append(0, np.cumsum(rises))
    lost = (spline @ (curve - rising)).reshape(measured.shape)
    level = np.average(lost, weights=precision) if precision.any() else 0.0
    offsets += ((lost - level) * precision).sum(axis=1) / (precision.sum(axis=1) + 1 / variance)
    return rising + level, offsets * (1 - noise / np.maximum(offsets**2, noise))
