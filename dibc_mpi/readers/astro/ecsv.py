"""ECSV: delimited text under a YAML header that gives its delimiter and its columns' types.

It is read in blocks. Archives' files are large, and astropy holds every cell as a Python string.
"""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import yaml
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrays import spread, streamable, typed_column
from dibc_mpi.readers.request import MAX_COPIED, Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.text.batches import Batch, Batches
from dibc_mpi.readers.text.decoding import MAX_LINE, open_text
from dibc_mpi.readers.text.dialect import sample_rows
from dibc_mpi.readers.text.layout import Layout
from dibc_mpi.readers.text.numerals import MISSING, Numerals
from dibc_mpi.readers.typed_stream import stream, worth_streaming

_TYPE = re.compile(r"(bool|u?int(?:8|16|32|64)|float(?:16|32|64|128))(?:\[([\d, ]+)\])?")


@dataclass(frozen=True)
class _Field:
    name: str
    dtype: np.dtype[Any]
    shape: tuple[int, ...] = ()

    @classmethod
    def declared(cls, entry: dict[str, str]) -> "_Field":
        name, kind = entry["name"].strip(), entry.get("subtype") or entry["datatype"]
        if not (found := _TYPE.fullmatch(kind) or _TYPE.fullmatch(entry["datatype"])):
            return cls(name, np.dtype("U1" if kind == "string" else "V1"))
        shape = tuple(map(int, found[2].split(","))) if found[2] else ()
        if math.prod(shape) > MAX_COPIED:
            return cls(name, np.dtype("V1"))
        return cls(name, np.dtype(found[1].replace("128", "64")), shape)

    def values(self, cells: pa.Array) -> NDArray[Any]:
        """One row for each cell. Raises ValueError if a cell is not of this type."""
        if self.dtype.kind == "U":
            return cells.to_numpy(zero_copy_only=False).astype(str)
        if self.shape:
            cells = pa.array(self._elements(cells), pa.string())
        absent = pc.is_in(cells, pa.array(MISSING, cells.type))
        filled = pc.utf8_ltrim(pc.if_else(absent, "0", cells), "+")
        wide = np.dtype(np.float64) if self.dtype.kind == "f" else self.dtype
        with np.errstate(over="ignore"):
            values = np.asarray(filled.cast(pa.from_numpy_dtype(wide))).astype(self.dtype)
        return np.ma.masked_array(values, np.asarray(absent)).reshape(-1, *self.shape)

    def _elements(self, cells: pa.Array) -> Iterator[str]:
        for cell in cells.to_pylist():
            if cell in MISSING:
                yield from [""] * math.prod(self.shape)
                continue
            array = np.array(json.loads(cell), object)
            if array.shape != self.shape:
                raise ValueError("an array has another shape")
            yield from map(str, array.flat)


def describe(path: Path, request: Request) -> Sheet:
    with open_text(path, request.spec.encoding) as text:
        fields, layout = _header(text, path)
        columns, places = [], []
        for number, field in enumerate(fields):
            no_rows = np.empty((0, *field.shape), field.dtype)
            for index, (name, _) in enumerate(spread(field.name, no_rows)):
                columns.append(typed_column(name, field.dtype))
                places.append((number, index))
        read = worth_streaming(columns, request)
        text.seek(0)
        wanted = [places[at] for at in read]
        batches = (_batch(fields, each, wanted, path) for each in Batches(text, layout, path))
        stream([columns[at] for at in read], batches, path, request.scratch)
    return Sheet(path, columns)


def _header(text: IO[str], path: Path) -> tuple[list[_Field], Layout]:
    lines = []
    while (line := text.readline(MAX_LINE)) and (not line.strip() or line.lstrip()[0] == "#"):
        lines.append(line.strip())
    content = [each[1:].removeprefix(" ") for each in lines if not each.startswith("##")]
    try:
        # The base loader builds only text, lists and mappings, whatever the tags say.
        header = yaml.load("\n".join(e for e in content if not e.startswith("%")), yaml.BaseLoader)
        fields = [_Field.declared(entry) for entry in header["datatype"]]
        delimiter, names = header.get("delimiter", " "), [field.name for field in fields]
        if [row.cells for row in sample_rows([line], delimiter)] != [names]:
            raise ValueError(f"line {len(lines) + 1} does not have the names that it declares")
    except (
        yaml.YAMLError,
        RecursionError,
        AttributeError,
        LookupError,
        TypeError,
        ValueError,
    ) as e:
        raise InputError(
            f"Cannot read the ECSV header of {path} ({' '.join(str(e).split())[:200]}). Correct "
            "it, or delete the lines that start with # to have the rest read as plain text."
        ) from None
    layout = Layout(delimiter, Numerals(), names, len(names), len(lines) + 2, keeps_empty_rows=True)
    return fields, layout


def _batch(
    fields: list[_Field], batch: Batch, places: list[tuple[int, int]], path: Path
) -> list[NDArray[Any] | Coded]:
    """`places` are fields, each with a position in its array."""
    used = dict.fromkeys(number for number, _ in places)
    values = {at: _parsed(fields[at], batch.columns[at], batch.lines, path) for at in used}
    return [streamable(values[at].reshape(len(batch.lines), -1)[:, index]) for at, index in places]


def _parsed(field: _Field, cells: pa.Array, lines: NDArray[Any], path: Path) -> NDArray[Any]:
    try:
        return field.values(cells)
    except (ValueError, RecursionError):
        if half := len(cells) // 2:  # one of the halves is refused, down to the cell
            _parsed(field, cells[:half], lines[:half], path)
            _parsed(field, cells[half:], lines[half:], path)
        raise InputError(
            f"{path}, line {lines[0]}: {cells[0].as_py()[:60]!r} in the column {field.name!r} is "
            f"not of its type, {field.dtype}{list(field.shape) or ''}. Correct it, or its type."
        ) from None
