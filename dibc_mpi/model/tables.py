"""Tables of joint counts, one for each draw. With many clusters nearly all their entries are 0."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Integers


@dataclass(frozen=True)
class Tables:
    """count[e] lies at [draw[e], row[e], column[e]]. The entries are distinct, and in order."""

    shape: tuple[int, int, int]
    draw: Integers
    row: Integers
    column: Integers
    count: Integers

    @classmethod
    def of(cls, tables: Iterable[Integers]) -> "Tables":
        """From whole tables of one shape, which may be made one at a time."""
        places, counts = [], []
        for t, table in enumerate(tables):
            filled = np.flatnonzero(table != 0)
            places.append(t * table.size + filled)
            counts.append(table.ravel()[filled])
        return cls.at((len(places), *table.shape), np.concatenate(places), np.concatenate(counts))

    @classmethod
    def at(cls, shape: tuple[int, ...], places: Integers, counts: Integers) -> "Tables":
        """`places` are those of a flattened array. Counts in one place add up."""
        places, which = np.unique(places, return_inverse=True)
        summed = np.bincount(which, counts, len(places)).astype(np.int64)
        draws, rows, columns = map(int, shape)
        draw, row, column = np.unravel_index(places, shape)
        return cls((draws, rows, columns), draw, row, column, summed)

    @property
    def places(self) -> Integers:
        return (self.draw * self.shape[1] + self.row) * self.shape[2] + self.column

    def __len__(self) -> int:
        return self.shape[0]

    def table(self, t: int) -> Integers:
        own, table = slice(*np.searchsorted(self.draw, [t, t + 1])), np.zeros(self.shape[1:], int)
        table[self.row[own], self.column[own]] = self.count[own]
        return table

    def by_row(self, values: Sequence[Array]) -> Array:
        """For each entry, values[draw][row]."""
        first = np.cumsum([0, *map(len, values)])
        return np.concatenate(values)[first[self.draw] + self.row]

    def merged(
        self, rows: Sequence[Integers] | None = None, columns: Integers | None = None
    ) -> "Tables":
        """With row i of draw t moved to rows[t][i], and column j to columns[j]."""
        draws, height, width = self.shape
        row, column = self.row, self.column
        if rows is not None:
            row, height = self.by_row(rows), 1 + max(int(each.max()) for each in rows)
        if columns is not None:
            column, width = columns[column], 1 + int(columns.max())
        places = (self.draw * height + row) * width + column
        return self.at((draws, height, width), places, self.count)

    def row_sums(self, values: Array | None = None) -> Integers:
        """(draws, rows), of the counts or of other whole numbers for the entries."""
        return self._sums(self.row, self.shape[1], values)

    def column_sums(self, values: Array | None = None) -> Integers:
        """(draws, columns)."""
        return self._sums(self.column, self.shape[2], values)

    def best_columns(self, scores: Array | None = None) -> Integers:
        """(draws, rows): where each row has its greatest count, or score. The first wins a tie."""
        return self._best(self.row, self.shape[1], self.column, scores)

    def best_rows(self) -> Integers:
        """(draws, columns)."""
        return self._best(self.column, self.shape[2], self.row, None)

    def _sums(self, line: Integers, lines: int, values: Array | None) -> Integers:
        values = self.count if values is None else values
        sums = np.bincount(self.draw * lines + line, values, len(self) * lines)
        return sums.astype(np.int64).reshape(len(self), lines)

    def _best(self, line: Integers, lines: int, other: Integers, scores: Array | None) -> Integers:
        line, best = self.draw * lines + line, np.zeros(len(self) * lines, np.int64)
        order = np.lexsort((-(self.count if scores is None else scores), line))
        filled, first = np.unique(line[order], return_index=True)
        best[filled] = other[order[first]]
        return best.reshape(len(self), lines)
