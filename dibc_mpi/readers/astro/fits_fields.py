"""From the bytes of a FITS table's rows to each field's values, scaled and with nulls masked."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from dibc_mpi.errors import InputError

_SIGN_OFFSETS = {"|u1": -(2**7), ">i2": 2**15, ">i4": 2**31, ">i8": 2**63}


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
        if self.scale == 1 and self.zero == _SIGN_OFFSETS.get(stored.dtype.str):
            return self._of_other_sign(stored)
        values = stored
        if (self.scale, self.zero) != (1, 0):
            with np.errstate(all="ignore"):
                values = stored.astype(np.float64) * self.scale + self.zero
        return values if self.null is None else np.ma.masked_array(values, stored == self.null)

    def _of_other_sign(self, stored: NDArray[Any]) -> NDArray[Any]:
        """Unsigned integers or signed bytes. Adding the offset as a float would lose digits."""
        size = stored.itemsize
        flipped = stored.view(f">u{size}") ^ np.array(2 ** (8 * size - 1), f"u{size}")
        values = flipped.astype(np.int8) if size == 1 else flipped
        if self.null is None:
            return values
        # By the standard TNULLn is a stored number, and is mostly an end of that type's range.
        # astropy writes and reads it as a value, with the offset added.
        ends, possible = np.iinfo(stored.dtype), np.iinfo(values.dtype)
        as_value = possible.min <= self.null <= possible.max and self.null not in (
            ends.min,
            ends.max,
        )
        return np.ma.masked_array(values, (values if as_value else stored) == self.null)


@dataclass(frozen=True)
class _Numeral(Field):
    """A number in an ASCII table."""

    path: Path
    null: bytes
    decimals: int  # implied, where a numeral has no point
    is_integer: bool
    scale: float
    zero: float

    def values(self, rows: NDArray[np.uint8]) -> NDArray[Any]:
        cells = np.char.strip(self.stored(rows, np.dtype(f"S{self.span.stop - self.span.start}")))
        exact = self.is_integer and (self.scale, self.zero) == (1, 0)
        given = (cells != b"") & (cells != self.null)
        values = np.ma.masked_array(np.zeros(len(cells), np.int64 if exact else np.float64), ~given)
        if not given.any():
            return values
        numerals = np.char.replace(np.char.upper(cells[given]), b"D", b"E")
        try:
            numbers: NDArray[Any] = numerals.astype(values.dtype)
        except (ValueError, OverflowError) as error:
            raise InputError(
                f"{self.path}: the column {self.name!r} holds something that is not a number "
                f"({error}). Correct it, or leave the column out of input.columns."
            ) from None
        if not exact:
            numbers[np.char.find(numerals, b".") < 0] /= 10.0**self.decimals
            numbers = numbers * self.scale + self.zero
        values[given] = numbers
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
    decimals, is_integer = int(form[3] or 0), form[1] == "I"
    return _Numeral(name, span, path, null, decimals, is_integer, *_scaling(header, number))
