"""A spillover matrix on the channels of a file, and what the file's events say of it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.numbers import addresses_in, sample_rows
from dibc_mpi.prepare.cytometry.channels import is_compensated_copy, isotope, split_pulse, words
from dibc_mpi.prepare.transforms.scales import noise_width
from dibc_mpi.readers.sheet import Column, Matrix, Sheet
from dibc_mpi.tables.names import fold

_MAX_CONDITION = 1e12
_NEGLIGIBLE, _STRONG = 1e-4, 0.05  # spillover
_BRIGHTEST_SHARE, _FEWEST_BRIGHT = 0.05, 20


class Unusable(Exception):
    """Why a matrix does not suit a file, as a clause."""


@dataclass(frozen=True)
class Spillover:
    """observed = true @ matrix, over these columns of the sheet."""

    sheet: Sheet
    columns: list[Column]
    matrix: Floats

    @classmethod
    def place(cls, matrix: Matrix, sheet: Sheet) -> "Spillover":
        """A detector that the file lacks is dropped if no dye spills from it."""
        found = [_channel(name, sheet) for name in matrix.detectors]
        spills = np.abs(matrix.values - np.eye(len(found))).max(axis=1) > 0
        for at, (name, column) in enumerate(zip(matrix.detectors, found, strict=True)):
            repeated = column and any(column is other for other in found[:at])
            if repeated or (not column and (spills[at] or not any(found))):
                raise Unusable(name)
        there = [at for at, column in enumerate(found) if column]
        return cls(sheet, list(filter(None, found)), matrix.values[np.ix_(there, there)])

    @classmethod
    def own(cls, sheet: Sheet) -> "Spillover | None":
        if sheet.spillover_fault:
            raise Unusable(sheet.spillover_fault)
        if not (matrix := sheet.spillover):
            return None
        if is_singular(matrix.values):
            raise Unusable("its spillover matrix has no inverse")
        if np.allclose(matrix.values.diagonal(), 100, rtol=1e-3):
            matrix = Matrix(matrix.detectors, matrix.values / 100)
        try:
            return cls.place(matrix, sheet)
        except Unusable as name:
            problem = f"{str(name)!r} in its spillover matrix is no channel, or is there twice"
            raise Unusable(problem) from None

    @property
    def spills(self) -> bool:
        return bool(np.abs(self.matrix - np.eye(len(self.matrix))).max() > _NEGLIGIBLE)

    @property
    def is_on_compensated_copies(self) -> bool:
        return any(is_compensated_copy(column.name) for column in self.columns)

    def events(self) -> Floats:
        addresses = addresses_in(self.sheet, self.columns)
        if not addresses[0].rows:
            return np.empty((0, len(addresses)))
        return sample_rows(addresses).reshape(-1, len(addresses))


def is_singular(values: Floats) -> bool:
    return not np.isfinite(values).all() or np.linalg.cond(values) > _MAX_CONDITION


def channel_key(name: str) -> str:
    """FlowJo writes FITC-A :: CD4, and R turns FITC-A into FITC.A."""
    return words(name.partition("::")[0])


def _channel(name: str, sheet: Sheet) -> Column | None:
    """The column that a matrix means by `name`, under the strictest rule that finds any."""
    key = channel_key(name)
    rules: list[Callable[[Column], object]] = [
        lambda each: name == each.name,
        lambda each: fold(name) == fold(each.name),
        lambda each: fold(name) in map(fold, each.spellings),
        lambda each: key in map(channel_key, each.spellings),
        lambda each: isotope(name) and isotope(name) == isotope(*each.spellings),
        lambda each: split_pulse(name) == split_pulse(each.name),  # Comp-FITC-A is FITC-A
    ]
    for rule in rules:
        if found := list(filter(rule, sheet.columns)):
            # A detector's area and height carry the same marker, and so does FlowJo's copy.
            found = [each for each in found if not is_compensated_copy(each.name)] or found
            found = [each for each in found if split_pulse(each.name)[1] == "area"] or found
            return found[0] if len(found) == 1 else None
    if sheet.cytometer and name.isdecimal() and 1 <= int(name) <= len(sheet.columns):
        return sheet.columns[int(name) - 1]  # some instruments give channel numbers
    return None


def says_compensated(sheet: Sheet) -> bool:
    return sheet.compensated or any(is_compensated_copy(each.name) for each in sheet.columns)


def would_overcompensate(matrix: Floats, events: Floats) -> bool | None:
    """Programs often keep the matrix in a file that they have compensated. None if in doubt.

    If dye i spills the share s into detector j, a raw event has x_j ≥ s x_i. So if many events
    that are bright in i have under half of that, it was subtracted. Dyes on the same cells hide
    this, so a third of the strong pairs is enough.
    """
    rows = events[np.isfinite(events).all(axis=1)]
    if (count := int(_BRIGHTEST_SHARE * len(rows))) < _FEWEST_BRIGHT:
        return None
    dyes = np.linalg.solve(matrix.T, rows.T).T
    votes = []
    for i, j in np.argwhere(matrix - np.eye(len(matrix)) >= _STRONG):
        bright = np.argsort(dyes[:, i])[-count:]
        spilt = matrix[i, j] * dyes[bright, i]
        if np.median(spilt) > 2 * (noise_width(rows[:, j]) or 0):
            votes.append(np.mean(rows[bright, j] < spilt / 2) > 0.25)
    return bool(sum(votes) > len(votes) / 3) if votes else None


def first_inverse(spillovers: Sequence[Spillover]) -> Spillover | None:
    """One that is the inverse of a spillover matrix, if there is any.

    A dye adds signal to other detectors, so it is the inverse whose entries are mostly negative.
    A correction of unmixed values may be so too, but then some file has events that show it.
    """
    negative = [each for each in spillovers if _is_mostly_negative(each.matrix)]
    return negative[0] if negative and not any(map(_events_bear_out, negative)) else None


def _is_mostly_negative(matrix: Floats) -> bool:
    return bool(matrix.sum() - matrix.trace() < -_NEGLIGIBLE)


def _events_bear_out(spillover: Spillover) -> bool:
    """Whether some dye's brightest events pull a detector below zero, as no raw event does."""
    rows, matrix = spillover.events(), spillover.matrix
    if not len(rows := rows[np.isfinite(rows).all(axis=1)]):
        return False
    count = max(_FEWEST_BRIGHT, int(_BRIGHTEST_SHARE * len(rows)))
    for i, j in np.argwhere(matrix < matrix.min() / 4):
        bright = rows[np.argsort(rows[:, i])[-count:]]
        if np.mean(bright[:, j] < matrix[i, j] * bright[:, i] / 2) > 0.75:
            return True
    return False
