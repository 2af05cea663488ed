"""From the bytes of a FITS table's rows to each field's values, scaled and with nulls masked."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from dibc_mpi.errors import InputError


@dataclass(frozen=True)
class Field:
    """A field that holds nothing to fit, such as bits or arrays of varying length."""

    name: str
    span: slice  # its bytes in a row

    def values(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        return np.zeros(len(rows), "V1")

    def stored(self, rows: NDArray[np.uint8], dtype: np.dtype[Any]) -> NDArray[Any]:
        return rows[:, self.span].copy().view(dtype.base).reshape(len(rows), *dtype.shape)


@dataclass(frozen=True)
class _Text(Field):
    dtype: np.dtype[Any]

    def values(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        cells = self.stored(rows, self.dtype)
        letters = cells.view(np.uint8).reshape(*cells.shape, cells.itemsize)
        letters[np.logical_or.accumulate(letters == 0, axis=-1)] = 0  # what follows a NUL is junk
        return cells


@dataclass(frozen=True)
class _Logical(Field):
    dtype: np.dtype[Any]

    def values(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        letters = self.stored(rows, self.dtype)
        return np.ma.masked_array(letters == ord("T"), letters == 0)


@dataclass(frozen=True)
class _Number(Field):
    dtype: np.dtype[Any]
    null: int | None
    scale: float
    zero: float

    def values(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        stored = self.stored(rows, self.dtype)
        if (self.scale, self.zero, stored.dtype) == (1, 2**63, ">i8"):
            # Unsigned integers. Added as floats, the small ones would lose all their digits.
            values = (stored.view(">u8") ^ np.uint64(2**63)).astype(np.float64)
        else:
            with np.errstate(all="ignore"):
                values = stored.astype(np.float64) * self.scale + self.zero
        if self.null is not None:
            values[stored == self.null] = np.nan
        return values


@dataclass(frozen=True)
class _Numeral(Field):
    """A number in an ASCII table."""

    path: Path
    null: bytes
    decimals: int  # implied, where a numeral has no point
    scale: float
    zero: float

    def values(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        cells = np.char.strip(self.stored(rows, np.dtype(f"S{self.span.stop - self.span.start}")))
        given, values = (cells != b"") & (cells != self.null), np.full(len(cells), np.nan)
        if not given.any():
            return values
        numerals = np.char.replace(np.char.upper(cells[given]), b"D", b"E")
        try:
            numbers = numerals.astype(np.float64)
        except ValueError as error:
            raise InputError(
                f"{self.path}: the column {self.name!r} holds something that is not a number "
                f"({error}). Correct it, or leave the column out of input.columns."
            ) from None
        numbers[np.char.find(numerals, b".") < 0] /= 10.0**self.decimals
        values[given] = numbers * self.scale + self.zero
        return values


def fields_of(header: fits.Header, path: Path) -> list[Field]:
    """Raises ValueError if they do not fit the table's rows."""
    numbers, row_bytes = range(1, header["TFIELDS"] + 1), header["NAXIS1"]
    if header["XTENSION"] == "TABLE":
        fields = [_ascii_field(header, number, path) for number in numbers]
        fit = all(0 <= each.span.start < each.span.stop <= row_bytes for each in fields)
    else:
        fields, start = [], 0
        for number in numbers:
            fields.append(_binary_field(header, number, start))
            start = fields[-1].span.stop
        fit = start == row_bytes
    if not fit:
        raise ValueError(f"its columns do not fit its rows of {row_bytes:,} bytes")
    return fields


def _scaling(header: fits.Header, number: int) -> tuple[float, float]:
    return float(header.get(f"TSCAL{number}", 1)), float(header.get(f"TZERO{number}", 0))


def _binary_field(header: fits.Header, number: int, start: int) -> Field:
    name = str(header.get(f"TTYPE{number}", ""))
    form = fits.Column("any", str(header[f"TFORM{number}"]), ascii=False).format
    span = slice(start, start + (form.repeat and form.dtype.itemsize))
    if not form.repeat or form.format not in "ALBIJKED":
        return Field(name, span)
    dtype = form.dtype.newbyteorder(">")
    if form.format == "A":
        return _Text(name, span, dtype)
    if form.format == "L":
        return _Logical(name, span, dtype)
    null = header.get(f"TNULL{number}") if form.format in "BIJK" else None
    null = None if null in (None, "") else int(null)
    return _Number(name, span, dtype, null, *_scaling(header, number))


def _ascii_field(header: fits.Header, number: int, path: Path) -> Field:
    name, start = str(header.get(f"TTYPE{number}", "")), int(header[f"TBCOL{number}"]) - 1
    form = re.fullmatch(
        r"([AIFED])([0-9]+)(?:\.([0-9]{1,2}))?", str(header[f"TFORM{number}"]).strip()
    )
    if not form:
        raise ValueError(f"TFORM{number} is no format")
    span = slice(start, start + int(form[2]))
    if form[1] == "A":
        return _Text(name, span, np.dtype(f"S{form[2]}"))
    null = str(header.get(f"TNULL{number}", "")).strip().encode()
    return _Numeral(name, span, path, null, int(form[3] or 0), *_scaling(header, number))
