"""Standardised columns: the units in which every stage works."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats

_COLLINEAR = 1e-10  # the unexplained share of a column's variance that is only rounding
_FENCE_SPANS = 3.0  # 11.5 standard deviations for a Gaussian: no ordinary tail reaches it
BULK_QUANTILES = (0.05, 0.95)


@dataclass(frozen=True)
class Scaling:
    centre: Floats
    scale: Floats

    def standardize(self, values: Floats, limit: float) -> Floats:
        """Clipped at ±limit, so that no wild value overflows the kernels' float32."""
        with np.errstate(over="ignore"):
            return np.clip((values - self.centre) / self.scale, -limit, limit)

    def restore(self, standardized: Array) -> Floats:
        return standardized * self.scale + self.centre


def fences(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Where the bulk of each column ends, given each subset's BULK_QUANTILES."""
    low, high = np.quantile(low, 0.1, axis=0), np.quantile(high, 0.9, axis=0)
    reach = np.where(high > low, _FENCE_SPANS * (high - low), np.inf)
    return low - reach, high + reach


def independent_columns(correlation: Floats) -> list[int]:
    """The columns that are not linear functions of earlier ones."""
    rest, kept = correlation.copy(), []
    for j in range(len(rest)):
        if rest[j, j] > _COLLINEAR:
            kept.append(j)
            rest -= np.outer(rest[:, j], rest[j]) / rest[j, j]
    return kept
