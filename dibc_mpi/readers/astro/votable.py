"""VOTables, as the astronomical archives send them. astropy reads the table whole."""

import io
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
from astropy.io import votable
from astropy.io.votable import exceptions

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrays import Field, sheet_of
from dibc_mpi.readers.choice import choose_table
from dibc_mpi.readers.compression import damaged, open_bytes
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.text.numerals import MISSING

# astropy would only warn of a word for a float, of an integer out of range and of a short array.
_BAD_VALUES = (exceptions.W30, exceptions.W51, exceptions.E02)
_MISSING_WORD = rf".*literal for float '\s*({'|'.join(map(re.escape, MISSING))})\s*'"


def describe(path: Path, request: Request) -> Sheet:
    outline = _Outline(path)
    number = choose_table(outline.tables, request.spec.dataset, path)
    sheet = sheet_of(_fields(_parse(path, number, outline.old_root)), path, request)
    sheet.warnings += outline.warnings
    return sheet


def _parse(path: Path, number: int, old_root: int | None) -> Any:
    every_warning = exceptions.conf.set_temp("max_warnings", sys.maxsize)
    with open_bytes(path) as file, every_warning, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for category in _BAD_VALUES:
            warnings.simplefilter("error", category)
        warnings.filterwarnings("ignore", _MISSING_WORD)
        source = file if old_root is None else io.BytesIO(_as_version_1_3(file.read(), old_root))
        try:
            parsed = votable.parse(source, verify="warn", table_number=number, filename="line")
        except (
            exceptions.VOWarning,
            ValueError,
            LookupError,
            TypeError,
            NotImplementedError,
        ) as error:
            raise InputError(
                f"Cannot read {path} as a VOTable ({error}). Correct it, or download it again."
            ) from None
    return list(parsed.iter_tables())[number]


def _as_version_1_3(content: bytes, start: int) -> bytes:
    """Before 1.3 an integer's cell could not be empty. Archives left it so, and astropy reads 0."""
    # The zero bytes are those of UTF-16.
    word = b"\0?".join(bytes([letter]) for letter in b"version")
    minor = re.compile(word + rb"""[\s\0]*=[\s\0]*["'][vV\0]*1\0?\.\0?([012])""")
    found = minor.search(content, start)
    return content[: found.start(1)] + b"3" + content[found.end(1) :] if found else content


def _fields(table: Any) -> Iterator[Field]:
    for field, key in zip(table.fields, table.array.dtype.names or (), strict=False):
        values = table.array[key]
        if field.datatype in ("char", "unicodeChar"):
            values = np.ma.filled(values, "").astype(str)
        yield Field(field.name or field.ID, values, str(field.unit or ""), field.ucd or "")


class _Outline:
    """A first pass, for what astropy would pass over, or would fetch from elsewhere."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.tables: dict[int, str] = {}  # those with data, by their number among all
        self.warnings: list[str] = []
        self.old_root: int | None = None  # where its tag starts, if the version is before 1.3
        self._number, self._name, self._fields, self._cells = -1, "", 0, 0
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler, self._parser.EndElementHandler = self._start, self._end
        with open_bytes(path) as file:
            try:
                self._parser.ParseFile(file)
            except (expat.ExpatError, LookupError) as error:
                raise damaged(path, error) from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "TD":
            self._cells += 1
        elif tag == "TR":
            self._cells = 0
        elif tag == "FIELD":
            self._fields += 1
        elif tag == "VOTABLE" and re.fullmatch(r"[vV]?1\.[012]", attributes.get("version", "")):
            self.old_root = self._parser.CurrentByteIndex
        elif tag == "TABLE":
            self._number, self._fields = self._number + 1, 0
            self._name = attributes.get("name") or attributes.get("ID", "")
        elif tag == "DATA":
            self.tables[self._number] = self._name
        elif tag == "STREAM" and "href" in attributes:
            raise InputError(
                f"{self.path} only points to its rows, at {attributes['href'][:200]!r}. "
                "Give that file, or save the table with its rows inside."
            )
        elif tag == "INFO" and attributes.get("name") == "QUERY_STATUS":
            self._note_status(attributes.get("value", ""))

    def _end(self, tag: str) -> None:
        # A table may take its fields from another, and then has none of its own.
        if tag.rpartition(":")[2] == "TR" and self._fields not in (0, self._cells):
            raise InputError(
                f"{self.path}, line {self._parser.CurrentLineNumber}: a row has {self._cells} "
                f"values where {self._fields} belong. Correct it, or download the table again."
            )

    def _note_status(self, status: str) -> None:
        if status == "ERROR":
            raise InputError(
                f"{self.path} is the reply to a query that failed. Read its QUERY_STATUS for the "
                "cause, and send the query again."
            )
        if status == "OVERFLOW":
            self.warnings.append(
                f"The archive cut {self.path} short at its limit on rows. Raise the limit."
            )
