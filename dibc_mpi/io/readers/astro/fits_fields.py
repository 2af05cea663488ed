"""From the bytes of a FITS table's rows to each field's values, scaled and with nulls masked."""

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


def fields_of(unit: fits.BinTableHDU | fits.TableHDU, path: Path) -> list[Field]:
    """Raises ValueError if they do not fit the table's rows."""
    numbers, row_bytes = range(1, len(unit.columns) + 1), unit.header["NAXIS1"]
    if isinstance(unit, fits.TableHDU):
        fields = [_ascii_field(unit, number, path) for number in numbers]
        fit = all(0 <= each.span.start < each.span.stop <= row_bytes for each in fields)
    else:
        fields, start = [], 0
        for number in numbers:
            fields.append(_binary_field(unit, number, start))
            start = fields[-1].span.stop
        fit = start == row_bytes
    if not fit:
        raise ValueError(f"its columns do not fit its rows of {row_bytes:,} bytes")
    return fields


def _scaling(header: fits.Header, number: int) -> tuple[float, float]:
    return float(header.get(f"TSCAL{number}", 1)), float(header.get(f"TZERO{number}", 0))


def _binary_field(unit: fits.BinTableHDU, number: int, start: int) -> Field:
    column = unit.columns[number - 1]
    name, code = column.name or "", column.format.format
    size = column.format.repeat and column.format.dtype.itemsize
    span = slice(start, start + size)
    if not size or code not in "ALBIJKED":
        return Field(name, span)
    dtype = column.format.dtype.newbyteorder(">")
    if code == "A":
        return _Text(name, span, dtype)
    if code == "L":
        return _Logical(name, span, dtype)
    null = unit.header.get(f"TNULL{number}") if code in "BIJK" else None
    null = None if null in (None, "") else int(null)
    return _Number(name, span, dtype, null, *_scaling(unit.header, number))


def _ascii_field(unit: fits.TableHDU, number: int, path: Path) -> Field:
    column, start = unit.columns[number - 1], int(unit.header[f"TBCOL{number}"]) - 1
    name, form = column.name or "", column.format
    span = slice(start, start + form.width)
    if form.format == "A":
        return _Text(name, span, np.dtype(f"S{form.width}"))
    null = str(unit.header.get(f"TNULL{number}", "")).strip().encode()
    decimals = int(str(unit.header[f"TFORM{number}"]).partition(".")[2] or 0)
    return _Numeral(name, span, path, null, decimals, *_scaling(unit.header, number))
