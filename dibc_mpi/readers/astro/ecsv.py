"""ECSV: delimited text under a YAML header that gives its delimiter and its columns' types.

astropy reads the header, and turns cells into values. The lines are split here, in blocks: astropy
would hold every cell of the file as a Python string, and drop a row that starts with #.
"""

import math
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from astropy.io import ascii
from astropy.io.ascii.ecsv import EcsvOutputter
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrays import spread, streamable, typed_column
from dibc_mpi.readers.request import MAX_COPIED, Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.text.batches import Batch, Batches
from dibc_mpi.readers.text.decoding import MAX_LINE, check_decoded, open_text
from dibc_mpi.readers.text.layout import Layout
from dibc_mpi.readers.text.numerals import MISSING, Numerals
from dibc_mpi.readers.typed_stream import stream, worth_streaming

_BAD_CELL = (ValueError, RecursionError)


def describe(path: Path, request: Request) -> Sheet:
    with open_text(path, request.spec.encoding) as text, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of types beyond the standard, which are left out
        # NumPy 1 only warns of an integer that its type cannot hold.
        warnings.filterwarnings("error", "NumPy will stop allowing conversion of out-of-bound")
        fields, layout = _header(text, path)
        columns, places = [], []
        for number, field in enumerate(fields):
            meta = getattr(field, "meta", None)
            unit = str(getattr(field, "unit", None) or "")
            ucd = str(meta.get("ucd") or "") if isinstance(meta, dict) else ""
            for index, (name, values) in enumerate(spread(field.name, _missing_row(field))):
                columns.append(typed_column(name, values.dtype, unit, ucd))
                places.append((number, index))
        read = worth_streaming(columns, request)
        text.seek(0)
        wanted = [places[at] for at in read]
        batches = (_batch(fields, each, wanted, path) for each in Batches(text, layout, path))
        stream([columns[at] for at in read], batches, path, request.scratch)
    check_decoded(columns, path)
    return Sheet(path, columns)


def _header(text: IO[str], path: Path) -> tuple[list[ascii.Column], Layout]:
    lines = []
    while (line := text.readline(MAX_LINE)) and (not line.strip() or line.lstrip()[0] == "#"):
        lines.append(line.rstrip())
    header = ascii.Ecsv().header
    try:
        header.get_cols([*lines, line.rstrip("\n")])
        if not line:
            raise ValueError("the line of names is missing")
    except (*_BAD_CELL, AttributeError, LookupError, TypeError) as error:
        cause = " ".join(str(error.__cause__ or error).split())[:200]
        if "do not match names" in str(error):
            cause = f"line {len(lines) + 1} does not have the names that it declares"
        raise InputError(
            f"Cannot read the ECSV header of {path} ({cause}). Correct it, or delete the lines "
            "that start with # to have the rest read as plain text."
        ) from None
    names, delimiter = header.colnames, header.splitter.delimiter
    layout = Layout(
        delimiter, Numerals(), list(names), len(names), len(lines) + 2, keeps_empty_rows=True
    )
    return header.cols, layout


def _missing_row(field: ascii.Column) -> NDArray[Any]:
    """It shows the field's type and shape."""
    try:
        if math.prod(field.shape) <= MAX_COPIED:
            return _values(field, pa.array([""]))
    except (*_BAD_CELL, TypeError):  # a type that NumPy lacks, or a length that varies
        pass
    return np.zeros(1, "V1")


def _values(field: ascii.Column, cells: pa.Array) -> NDArray[Any]:
    """One row for each cell. Raises ValueError if a cell is not of the field's type."""
    # Its name and meta are left behind, so that astropy builds a plain column.
    column = ascii.Column("values")
    column.dtype, column.subtype, column.shape = field.dtype, field.subtype, field.shape
    if field.dtype != "str" or field.subtype:
        absent = pc.is_in(cells, pa.array(MISSING, cells.type))  # Gaia writes null
        column.mask, column.fill_values = np.array(absent), {}
        cells = pc.if_else(absent, "0", cells)
    if field.dtype == "bool":  # astropy takes True, but not true or TRUE
        cells = pc.utf8_capitalize(cells)
    if "int" in (field.subtype or "") and pc.any(pc.match_substring(cells, ".")).as_py():
        raise ValueError("astropy would drop the fraction")
    column.str_vals = cells.to_numpy(zero_copy_only=False).tolist()
    return np.ma.asarray(EcsvOutputter()([column], {"table": {}})["values"].data)


def _batch(
    fields: list[ascii.Column], batch: Batch, places: list[tuple[int, int]], path: Path
) -> list[NDArray[Any] | Coded]:
    """`places` are fields, each with a position in its array."""
    used = dict.fromkeys(number for number, _ in places)
    values = {at: _parsed(fields[at], batch.columns[at], batch.lines, path) for at in used}
    return [streamable(values[at].reshape(len(batch.lines), -1)[:, index]) for at, index in places]


def _parsed(field: ascii.Column, cells: pa.Array, lines: NDArray[Any], path: Path) -> NDArray[Any]:
    try:
        return _values(field, cells)
    except _BAD_CELL:
        if half := len(cells) // 2:  # one of the halves is refused, down to the cell
            _parsed(field, cells[:half], lines[:half], path)
            _parsed(field, cells[half:], lines[half:], path)
        kind = f"{field.subtype or field.dtype}{field.shape or ''}"
        raise InputError(
            f"{path}, line {lines[0]}: {cells[0].as_py()[:60]!r} in the column {field.name!r} is "
            f"not of its type, {kind}. Correct it, or its type."
        ) from None
