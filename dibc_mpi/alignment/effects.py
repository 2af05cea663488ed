"""From each sample's quantiles in each population to its batch's correction.

Like is compared with like. In each population, a linear model gives a sample's quantiles as

    effects of its conditions + effect of its batch + its own deviation,

and the first part is its target. A batch's way to its targets is then split into a smooth curve,
which all populations share, and their own shifts, as far as those exceed what samples vary by.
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

    @property
    def weights(self) -> Floats:
        return self.rows / (self.rows + _EQUAL_NOISE_ROWS)


class Targets(NamedTuple):
    """Where the reference batch has, or would have, each kind of sample."""

    effects: Floats  # (terms, populations, levels, d)
    variance: Floats  # (populations, d): between samples of one kind and batch
    weight: Floats  # (populations,): of the reference's samples


def fit_targets(
    found: Quantiles,
    terms: Floats,
    batch: Integers,
    leading: Array,
    corrections: list[Correction],
    reference: int,
    template: Template,
) -> Targets:
    """`terms` is (samples, terms), with ones first. The quantiles are taken as now corrected."""
    moved = found.values.copy()
    for b, correction in enumerate(corrections):
        own = found.values[batch == b]
        moved[batch == b] = correction.floored(
            own, correction.bent(own) + correction.shifts[:, None]
        )
    others = np.delete(np.arange(len(corrections)), reference)
    design = np.hstack([terms, batch[:, None] == others])
    ridge = np.diag(np.repeat(_RIDGES, [1, terms.shape[1] - 1, len(others)]))
    weights = found.weights * np.where(leading, 1.0, _FOLLOWING * (batch >= 0))[:, None]
    effects, variances = [], []
    for k, usual in enumerate(_SAMPLE_VARIANCE * template.population_variances()):
        weighted, values = design.T * weights[:, k], moved[:, k].reshape(len(moved), -1)
        solver = np.linalg.solve(weighted @ design + ridge, weighted)
        fitted = solver @ values
        residuals = (values - design @ fitted).reshape(moved[:, k].shape).mean(axis=1)
        freedom = (1 - np.einsum("st,ts->s", design, solver))[leading & (weights[:, k] > 0)].sum()
        squares = (weights[:, k] * leading) @ residuals**2
        variances.append((squares + _PRIOR_SAMPLES * usual) / (freedom + _PRIOR_SAMPLES))
        effects.append(fitted[: terms.shape[1]].reshape(-1, *moved.shape[2:]))
    weight = weights[batch == reference].sum(axis=0)
    return Targets(np.stack(effects, axis=1), np.array(variances), weight)


def corrected(
    before: Correction, found: Quantiles, terms: Floats, targets: Targets, template: Template
) -> Correction:
    """From the leading samples of one batch. With nothing to go by, it stays as it was."""
    total = found.weights.sum(axis=0)
    if not (seen := (total > 0) & (targets.weight > 0)).any():
        return before
    share = found.weights[:, seen] / total[seen]
    measured = np.einsum("sk,skqj->kqj", share, found.values[:, seen])
    wanted = np.einsum("kt,tkqj->kqj", share.T @ terms, targets.effects[:, seen])
    noise = (1 / total[seen] + 1 / targets.weight[seen])[:, None]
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
            (noise * targets.variance[seen])[:, j],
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
