"""FITS tables, binary or ASCII.

The file is cut into headers and blocks of rows here. Left to itself, astropy would load a
compressed table whole, and never finish some damaged gzip files.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

from astropy.io import fits
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrays import Field, spread, streamable, typed_column
from dibc_mpi.readers.astro.fits_ascii import AsciiTable
from dibc_mpi.readers.astro.fits_binary import BinaryTable
from dibc_mpi.readers.choice import choose_table
from dibc_mpi.readers.compression import damaged, open_bytes
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.typed_stream import stream, worth_streaming

BLOCK_BYTES = 2**23


class _Extension(NamedTuple):
    reader: AsciiTable | BinaryTable
    fields: dict[int, Field]  # by number, with no rows of values
    start: int  # of the first row, in the uncompressed file
    rows: int
    row_bytes: int


def describe(path: Path, request: Request) -> Sheet:
    table = _find_table(path, request.spec.dataset)
    columns, places = [], []
    for number, field in table.fields.items():
        for index, (name, values) in enumerate(spread(field.name, field.values)):
            columns.append(typed_column(name, values.dtype, field.unit, field.ucd))
            places.append((number, index))
    read = worth_streaming(columns, request)
    wanted = [places[at] for at in read]
    batches = (_batch(table, *block, wanted) for block in _blocks(path, table))
    stream([columns[at] for at in read], batches, path, request.scratch)
    return Sheet(path, columns)


def _find_table(path: Path, wanted: str | None) -> _Extension:
    with open_bytes(path) as file, warnings.catch_warnings():
        # Of cards that break the standard. A short file shows later.
        warnings.simplefilter("ignore")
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
    reader = AsciiTable(header, path) if header["XTENSION"] == "TABLE" else BinaryTable(header)
    numbers = range(1, header["TFIELDS"] + 1)
    fields = {}
    for number, values in zip(numbers, reader.values(b"", 0, numbers), strict=True):
        name, unit, ucd = (
            str(header.get(f"T{key}{number}", "")) for key in ("TYPE", "UNIT", "UCD")
        )
        fields[number] = Field(name, values, unit, ucd)
    return _Extension(reader, fields, start, int(header["NAXIS2"]), int(header["NAXIS1"]))


def _units(file: IO[bytes]) -> Iterator[tuple[fits.Header, int]]:
    """Each header, and where its data starts."""
    while (keyword := file.read(8)) in (b"SIMPLE  ", b"XTENSION"):
        file.seek(-len(keyword), os.SEEK_CUR)
        header = fits.Header.fromfile(file)
        if header.data_size < 0:
            raise ValueError("a header gives a negative size")
        yield header, file.tell()
        file.seek(header.data_size_padded, os.SEEK_CUR)


def _blocks(path: Path, table: _Extension) -> Iterator[tuple[bytes, int]]:
    """The bytes of some rows, and how many those are."""
    step = max(1, BLOCK_BYTES // max(1, table.row_bytes))
    with open_bytes(path) as file:
        file.seek(table.start)
        for first in range(0, table.rows, step):
            rows = min(step, table.rows - first)
            content = file.read(rows * table.row_bytes)
            if len(content) < rows * table.row_bytes:
                raise damaged(path, f"it ends before the last of its {table.rows:,} rows")
            yield content, rows
        file.seek(0, os.SEEK_END)  # a compressed file's checksum is tested at its end


def _batch(
    table: _Extension, block: bytes, rows: int, places: list[tuple[int, int]]
) -> list[NDArray[Any] | Coded]:
    """`places` are fields, each with a position in its array."""
    used = list(dict.fromkeys(number for number, _ in places))
    values = dict(zip(used, table.reader.values(block, rows, used), strict=True))
    return [streamable(values[at].reshape(rows, -1)[:, index]) for at, index in places]
