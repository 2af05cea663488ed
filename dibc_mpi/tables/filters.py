"""The conditions of `input.keep`, tied to columns, so that any rank can test its own rows."""

import operator
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.tables.columns import Labels, Numbers
from dibc_mpi.tables.ranges import blocks

COMPARISONS = {
    "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge,
    "==": operator.eq, "!=": operator.ne,
}  # fmt: skip
ARITHMETIC = {"/": operator.truediv, "*": operator.mul, "+": operator.add, "-": operator.sub}


@dataclass(frozen=True)
class NumberCondition:
    """Limits on one column, or on two that are joined by `arithmetic`."""

    text: str
    columns: Numbers
    arithmetic: str
    limits: tuple[tuple[str, float], ...]  # such as ("<", 1.4)

    def values(self, start: int, stop: int) -> Floats:
        columns = self.columns.read(start, stop).T
        with np.errstate(all="ignore"):
            return ARITHMETIC[self.arithmetic](*columns) if self.arithmetic else columns[0]

    def holds(self, start: int, stop: int) -> Array:
        values = self.values(start, stop)
        met = [COMPARISONS[sign](values, limit) for sign, limit in self.limits]
        return np.all([~np.isnan(values), *met], axis=0)


@dataclass(frozen=True)
class ClassCondition:
    """That a column of text has, or has not, one value."""

    text: str
    column: Labels
    sign: str
    code: int

    def holds(self, start: int, stop: int) -> Array:
        codes = self.column.read(start, stop)
        return (codes >= 0) & COMPARISONS[self.sign](codes, self.code)


Condition = NumberCondition | ClassCondition


@dataclass(frozen=True)
class Filter:
    """A row is kept if it meets every condition. A missing value meets none."""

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
