"""Alignment: each sample has a shift and a scale in each column, and weights of its own.

    shift_s + scale_s y ~ Σ_k π_sk f_k + π_s0 f_0

The populations f_k are those of one typical sample, the template. A broad f_0 takes the rows of any
population that it lacks. Since π_s is free, a sample with more of one population is not moved.
"""

import math
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.linker import Draw, Linker
from dibc_mpi.density.micro_clusters import (
    MicroClusters,
    micro_cluster_variance,
    most_gaussians,
    spans,
)
from dibc_mpi.errors import InputError
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.sorting import sort_rows
from dibc_mpi.model.moments import means, variances
from dibc_mpi.paper.chain import cluster_rows

FEWEST_ROWS = 30  # of a sample; with fewer its shift is mostly noise
TEMPLATE_GAUSSIANS = 40
ALIGNMENT_ROWS = 3000  # of each sample: its shift is then known to a fiftieth of a deviation
ENDS = (0.01, 0.99)  # quantiles that hardly move when populations change in size
FINEST_MICRO_CLUSTER = 0.01  # of a column's span; finer ones would only fit noise
THINNEST_MICRO_CLUSTER = 0.5  # of a typical one's variance
FADING_SMOOTHING = tuple(0.7**step for step in range(2, 12))  # of a column's variance
STRETCH_GAIN = 0.0025  # nats a row and column: that of a scale of 5%, which splits no cluster
NOVEL_SHARE = 0.02  # of a sample's rows, that are at first taken to be of no known population
ALIGNMENT_PRIOR_ROWS = 10.0
MOST_STRETCH = 3.0  # beyond this a column was not stained, or is not the same measurement
CLEAR_GAIN = 0.1  # nats a row: several times the noise in the fit of ALIGNMENT_ROWS
SETTLED_GAIN = 1e-4  # likewise: the gain of a step of a seventieth of a deviation
ALIGNMENT_STEPS = 60
_SHARE_STEPS = 5  # after so many, a population that a sample lacks has next to no weight


class Move(NamedTuple):
    """y ↦ shift + scale y. Each is (d,), or (samples, d) for many samples."""

    shift: Floats
    scale: Floats
    floor: Floats | float = -math.inf  # where the instrument stops: none leaves it, or passes it

    def apply(self, table: Floats, sample: Array) -> Floats:
        """A row of sample -1 stays where it is."""
        floor = np.asarray(self.floor)[sample]
        moved = np.maximum(self.shift[sample] + self.scale[sample] * table, floor)
        # In float32, since that is how the floor was seen.
        moved = np.where(table.astype(np.float32) <= floor, floor, moved)
        return np.where(sample[:, None] < 0, table, moved)

    def log_slopes(self, table: Floats, sample: Array) -> Floats:
        return np.where(sample[:, None] < 0, 0.0, np.log(self.scale)[sample])


class _Outcome(NamedTuple):
    move: Move
    log_likelihood: float  # of a row
    overlap: float  # Bhattacharyya's, of the sample's weights with the template's

    def is_clearly_better_than(self, other: "_Outcome") -> bool:
        gain = self.log_likelihood - other.log_likelihood
        return gain > CLEAR_GAIN and self.overlap > other.overlap


