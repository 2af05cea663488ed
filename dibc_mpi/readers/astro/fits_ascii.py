"""The values of an ASCII FITS table.

astropy reads a blank or null integer as 0, and ignores an implied decimal point.
"""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.text.numerals import MISSING


class _Field(NamedTuple):
    name: str
    span: slice  # its bytes in a row
    kind: str  # the letter of its format
    decimals: int  # implied, where a numeral has no point
    null: bytes
    scale: float
    zero: float


class AsciiTable:
    def __init__(self, header: fits.Header, path: Path) -> None:
        """Raises ValueError if the fields do not fit the table's rows."""
        self.path, self.row_bytes = path, header["NAXIS1"]
        self.fields = {at: _declared(header, at) for at in range(1, header["TFIELDS"] + 1)}
        spans = (field.span for field in self.fields.values())
        if not all(0 <= span.start < span.stop <= self.row_bytes for span in spans):
            raise ValueError(f"its columns do not fit its rows of {self.row_bytes:,} bytes")

    def values(self, block: bytes, rows: int, fields: Sequence[int]) -> list[NDArray[Any]]:
        """Those fields, counted from 1: scaled, and with their nulls masked."""
        letters = np.frombuffer(block, np.uint8).reshape(rows, self.row_bytes)
        return [self._field(letters, self.fields[number]) for number in fields]

    def _field(self, letters: NDArray[np.uint8], field: _Field) -> NDArray[Any]:
        cells = letters[:, field.span].copy().view(f"S{field.span.stop - field.span.start}").ravel()
        if field.kind == "A":
            return cells
        try:
            return _numbers(np.char.strip(cells), field)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{self.path}: the column {field.name!r} holds something that is not a number "
                f"({error}). Correct it, or leave the column out of input.columns."
            ) from None


def _declared(header: fits.Header, number: int) -> _Field:
    form = re.fullmatch(
        r"([AIFED])([0-9]+)(?:\.([0-9]{1,2}))?", str(header[f"TFORM{number}"]).strip()
    )
    if not form:
        raise ValueError(f"TFORM{number} is no format")
    start = int(header[f"TBCOL{number}"]) - 1
    return _Field(
        name=str(header.get(f"TTYPE{number}", "")),
        span=slice(start, start + int(form[2])),
        kind=form[1],
        decimals=int(form[3] or 0),
        null=str(header.get(f"TNULL{number}", "")).strip().encode(),
        scale=float(header.get(f"TSCAL{number}", 1)),
        zero=float(header.get(f"TZERO{number}", 0)),
    )


def _numbers(cells: NDArray[Any], field: _Field) -> NDArray[Any]:
    exact = field.kind == "I" and (field.scale, field.zero) == (1, 0)
    given = ~np.isin(cells, [field.null, *(word.encode() for word in MISSING)])
    values = np.ma.masked_array(np.zeros(len(cells), np.int64 if exact else np.float64), ~given)
    if not given.any():
        return values
    numerals = np.char.replace(np.char.upper(cells[given]), b"D", b"E")
    numbers: NDArray[Any] = numerals.astype(values.dtype)
    if not exact:
        numbers[np.char.find(numerals, b".") < 0] /= 10.0**field.decimals
        numbers = numbers * field.scale + field.zero
    values[given] = numbers
    return values
