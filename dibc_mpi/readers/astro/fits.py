"""FITS tables, binary or ASCII.

astropy parses the headers, and the file is read here, in blocks. Left to itself, astropy would load
a compressed table whole, read a blank ASCII cell as 0, and never finish some damaged gzip files.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrays import spread, streamable, typed_column
from dibc_mpi.readers.astro.fits_fields import Field, fields_of
from dibc_mpi.readers.choice import choose_table
from dibc_mpi.readers.compression import damaged, open_bytes
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.typed_stream import stream, worth_streaming

BLOCK_BYTES = 2**23
_CARD, _RECORD = 80, 2880  # bytes
_MOST_HEADER_RECORDS = 10_000


class _Extension(NamedTuple):
    fields: list[Field]
    start: int  # of the first row, in the uncompressed file
    rows: int
    row_bytes: int


def describe(path: Path, request: Request) -> Sheet:
    table = _find_table(path, request.spec.dataset)
    no_rows = np.empty((0, table.row_bytes), np.uint8)
    columns, places = [], []
    for number, field in enumerate(table.fields):
        for index, (name, values) in enumerate(spread(field.name, field.values(no_rows))):
            columns.append(typed_column(name, values.dtype))
            places.append((number, index))
    read = worth_streaming(columns, request)
    batches = (_batch(table, block, [places[at] for at in read]) for block in _blocks(path, table))
    stream([columns[at] for at in read], batches, path, request.scratch)
    return Sheet(path, columns)


def _find_table(path: Path, wanted: str | None) -> _Extension:
    with open_bytes(path) as file, warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # of cards that break the standard; a short file shows later
        try:
            return _chosen_extension(file, path, wanted)
        except InputError:
            raise
        # astropy reports a damaged header with any of these.
        except (fits.VerifyError, OverflowError, LookupError, TypeError, ValueError) as error:
            raise damaged(path, error) from None


def _chosen_extension(file: IO[bytes], path: Path, wanted: str | None) -> _Extension:
    units = list(_units(file))
    names = {
        number: str(header.get("EXTNAME", ""))
        for number, (header, _) in enumerate(units)
        if header.get("XTENSION") in ("BINTABLE", "TABLE") and not header.get("ZIMAGE")
    }
    if not names:
        raise InputError(f"{path} holds no table: it is a FITS image. Give a catalogue.")
    header, start = units[choose_table(names, wanted, path)]
    if header.get("ZTABLE"):
        raise InputError(f"{path} holds a tile-compressed table. Unpack it with funpack.")
    return _Extension(fields_of(header, path), start, int(header["NAXIS2"]), int(header["NAXIS1"]))


def _units(file: IO[bytes]) -> Iterator[tuple[fits.Header, int]]:
    """Each header, and where its data starts."""
    while (record := file.read(_RECORD)).startswith((b"SIMPLE  ", b"XTENSION")):
        records = [record]
        while not any(record.startswith(b"END     ", at) for at in range(0, _RECORD, _CARD)):
            records.append(record := file.read(_RECORD))
            if not record or len(records) > _MOST_HEADER_RECORDS:
                raise ValueError("a header has no end")
        header = fits.Header.fromstring(b"".join(records))
        if header.data_size < 0:
            raise ValueError("a header gives a negative size")
        yield header, file.tell()
        file.seek(header.data_size_padded, os.SEEK_CUR)


def _blocks(path: Path, table: _Extension) -> Iterator[NDArray[np.uint8]]:
    step = max(1, BLOCK_BYTES // max(1, table.row_bytes))
    with open_bytes(path) as file:
        file.seek(table.start)
        for first in range(0, table.rows, step):
            rows = min(step, table.rows - first)
            content = file.read(rows * table.row_bytes)
            if len(content) < rows * table.row_bytes:
                raise damaged(path, f"it ends before the last of its {table.rows:,} rows")
            yield np.frombuffer(content, np.uint8).reshape(rows, table.row_bytes)
        file.seek(0, os.SEEK_END)  # a compressed file's checksum is tested at its end


def _batch(
    table: _Extension, block: NDArray[np.uint8], places: list[tuple[int, int]]
) -> list[NDArray[Any] | Coded]:
    """`places` are fields, each with a position in its array."""
    used = {number: table.fields[number] for number, _ in places}
    values = {at: each.values(block).reshape(len(block), -1) for at, each in used.items()}
    return [streamable(values[number][:, index]) for number, index in places]
