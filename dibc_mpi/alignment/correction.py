"""A batch's correction: a rising curve for each column, and then a shift for each population.

    z = y + u(y),    y ↦ z + Σ_k w_k(z) δ_k

The weights w_k are the populations' responsibilities under softened Student densities, so the map
has no seam. A population that the template lacks still follows the curves.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.alignment.template import Move, Template
from dibc_mpi.arrays import Array, Floats, Integers

KNOTS = 25  # of a curve: so many that its slope changes little from one to the next
_CURVE_TAIL = 0.001  # the rows at each end of a column that lie beyond the knots
_SHORTEST_CURVE = 1.0  # standard deviations
# Under heavy tails, the way from one population's shift to the next is as wide as the gap between
# them. Gaussians would make it narrower, the further apart they are.
_DEGREES_OF_FREEDOM = 4.0
_SOFTENING = 2.5  # populations six deviations apart then keep some 97% of their own shifts
_ROWS_A_BLOCK = 2048


class Correction(NamedTuple):
    """In standardised units."""

    knots: Floats  # (KNOTS, d), evenly spaced
    curve: Floats  # (KNOTS, d): u at the knots; beyond them it is level
    shifts: Floats  # (populations, d): δ
    floor: Floats  # (d,), as in a Move

    @classmethod
    def like(cls, move: Move, table: Floats, template: Template) -> "Correction":
        """The one that does to this table what the move does."""
        rows = table if len(table) else template.ends
        low, high = np.quantile(rows, [_CURVE_TAIL, 1 - _CURVE_TAIL], axis=0)
        knots = np.linspace(low, np.maximum(high, low + _SHORTEST_CURVE), KNOTS)
        shifts = np.zeros((template.populations, table.shape[1]))
        return cls(knots, move.shift + (move.scale - 1) * knots, shifts, np.asarray(move.floor))

    def bent(self, table: Floats) -> Floats:
        """z. The last axis has the columns."""
        lines = zip(np.moveaxis(table, -1, 0), self.knots.T, self.curve.T, strict=True)
        return table + np.stack([np.interp(*line) for line in lines], axis=-1)

    def on_floor(self, table: Floats) -> Array:
        return table.astype(np.float32) <= self.floor  # that is how the floor was seen

    def floored(self, table: Floats, moved: Floats) -> Floats:
        return np.where(self.on_floor(table), self.floor, np.maximum(moved, self.floor))

    def apply(self, table: Floats, template: Template) -> Floats:
        z, shifts = self.bent(table), self.shifts[template.population[:-1]]
        if shifts.any():
            z += np.einsum("ng,gj->nj", self._weights(table, z, template)[0], shifts)
        return self.floored(table, z)

    def log_slopes(self, table: Floats, template: Template) -> Floats:
        """Over the columns that a row has, they add up to the log of the map's Jacobian."""
        z, present = self.bent(table), ~np.isnan(table)
        step = self.knots[1] - self.knots[0]
        slopes = np.pad(np.diff(self.curve, axis=0) / step, ((1, 1), (0, 0)))
        piece = np.clip(np.nan_to_num((table - self.knots[0]) / step) + 1, 0, KNOTS).astype(int)
        of_curves = np.log1p(np.take_along_axis(slopes, piece, axis=0))
        if not self.shifts.any():
            return of_curves
        weights, steepness = self._weights(table, z, template)
        (mean, precision), pulls = self._gaussians(template), weights * steepness
        gradients, shares = [], []
        for k in range(template.populations):
            own = template.population[:-1] == k
            shares.append(weights[:, own].sum(axis=1))
            pull = np.einsum("ng,gj->nj", pulls[:, own], (mean * precision)[own])
            gradients.append(pull - z * np.einsum("ng,gj->nj", pulls[:, own], precision[own]))
        gradient = np.stack(gradients, axis=1)
        gradient -= np.stack(shares, axis=1)[..., None] * gradient.sum(axis=1, keepdims=True)
        gradient = np.where((present & ~self.on_floor(table))[:, None], gradient, 0.0)
        # By Sylvester's identity, the determinant is one over the populations.
        mixing = np.eye(template.populations) + np.einsum("nkj,lj->nkl", gradient, self.shifts)
        of_shifts = np.linalg.slogdet(mixing)[1] / np.maximum(present.sum(axis=1), 1)
        return of_curves + of_shifts[:, None]

    def _gaussians(self, template: Template) -> tuple[Floats, Floats]:
        """The template's, where this batch has them: their means and precisions."""
        mean = template.mean[:-1] - self.shifts[template.population[:-1]]
        return mean, 1 / template.variance[:-1]

    def _weights(self, table: Floats, z: Floats, template: Template) -> tuple[Floats, Floats]:
        """Of each Gaussian; and how fast its logarithm falls with half the squared distance.

        Not by BLAS, where a row's last bits depend on its place.
        """
        (mean, precision), present = self._gaussians(template), ~np.isnan(z)
        z = np.where(present, np.where(self.on_floor(table), self.floor, z), 0.0)
        terms = np.hstack([mean**2 * precision, -2 * mean * precision, precision])
        squares = _DEGREES_OF_FREEDOM + np.einsum("nj,gj->ng", np.hstack([present, z, z**2]), terms)
        power = _DEGREES_OF_FREEDOM + present.sum(axis=1, keepdims=True)
        logs = np.einsum("nj,gj->ng", present * 1.0, np.log(precision)) - power * np.log(squares)
        logs = (logs / 2 + np.log(template.weight[:-1])) / _SOFTENING
        weights = np.exp(logs - logs.max(axis=1, keepdims=True))
        return weights / weights.sum(axis=1, keepdims=True), power / squares / _SOFTENING


@dataclass(frozen=True)
class Corrections:
    """Those of all the batches, to be used as the samples' Move is."""

    template: Template
    of_batch: list[Correction]
    batch: Integers  # of each sample, or -1 for one that stays where it is

    def apply(self, table: Floats, sample: Array) -> Floats:
        moved = table.astype(float)
        for correction, rows in self._blocks(sample):
            moved[rows] = correction.apply(moved[rows], self.template)
        return moved

    def log_slopes(self, table: Floats, sample: Array) -> Floats:
        slopes = np.zeros(table.shape)
        for correction, rows in self._blocks(sample):
            slopes[rows] = correction.log_slopes(table[rows], self.template)
        return slopes

    def _blocks(self, sample: Array) -> Iterator[tuple[Correction, Integers]]:
        batch = np.append(self.batch, -1)[sample]
        order = np.argsort(batch, kind="stable")
        ends = np.searchsorted(batch[order], np.arange(len(self.of_batch) + 1))
        for correction, first, last in zip(self.of_batch, ends, ends[1:], strict=False):
            for start in range(first, last, _ROWS_A_BLOCK):
                yield correction, order[start : min(start + _ROWS_A_BLOCK, last)]