@dataclass(frozen=True)
class Template:
    """Diagonal Gaussians in standardised units. The last one is f_0."""

    weight: Floats
    mean: Floats
    variance: Floats
    population: Integers
    cell: Floats  # (d,): the variance of a typical micro-cluster; the name is stored
    ends: Floats  # (2, d): the template sample's ENDS
    floor: Floats  # (d,): the least value, if the lower end lies there too; else -∞
    swell: Floats  # (2, d): the move by which its own sample fills a smoothed template

    @classmethod
    def of(cls, rng: np.random.Generator, table: Floats) -> "Template":
        (n, d), span = table.shape, spans(table)
        count = min(most_gaussians(n, d), TEMPLATE_GAUSSIANS)
        label = np.unique(cluster_rows(rng, table / span, count), return_inverse=True)[1]
        moments = moments_by_label(to_rows(table), label.astype(np.uint16), label.max() + 1)
        usual = np.maximum(
            micro_cluster_variance(moments, span), (FINEST_MICRO_CLUSTER * span) ** 2
        )
        population = _populations(table, label, moments, MicroClusters(span, usual, diagonal=True))
        # With this floor, a pile of exact zeros cannot pin a column in place.
        variance = np.maximum(variances(moments), THINNEST_MICRO_CLUSTER * usual)
        ends = np.quantile(table, ENDS, axis=0)
        novel = NOVEL_SHARE
        template = cls(
            np.append((1 - novel) * moments[:, 0] / n, novel),
            np.vstack([means(moments), table.mean(axis=0)]),
            np.vstack([variance, table.var(axis=0) + usual]),
            np.append(population, population.max() + 1),
            usual,
            ends,
            np.where(ends[0] == table.min(axis=0), ends[0], -np.inf),
            np.array([np.zeros(d), np.ones(d)]),
        )
        swollen = template._smoothed(usual)._climb(table, Move(*template.swell), stretch=True).move
        return replace(template, swell=np.array([swollen.shift, swollen.scale]))

    @classmethod
    def in_arrays(cls, arrays: dict[str, Array]) -> "Template":
        return cls(*(arrays[f"alignment/template/{each.name}"] for each in fields(cls)))

    def to_arrays(self) -> dict[str, Array]:
        return {f"alignment/template/{name}": array for name, array in vars(self).items()}

    @property
    def populations(self) -> int:
        """Without f_0, which has this number."""
        return int(self.population[-1])

    def population_variances(self) -> Floats:
        """(populations, d)."""
        share = self.weight * (self.population == np.arange(self.populations)[:, None])
        share /= share.sum(axis=1, keepdims=True)
        return share @ (self.variance + self.mean**2) - (share @ self.mean) ** 2

    def populations_of(self, table: Floats) -> Integers:
        """Each row's likeliest, under the weights that suit these rows."""
        members = self.population[:, None] == np.arange(self.populations + 1)
        usual = shares = self.weight @ members
        likelihood = self._weigh(table, self.weight)[0] @ members / usual
        for _ in range(_SHARE_STEPS):
            shares = (shares * ((1 / (likelihood @ shares)) @ likelihood) + usual) / (
                len(table) + 1
            )
        return (likelihood * shares).argmax(axis=1)

    def align(self, table: Floats) -> Move:
        """Of the optima from a few starts, the nearest, unless a further one explains both more of
        the sample and more of the template. One alone would drag one population onto another.
        """
        d = table.shape[1]
        if len(table) < FEWEST_ROWS:
            return Move(np.zeros(d), np.ones(d), np.full(d, -np.inf))
        ends = np.quantile(table, ENDS, axis=0)
        by_ends = (self.ends - ends).mean(axis=0)
        by_means = self.mean[-1] - table.mean(axis=0)
        starts = [
            np.zeros(d),
            *(self._approach(table, s) for s in (np.zeros(d), by_ends, by_means)),
        ]
        found: list[_Outcome] = []
        for shift in starts:
            outcome = self._climb(table, Move(shift, np.ones(d)), stretch=False)
            if all(((outcome.move.shift - f.move.shift) ** 2 > self.cell / 4).any() for f in found):
                found.append(outcome)
        found.sort(key=lambda each: float(np.linalg.norm(each.move.shift)))
        outcomes = [self._stretched_if_needed(table, each, each.move) for each in found]
        # Peaks that have drawn together are met only from a start that is stretched already.
        scale = np.ptp(self.ends, axis=0) / np.maximum(np.ptp(ends, axis=0), 1e-9)
        scale = np.clip(scale, 1 / MOST_STRETCH, MOST_STRETCH)
        matched = Move((self.ends - scale * ends).mean(axis=0), scale)
        best, *further = *outcomes, self._stretched_if_needed(table, found[0], matched)
        for other in further:
            if other.is_clearly_better_than(best):
                best = other
        return best.move._replace(
            floor=np.where(table.min(axis=0) < self.floor, -np.inf, self.floor)
        )

    def _smoothed(self, variance: Floats) -> "Template":
        return replace(self, variance=self.variance + variance)

    def _approach(self, table: Floats, shift: Floats) -> Floats:
        """Under smoothing that fades, a population feels its like from afar."""
        for smoothing in FADING_SMOOTHING:
            smoothed = self._smoothed(smoothing * self.variance[-1])
            chances = smoothed._weigh(shift + table, self.weight)[0]
            shift = smoothed._best_move(table, chances, stretch=False).shift
        return shift

    def _stretched_if_needed(self, table: Floats, shifted: _Outcome, start: Move) -> _Outcome:
        rough = self._smoothed(self.cell)._climb(table, start, stretch=True)
        fine = self._climb(table, rough.move, stretch=True)
        shift, scale = self.swell
        rough = rough._replace(
            move=Move((rough.move.shift - shift) / scale, rough.move.scale / scale)
        )
        # Where no shift and scale match the shapes, a fine fit gives up on the rows that differ.
        stretched = max(rough, fine, key=lambda each: each.log_likelihood)
        gain = (stretched.log_likelihood - shifted.log_likelihood) / table.shape[1]
        return stretched if gain > STRETCH_GAIN else shifted

    def _climb(self, table: Floats, move: Move, stretch: bool) -> _Outcome:
        """Expectation-maximisation."""
        usual = np.bincount(self.population, self.weight)
        shares, before = usual, -math.inf
        for _ in range(ALIGNMENT_STEPS):
            weight = self.weight * (shares / usual)[self.population]
            chances, fit = self._weigh(move.shift + move.scale * table, weight)
            fit += np.log(move.scale).sum()
            if abs(fit - before) < SETTLED_GAIN:
                break
            move, before = self._best_move(table, chances, stretch), fit
            shares = (np.bincount(self.population, chances.sum(axis=0)) + usual) / (len(table) + 1)
        return _Outcome(move, fit, float(np.sqrt(shares * usual)[:-1].sum()))

    def _weigh(self, table: Floats, weight: Floats) -> tuple[Floats, float]:
        """Each row's chance of each Gaussian, and the mean log density but for a constant."""
        precision = 1 / self.variance
        at_origin = np.log(weight) + (np.log(precision) - self.mean**2 * precision).sum(axis=1) / 2
        logs = (self.mean * precision) @ table.T - precision / 2 @ table.T**2 + at_origin[:, None]
        top = logs.max(axis=0)
        chances = np.exp(np.maximum(logs - top, -50))
        total = chances.sum(axis=0)
        return (chances / total).T, float((top + np.log(total)).mean())

    def _best_move(self, table: Floats, chances: Floats, stretch: bool) -> Move:
        """Maximises n log a - Σ r (b + a y - μ)² / 2σ² in each column: a quadratic in a.

        Both have a prior, at a = 1 and b = 0, of the weight of a few rows.
        """
        precision, prior = 1 / self.variance[:-1], ALIGNMENT_PRIOR_ROWS
        chances = chances[:, :-1]  # rows of no known population have no say
        w, pull = chances @ precision, chances @ (precision * self.mean[:-1])
        total, y, mu = w.sum(axis=0) + 1 / self.variance[-1], (w * table).sum(axis=0), pull.sum(0)
        if not stretch:
            return Move((mu - y) / total, np.ones(len(total)))
        yy = (w * table**2).sum(axis=0) - y**2 / total + prior
        ymu = (pull * table).sum(axis=0) - y * mu / total
        scale = (ymu + np.sqrt(ymu**2 + 4 * yy * (chances.sum() + prior))) / (2 * yy)
        scale = np.clip(scale, 1 / MOST_STRETCH, MOST_STRETCH)
        return Move((mu - scale * y) / total, scale)


