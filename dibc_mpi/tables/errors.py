"""The columns of `input.errors`, so that any rank can read the errors of its own rows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.tables.columns import Numbers


class RowErrors(NamedTuple):
    """In the units of the table, before any transform."""

    deviations: Floats  # (n, d)
    correlations: Floats | None  # (n, d (d - 1) / 2): below the diagonal, row by row


@dataclass(frozen=True)
class ErrorColumns:
    deviations: Numbers
    of: tuple[int, ...]  # the fitted column that each of those is the error of
    units: tuple[float, ...]  # of each, in those of its column
    correlations: Numbers | None
    pairs: tuple[tuple[int, int], ...]  # the two fitted columns of each, the later first
    on_the_sky: tuple[int, int] | None  # a longitude whose error is an arc, and its latitude

    def read(self, start: int, stop: int, values: Floats) -> RowErrors:
        """`values` are those rows of the table."""
        n, d = values.shape
        deviations = np.zeros((n, d))
        deviations[:, self.of] = self.deviations.read(start, stop) * self.units
        if self.on_the_sky:
            longitude, latitude = self.on_the_sky
            deviations[:, longitude] /= np.abs(
                np.cos(np.radians(np.nan_to_num(values[:, latitude])))
            )
        if not self.correlations:
            return RowErrors(deviations, None)
        correlations = np.zeros((n, d * (d - 1) // 2))
        places = [i * (i - 1) // 2 + j for i, j in self.pairs]
        correlations[:, places] = self.correlations.read(start, stop)
        return RowErrors(deviations, correlations)
