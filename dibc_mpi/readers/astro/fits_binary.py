"""The values of a binary FITS table. astropy reads each block of rows as a table of its own."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

_SIGN_OFFSETS = {"|u1": -(2**7), ">i2": 2**15, ">i4": 2**31, ">i8": 2**63}


class BinaryTable:
    def __init__(self, header: fits.Header) -> None:
        """Raises ValueError if the fields do not fit the table's rows."""
        self.header, self.spans, start = header, dict[int, slice](), 0
        for number in range(1, header["TFIELDS"] + 1):
            form = fits.Column("any", str(header[f"TFORM{number}"]), ascii=False).format
            size = form.repeat and form.dtype.itemsize
            # Bits, complex numbers and arrays of varying length hold nothing to fit.
            if size and form.format in "ALBIJKED":
                self.spans[number] = slice(start, start + size)
            start += size
        if start != header["NAXIS1"]:
            raise ValueError(f"its columns do not fit its rows of {header['NAXIS1']:,} bytes")

    def values(self, block: bytes, rows: int, fields: Sequence[int]) -> list[NDArray[Any]]:
        """Those fields, counted from 1: scaled, and with their nulls masked."""
        values: dict[int, NDArray[Any]] = dict.fromkeys(fields, np.zeros(rows, "V1"))
        # astropy is given only these, since its time for a block grows with the number of fields.
        if usable := [number for number in fields if number in self.spans]:
            whole = np.frombuffer(block, np.uint8).reshape(rows, self.header["NAXIS1"])
            content = np.hstack([whole[:, self.spans[number]] for number in usable])
            records = _records(content, self.header, usable)
            values |= {number: self._field(records, number) for number in usable}
        return list(values.values())

    def _field(self, records: fits.FITS_rec, number: int) -> NDArray[Any]:
        stored, column = records.view(np.ndarray)[str(number)], records.columns[str(number)]
        if column.format.format == "A":
            return _up_to_nul(stored)
        if column.format.format == "L":  # astropy reads a null as false
            return np.ma.masked_array(stored == ord("T"), stored == 0)
        null = self.header.get(f"TNULL{number}") if stored.dtype.kind in "iu" else None
        null = None if null in (None, "") else int(null)
        offset = _SIGN_OFFSETS.get(stored.dtype.str)
        if offset and (column.bscale or 1, column.bzero) == (1, offset):
            return _of_other_sign(stored, null)
        with np.errstate(all="ignore"):
            values = np.asarray(records[str(number)])
        # astropy would look for the null among the scaled values, and miss it.
        return values if null is None else np.ma.masked_array(values, stored == null)


def _records(content: NDArray[np.uint8], header: fits.Header, fields: list[int]) -> fits.FITS_rec:
    """Each field is named by its number, since astropy fails at a missing or repeated name."""
    rows, row_bytes = content.shape
    cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": row_bytes, "NAXIS2": rows}
    plain = fits.Header(cards | {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": len(fields)})
    for at, number in enumerate(fields, 1):
        plain[f"TTYPE{at}"], plain[f"TFORM{at}"] = str(number), str(header[f"TFORM{number}"])
        for key in "TSCAL", "TZERO":
            if (value := header.get(f"{key}{number}")) is not None:
                # As text, since astropy would cut a float's digits to fit 20 characters.
                plain.append(fits.Card.fromstring(f"{key}{at:<3}= {float(value):.17E}"))
    unit = plain.tostring().encode() + content.tobytes()
    return fits.BinTableHDU.fromstring(unit, uint=False, character_as_bytes=True).data


def _up_to_nul(stored: NDArray[Any]) -> NDArray[Any]:
    """What follows a NUL is junk, which astropy keeps."""
    cells = stored.copy()
    letters = cells.view(np.uint8).reshape(*cells.shape, cells.itemsize)
    letters[np.logical_or.accumulate(letters == 0, axis=-1)] = 0
    return cells


def _of_other_sign(stored: NDArray[Any], null: int | None) -> NDArray[Any]:
    """Unsigned integers or signed bytes, exactly.

    astropy's `uint=True` would give the former, but then fails at any other scaled 64-bit field.
    """
    size = stored.itemsize
    flipped = stored.view(f">u{size}") ^ np.array(2 ** (8 * size - 1), f"u{size}")
    values = flipped.astype(np.int8) if size == 1 else flipped
    if null is None:
        return values
    # By the standard TNULLn is a stored number, and is mostly an end of that type's range.
    # astropy writes and reads it as a value, with the offset added.
    ends, possible = np.iinfo(stored.dtype), np.iinfo(values.dtype)
    as_value = possible.min <= null <= possible.max and null not in (ends.min, ends.max)
    return np.ma.masked_array(values, (values if as_value else stored) == null)