def _populations(table: Floats, label: Integers, moments: Floats, micro: MicroClusters) -> Integers:
    """Free weights for single Gaussians could pass a shift off as a change in abundance."""
    rows = sort_rows([[(to_rows(table), label.astype(np.uint16))]], len(moments), table.shape[1])
    linker = Linker([Draw(moments, np.full(len(moments), -1))], micro, 1)
    while not linker.finished:
        histograms, shell_counts = linker.questions().counts_of(rows)
        linker.answer(histograms.astype(float), shell_counts.astype(float))
    return linker.linked()[0].tree().standard_cut()


def most_typical(quantiles: Floats, rows: Integers, merit: Integers) -> int:
    """Of those of highest merit that are not among the smaller half, the nearest to all others."""
    if rows.max() < FEWEST_ROWS:
        raise InputError(
            f"samples.align needs samples of {FEWEST_ROWS} distinct rows or more, and "
            f"the largest has {rows.max()}. Check input.sample, or set samples.align to false."
        )
    eligible = (rows >= FEWEST_ROWS) & (merit == merit[rows >= FEWEST_ROWS].max())
    candidates = np.flatnonzero(eligible & (rows >= np.median(rows[eligible])))
    distances = [np.abs(quantiles[rows > 0] - quantiles[s]).sum() for s in candidates]
    return int(candidates[np.argmin(distances)])


@dataclass(frozen=True)
class Alignment:
    """In standardised units."""

    template: Template
    moves: Move  # of the fitted samples

    def to_arrays(self) -> dict[str, Array]:
        moves = {f"alignment/{name}": array for name, array in self.moves._asdict().items()}
        return self.template.to_arrays() | moves

    @classmethod
    def in_arrays(cls, arrays: dict[str, Array]) -> "Alignment | None":
        """A result's, if its samples were aligned."""
        if "alignment/shift" not in arrays:
            return None
        moves = (arrays[f"alignment/{name}"] for name in Move._fields)
        return cls(Template.in_arrays(arrays), Move(*moves))
