"""CSV, TSV and other delimited text. Every row, not a sample, decides what a column holds."""

import io
import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrow_arrays import coded
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import NOT_CHOSEN, Column, Sheet
from dibc_mpi.readers.staging import Stage, TextCodes, staging
from dibc_mpi.readers.text.batches import Batch, Batches
from dibc_mpi.readers.text.decoding import BAD_BYTE, open_text, read_block, undecodable
from dibc_mpi.readers.text.layout import Layout, find_layout
from dibc_mpi.readers.text.numerals import Numerals, is_decorated_numeral, is_numeral

SAMPLE_CHARACTERS, SAMPLE_LINES = 2**19, 2_000
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}\b|\d{1,2}:\d\d")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median):?", re.IGNORECASE)


Opener = Callable[[], AbstractContextManager[IO[str]]]


def describe(path: Path, request: Request) -> Sheet:
    opener = partial(open_text, path, request.spec.encoding)
    layout = find_layout(first_lines(opener, path), request.spec, path)
    return read_rows(opener, layout, path, request)


def first_lines(opener: Opener, path: Path) -> list[str]:
    with opener() as text:
        lines = io.StringIO(read_block(text, SAMPLE_CHARACTERS, path)).readlines()
    return lines[:SAMPLE_LINES] or [""]


def read_rows(opener: Opener, layout: Layout, path: Path, request: Request) -> Sheet:
    needed = request.needed([(name,) for name in layout.names])
    columns = [Column(name, aside=NOT_CHOSEN) for name in layout.names]
    with staging(request.scratch, path, len(needed)) as stage, opener() as text:
        streams = {
            at: _ColumnStream(stage, str(at), layout.numerals, layout.names[at], request)
            for at in needed
        }
        batches, batch = Batches(text, layout, path), None
        for batch in batches:
            for at, stream in streams.items():
                stream.write(batch.columns[at], batch)
            stage.advance(len(batch.lines))
        if batch:
            _refuse_summary_row(batch, path)
        for at, stream in streams.items():
            columns[at] = stream.finish(layout.names[at], path)
    for column, unit in zip(columns, layout.units, strict=False):
        column.unit = unit
    _tidy(columns, layout)
    return Sheet(path, columns, warnings=layout.warnings + batches.warnings)


def _tidy(columns: list[Column], layout: Layout) -> None:
    """Drop what trailing delimiters made, and mark the unnamed first column of R and pandas."""
    while len(columns) > layout.required and columns[-1].aside in ("empty", NOT_CHOSEN):
        columns.pop()
    if any(layout.names) and not layout.names[0]:
        columns[0].aside = "row names"


def _refuse_summary_row(last: Batch, path: Path) -> None:
    for cells in last.columns:
        word = cells[-1].as_py()
        if _SUMMARY.fullmatch(word) and pc.sum(pc.equal(cells, word)).as_py() == 1:
            raise InputError(
                f"{path}, line {last.lines[-1]}: the last row is marked {word!r}, so it seems to "
                "sum up the others. Delete it, or rename it if it is an observation."
            )


class _ColumnStream:
    """Writes a column both as numbers and as codes, until it shows which of them it is."""

    def __init__(
        self, stage: Stage, key: str, numerals: Numerals, name: str, request: Request
    ) -> None:
        self.stage, self.key, self.numerals = stage, key, numerals
        self.text = TextCodes(stage, key, request.is_id(name))
        self.is_name = request.may_name_samples(name)
        self.numbers = self.words = 0
        self.has_fractions, self.only_digits = False, True
        self.first_word: tuple[int, str] | None = None
        self.first_undecodable: tuple[int, str] | None = None

    def write(self, cells: pa.Array, batch: Batch) -> None:
        values, is_word = self.numerals.parse(cells)
        present = values[~np.isnan(values)]
        self.numbers += len(present)
        self.words += int(is_word.sum())
        self.has_fractions = self.has_fractions or bool(np.any(present != np.round(present)))
        if self.only_digits:
            marked = pc.match_substring_regex(cells, rf"[{self.numerals.decimal}eEdD]")
            self.only_digits = not np.isfinite(values[marked.to_numpy(zero_copy_only=False)]).any()
        if len(present):
            self.stage.write(self.key, values)
        if is_word.any():
            self.first_word = self.first_word or _cell(cells, batch, int(is_word.argmax()))
            bad = pc.index(pc.match_substring(cells, BAD_BYTE), True).as_py()
            if bad >= 0 and not self.first_undecodable:
                self.first_undecodable = _cell(cells, batch, bad)
        if self.has_fractions and not (self.words or self.is_name):
            self.text.codes = None
        if self.text.codes is not None or self.text.whole:
            self.text.write(coded(cells))

    def finish(self, name: str, path: Path) -> Column:
        column = Column(name)
        if self.first_word is None:
            column.numbers = column.labels = self.stage.address(self.key)
            column.integer = self.only_digits
            column.aside = "empty" if self.stage.rows and not self.numbers else None
            return self.text.attach(column)
        line, word = self.first_word
        # A measurement with a slip in it is refused; to leave it out would change the fit.
        is_number = self.has_fractions or self.numbers >= self.words or is_decorated_numeral(word)
        if self.is_name or not is_number:
            column.aside = "date or time" if _DATE.match(word) else "text"
        remedy = "Correct it, write NA if it is missing, or leave the column out of input.columns."
        if is_numeral(word):
            remedy = "Set input.decimal to the file's decimal mark, '.' or ',', or correct it."
        where = f"the column {name!r}" if name else f"column {self.key}"
        column.number_fault = (
            f"{path}, line {line}: {word[:60]!r} in {where} is not a number. {remedy}"
        )
        if self.first_undecodable:
            line, cell = self.first_undecodable
            column.label_fault = undecodable(f"{path}, line {line}", cell)
            # The byte may be a no-break space between thousands, or the dash of a missing value.
            rest = cell.replace(BAD_BYTE, "")
            if is_decorated_numeral(rest) or (self.numbers and not rest):
                column.aside, column.number_fault = None, column.label_fault
        return self.text.attach(column)


def _cell(cells: pa.Array, batch: Batch, row: int) -> tuple[int, str]:
    return int(batch.lines[row]), cells[row].as_py()
