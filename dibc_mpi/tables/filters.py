"""The conditions of `input.keep`, tied to columns, so that any rank can test its own rows."""

import operator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.tables.columns import Labels, Numbers
from dibc_mpi.tables.gates import SampleGate, SteadyFlow
from dibc_mpi.tables.ranges import blocks

COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
ARITHMETIC = {"/": operator.truediv, "*": operator.mul, "+": operator.add, "-": operator.sub}
_ROUNDINGS = 2  # that a value may be off by, in units of its last place


@dataclass(frozen=True)
class NumberCondition:
    """Limits on one column, or on two that are joined by `arithmetic`."""

    text: str
    columns: Numbers
    arithmetic: str
    limits: tuple[tuple[str, float], ...]  # such as ("<", 1.4)

    def values(self, start: int, stop: int) -> Floats:
        return self._joined(self.columns.read(start, stop).T)

    def _joined(self, columns: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return ARITHMETIC[self.arithmetic](*columns) if self.arithmetic else columns[0]

    def holds(self, start: int, stop: int) -> Array:
        columns = self.columns.read(start, stop).T
        return np.all([self._meets(columns, *limit) for limit in self.limits], axis=0)

    def _meets(self, columns: Floats, sign: str, limit: float) -> Array:
        """Near the limit it goes by the decimals that were meant, not by their binary rounding."""
        values = self._joined(columns).copy()
        if np.isnan(limit):  # the condition asks for blanks
            return COMPARISONS[sign](np.isnan(values), True)
        sizes = np.abs(columns).sum(axis=0) if self.arithmetic in ("+", "-") else np.abs(values)
        with np.errstate(all="ignore"):
            is_near = np.abs(values - limit) < _ROUNDINGS * np.finfo(np.float32).eps * sizes
        near = np.flatnonzero(is_near & (values != limit))
        near = near[_may_be_rounded(columns[:, near]).any(axis=0)]
        meant = self._joined(_as_written(columns[:, near]))
        is_equal = np.abs(meant - limit) <= _ROUNDINGS * np.finfo(float).eps * sizes[near]
        values[near] = np.where(is_equal, limit, meant)
        return COMPARISONS[sign](values, limit)


def _may_be_rounded(values: Floats) -> Array:
    """Whole numbers are exact, as far as integers go."""
    return (values != np.round(values)) | (np.abs(values) > 2**64)


def _as_written(values: Floats) -> Floats:
    """0.7 for the 0.699999988 of single precision, whatever type holds it by now."""
    with np.errstate(over="ignore"):
        single = values.astype(np.float32)
    distinct, which = np.unique(single, return_inverse=True)
    shortest = distinct.astype(str).astype(float)[which].reshape(values.shape)
    return np.where((single == values) & _may_be_rounded(values), shortest, values)


@dataclass(frozen=True)
class ClassCondition:
    """That a column of text has, or has not, one value."""

    text: str
    column: Labels
    sign: str
    code: int  # -1 for blanks

    def holds(self, start: int, stop: int) -> Array:
        return COMPARISONS[self.sign](self.column.read(start, stop), self.code)


Condition = NumberCondition | ClassCondition | SampleGate | SteadyFlow


@dataclass(frozen=True)
class Filter:
    """A row is kept if it meets every condition. A missing value meets only `!=`."""

    conditions: tuple[Condition, ...]

    def first_failed(self, start: int, stop: int) -> Array:
        """For each row, the place of the first condition that it fails, or -1."""
        failed = np.full(stop - start, -1, np.int16)
        for low, high in blocks(start, stop, 4):
            for at, condition in reversed(list(enumerate(self.conditions))):
                failed[low - start : high - start][~condition.holds(low, high)] = at
        return failed

    def count(self, first_failed: Array) -> Integers:
        """The rows that each condition removed."""
        return np.bincount(first_failed[first_failed >= 0], minlength=len(self.conditions))
