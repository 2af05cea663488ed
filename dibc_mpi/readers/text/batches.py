"""The rows of a text table, as batches of cells that know their lines."""

import csv
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.text.decoding import MAX_LINE, read_block
from dibc_mpi.readers.text.layout import Layout
from dibc_mpi.readers.text.rows import Row, split_rows

BLOCK_CHARACTERS = 2**21


class Batch(NamedTuple):
    columns: list[pa.Array]  # of trimmed text
    lines: NDArray[Any]


class Batches:
    """Arrow splits a block in which every line is a full row; `csv` splits any other."""

    def __init__(self, text: IO[str], layout: Layout, path: Path) -> None:
        self.text, self.layout, self.path = text, layout, path
        self.width = len(layout.names)
        self.line = layout.first_line
        self.warnings: list[str] = []
        self._gap: int | None = None

    def __iter__(self) -> Iterator[Batch]:
        for _ in range(self.line - 1):
            self.text.readline()
        while block := read_block(self.text, BLOCK_CHARACTERS, self.path):
            count = block.count("\n") + (not block.endswith("\n"))
            batch = self._split_regular(block, count) or self._split_any(block, count)
            if not len(batch.lines):
                continue
            # Rows of empty cells at the end are a spreadsheet's padding, and need no word.
            if self._gap and self._gap < batch.lines[-1] and not self.warnings:
                self.warnings.append(
                    f"Empty rows of {self.path} are skipped and get no label; the first is line "
                    f"{self._gap}. Write NA in those that stand for observations."
                )
            yield batch

    def _split_regular(self, block: str, count: int) -> Batch | None:
        last_line = block[block.rfind("\n", 0, -1) + 1 :]
        if last_line.count('"') % 2 or last_line.endswith("\x1a"):
            return None
        # Arrow takes a quote after a space as text, and knows no comments.
        if block.startswith("#") or "\n#" in block or f'{self.layout.delimiter} "' in block:
            return None
        if self.layout.delimiter == " " and ("  " in block or " \n" in block or "\n " in block):
            return None
        names, content = [str(at) for at in range(self.width)], block.encode()
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(content),
                pyarrow.csv.ReadOptions(
                    column_names=names, use_threads=False, block_size=len(content) + 1
                ),
                pyarrow.csv.ParseOptions(delimiter=self.layout.delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != count:
            return None
        columns = [pc.utf8_trim_whitespace(each.combine_chunks()) for each in table.columns]
        if not np.all(sum(pc.binary_length(each).to_numpy() for each in columns)):
            return None
        self.line += count
        return Batch(columns, np.arange(self.line - count, self.line))

    def _split_any(self, block: str, count: int) -> Batch:
        # A quoted cell may run on beyond the block.
        lines = itertools.chain(io.StringIO(block), iter(lambda: self.text.readline(MAX_LINE), ""))
        stop, rows = self.line + count, []
        try:
            for row in split_rows(lines, self.layout.delimiter, self.line):
                self.line = row.last_line + 1
                if self._is_data(row):
                    rows.append(row)
                if self.line >= stop:
                    break
        except csv.Error:
            raise InputError(
                f"{self.path}, line {self.line}: a quote opens and is never closed, or a cell is "
                "far too long. Correct the line; if it is the last, the file may be truncated."
            ) from None
        columns = itertools.zip_longest(
            [""] * self.width, *(row.cells for row in rows), fillvalue=""
        )
        cells = [pa.array(each[1:], pa.string()) for each in itertools.islice(columns, self.width)]
        return Batch(cells, np.array([row.line for row in rows]))

    def _is_data(self, row: Row) -> bool:
        size = len(row.cells)
        if not any(row.cells):
            if size == self.width and (size == 1 or self.layout.keeps_empty_rows):
                return True  # "", as pandas writes a missing value
            if size or self.width == 1:
                self._gap = self._gap or row.line
            return False
        fits = size == self.width or (self.layout.required <= size and row.extent <= self.width)
        if row.cells[0].startswith("#") and row.is_comment:
            return fits and row.extent > 1  # a name such as #12 may start a row
        if not fits:
            shown = self.layout.delimiter.join(row.cells)[:60]
            raise InputError(
                f"{self.path}, line {row.line}: there are {size} values where "
                f"{self.layout.required} belong, in {shown!r}. "
                "Correct or delete the line, or check input.delimiter. If it is the last line, "
                "the file may be truncated."
            )
        return True
