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


def as_deviations(given: Floats, power: int) -> Floats:
    """An inverse variance of 0 says that nothing was measured. A negative error stays negative."""
    if power == 1:
        return given
    roots = np.sign(given) * np.sqrt(np.abs(given))
    return roots if power == 2 else 1 / np.where(roots == 0, np.nan, roots)


@dataclass(frozen=True)
class Velocities:
    numbers: Numbers  # the radial velocities, and perhaps their errors
    unit: float  # in km/s
    power: int = 1  # of the standard deviation that the errors' column holds
    error_unit: float = 1.0  # of that deviation, in those of the velocities

    def read(self, start: int, stop: int) -> Floats:
        """(n, 2), in km/s."""
        stored = self.numbers.read(start, stop)
        errors = as_deviations(stored[:, -1], self.power) * self.error_unit
        return (
            self.unit
            * np.c_[stored[:, 0], errors if stored.shape[1] > 1 else np.zeros(len(errors))]
        )


@dataclass(frozen=True)
class ErrorColumns:
    deviations: Numbers
    of: tuple[int, ...]  # the fitted column of each; one may have a lower and an upper error
    powers: tuple[int, ...]  # of the standard deviation that each holds: 1, 2 or -2
    units: tuple[float, ...]  # of that deviation, in those of its column
    correlations: Numbers | None
    pairs: tuple[tuple[int, int], ...]  # the two fitted columns of each, the later first
    on_the_sky: tuple[int, int] | None  # a longitude whose error is an arc, and its latitude

    @property
    def names(self) -> dict[int, str]:
        """By fitted column."""
        sources = list(zip(self.of, self.deviations.columns, strict=True))
        return {at: " or ".join(name for of, name in sources if of == at) for at in self.of}

    def read_deviations(self, start: int, stop: int, values: Floats) -> Floats:
        """`values` are those rows of the table."""
        deviations, stored = np.zeros(values.shape), self.deviations.read(start, stop)
        for at, given, power, unit in zip(self.of, stored.T, self.powers, self.units, strict=True):
            sides = self.of.count(at)  # a lower error is often written with a minus sign
            deviations[:, at] += as_deviations(np.abs(given) if sides > 1 else given, power) * (
                unit / sides
            )
        if self.on_the_sky:
            longitude, latitude = self.on_the_sky
            deviations[:, longitude] /= np.abs(
                np.cos(np.radians(np.nan_to_num(values[:, latitude])))
            )
        return deviations

    def read(self, start: int, stop: int, values: Floats) -> RowErrors:
        (n, d), deviations = values.shape, self.read_deviations(start, stop, values)
        if not self.correlations:
            return RowErrors(deviations, None)
        correlations = np.zeros((n, d * (d - 1) // 2))
        places = [i * (i - 1) // 2 + j for i, j in self.pairs]
        correlations[:, places] = self.correlations.read(start, stop)
        return RowErrors(deviations, correlations)
