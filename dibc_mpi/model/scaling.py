"""Standardised columns: the units in which every stage works."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats

# In standardised units: far below any real spread, and above the rounding of float32 rows.
VARIANCE_FLOOR = 1e-8


FARTHEST = 1e4  # standard deviations; the squares of larger values would drown the others' digits


_COLLINEAR = 1e-10  # the unexplained share of a column's variance that is only rounding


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


def independent_columns(correlation: Floats) -> list[int]:
    """The columns that are not linear functions of earlier ones."""
    rest, kept = correlation.copy(), []
    for j in range(len(rest)):
        if rest[j, j] > _COLLINEAR:
            kept.append(j)
            rest -= np.outer(rest[:, j], rest[j]) / rest[j, j]
    return kept
