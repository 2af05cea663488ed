"""FITS tables, binary or ASCII.

astropy reads the headers. It would load a compressed table whole, and read a blank ASCII cell as 0,
so the rows are read here, in blocks.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.io.readers.arrays import spread, streamable, typed_column
from dibc_mpi.io.readers.astro.fits_fields import Field, fields_of
from dibc_mpi.io.readers.choice import choose_table
from dibc_mpi.io.readers.compression import damaged, open_bytes
from dibc_mpi.io.readers.request import Request
from dibc_mpi.io.readers.sheet import Sheet
from dibc_mpi.io.readers.staging import Coded
from dibc_mpi.io.readers.typed_stream import stream, worth_streaming

BLOCK_BYTES = 2**23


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
        except (fits.VerifyError, AssertionError, LookupError, TypeError, ValueError) as error:
            raise damaged(path, error) from None


def _chosen_extension(file: IO[bytes], path: Path, wanted: str | None) -> _Extension:
    with fits.open(file, memmap=False, disable_image_compression=True) as units:
        names = {
            number: unit.name
            for number, unit in enumerate(units)
            if isinstance(unit, fits.BinTableHDU | fits.TableHDU) and not unit.header.get("ZIMAGE")
        }
        if not names:
            raise InputError(
                f"{path} holds no table: it is a FITS image, or is truncated. Give a catalogue."
            )
        unit = units[choose_table(names, wanted, path)]
        if unit.header.get("ZTABLE"):
            raise InputError(f"{path} holds a tile-compressed table. Unpack it with funpack.")
        rows, row_bytes = int(unit.header["NAXIS2"]), int(unit.header["NAXIS1"])
        return _Extension(fields_of(unit, path), unit.fileinfo()["datLoc"], rows, row_bytes)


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
        file.seek(0, 2)  # a compressed file's checksum is tested at its end


def _batch(
    table: _Extension, block: NDArray[np.uint8], places: list[tuple[int, int]]
) -> list[NDArray[Any] | Coded]:
    """`places` are fields, each with a position in its array."""
    used = {number: table.fields[number] for number, _ in places}
    values = {at: each.values(block).reshape(len(block), -1) for at, each in used.items()}
    return [streamable(values[number][:, index]) for number, index in places]
