"""A short table that a person typed, such as a panel or a sheet of samples. Every cell is text."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from dibc_mpi.errors import InputError
from dibc_mpi.readers.formats import format_of, load_reader
from dibc_mpi.readers.text.decoding import BAD_BYTE, open_text
from dibc_mpi.readers.text.rows import Row, split_rows
from dibc_mpi.tables.names import listing, words

BLANK = frozenset(["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
_MOST_CHARACTERS = 2**24
_GUARD = re.compile(r"^'(?=\s*[=+\-@])")  # which our own tables put before a formula's first sign


@dataclass(frozen=True)
class InMemory:
    """Such a table from Python, with its header as the first line."""

    name: str
    lines: list[list[str]]

    def __str__(self) -> str:
        return self.name


Source = Path | InMemory


@dataclass(frozen=True)
class SmallTable:
    path: Source
    header: list[str]
    rows: list[Row]  # each as wide as the header

    def find(self, *headings: str) -> int | None:
        """The column with the first of these headings that any has."""
        there = list(map(words, self.header))
        return next((there.index(each) for each in headings if each in there), None)

    def at(self, row: Row) -> str:
        return f"{self.path}, line {row.line}"


def read_small_table(
    path: Source, is_header: Callable[[set[str]], object], needs: str, encoding: str | None = None
) -> SmallTable:
    """The table under the first line whose headings suit `is_header`. `needs` says which do."""
    found: dict[str, tuple[list[Row], int]] = {}
    first_cells: list[str] = []
    for name, rows in _readings(path, encoding):
        rows = [row for row in rows if row.extent]
        first_cells = max(first_cells, rows[0].cells if rows else [], key=len)
        headers = [at for at, row in enumerate(rows) if is_header(set(map(words, row.cells)))]
        if headers:
            at = max(headers[:20], key=lambda at: min(rows[at].extent, 2))  # a title has one cell
            if name not in found or rows[at].extent > found[name][0][found[name][1]].extent:
                found[name] = rows, at
    if not found:
        raise InputError(
            f"{path} needs a header with {needs}. Its first line has: {listing(first_cells)}."
        )
    if len(found) > 1:
        raise InputError(
            f"{path} has several sheets with {needs}: {listing(list(found))}. "
            "Save the one that is meant as a file of its own."
        )
    ((rows, at),) = found.values()
    return _shaped(path, rows[at], rows[at + 1 :])


def _readings(path: Source, encoding: str | None) -> Iterator[tuple[str, list[Row]]]:
    """Each sheet of a workbook by its name, or a text file's rows under each delimiter."""
    if isinstance(path, InMemory):
        yield "", [Row(line, cells, line) for line, cells in enumerate(path.lines, 1)]
        return
    kind = format_of(path, encoding)
    if kind == "excel":
        for name, rows in load_reader(kind, path).sheets_as_text(path):
            yield name, [Row(line, cells, line) for line, cells in enumerate(rows, 1)]
        return
    if kind != "text.reader":
        raise InputError(f"{path} is neither CSV nor a workbook. Save it as one of those.")
    text = _text(path, encoding)
    delimiters = [each for each in ",;\t|" if each in text] or [" "]
    unclosed = 0
    for delimiter in delimiters:
        try:
            yield "", list(split_rows(io.StringIO(text), delimiter, 1))
        except csv.Error:
            unclosed += 1
    if unclosed == len(delimiters):
        raise InputError(f"{path} has a quotation mark that is never closed. Correct it.")


def _text(path: Path, encoding: str | None) -> str:
    with open_text(path, encoding) as file:
        text = file.read(_MOST_CHARACTERS + 1)
    if len(text) > _MOST_CHARACTERS:
        raise InputError(f"{path} is too long for a table of this kind. Check the path.")
    for number, line in enumerate(text.split("\n"), 1):
        if BAD_BYTE in line:
            raise InputError(
                f"{path}, line {number}: cannot decode {line[:60]!r}, and the file does not say "
                'its code page. Save it as UTF-8 (in Excel, "CSV UTF-8") or as a workbook.'
            )
    return text


def _shaped(path: Source, top: Row, below: Sequence[Row]) -> SmallTable:
    header = [top.cells[0].lstrip("# "), *top.cells[1 : top.extent]]
    rows = [
        row
        for row in below
        if not (row.is_comment and row.extent == 1) and row.cells[: top.extent] != header
    ]
    if not rows:
        raise InputError(f"{path} has no lines below its header. Add them.")
    # R's write.table gives its row numbers no heading.
    if all(row.extent > 1 and row.cells[0].isdigit() for row in rows) and all(
        len(row.cells) == len(top.cells) + 1 and row.cells[-1] for row in rows
    ):
        header.insert(0, "")
    for row in rows:
        if row.extent > len(header):
            raise InputError(
                f"{path}, line {row.line} has {row.extent} cells, and the header {len(header)}. "
                "Give every column a heading, and put quotes around text that holds the delimiter."
            )
    named = [name.casefold() for name in header if name]
    if twice := [name for name in header if named.count(name.casefold()) > 1]:
        raise InputError(f"{path} has two columns called {twice[0]!r}. Rename one of them.")

    def tidy(cells: list[str]) -> list[str]:
        return [_GUARD.sub("", cell) for cell in (cells + [""] * len(header))[: len(header)]]

    rows = [row._replace(cells=tidy(row.cells)) for row in rows]
    return SmallTable(path, tidy(header), rows)
