"""Labels as a FITS binary table. astropy writes the header, and the rows follow in blocks."""

from pathlib import Path

import h5py
import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import replacing
from dibc_mpi.results.exports.rows import Batch, Categories, batches
from dibc_mpi.results.labelled import ROW_ID
from dibc_mpi.results.safe_names import distinct
from dibc_mpi.results.sources import Measurements
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.version import __version__

FITS_SUFFIXES = (".fits", ".fit")
_BLOCK_BYTES = 2880
_LONGEST_NAME = 60  # a header's card has room for 68 characters


def write_fits(path: Path, file: h5py.File, measurements: Measurements | None) -> None:
    """Readers of FITS ignore the case of a column's name, so `Name` and `name` are one."""
    try:
        from astropy.io import fits
    except ModuleNotFoundError:
        raise InputError(
            f"Writing {path} needs astropy, which is not installed. Install the extra: "
            "dibc-mpi[astro]."
        ) from None
    titles = measurements.titles if measurements else ()
    units = measurements.units if measurements else ()
    id_width = _widest_identifier(file)
    with replacing(path) as draft, draft.open("wb") as out:
        for run, batch in batches(file, len(titles), str.lower):
            (probability,) = distinct(["probability"], batch, str.lower)
            batch[probability] = 1 - file["uncertainty"][run]
            if measurements:
                values = measurements.exported(run.start, run.stop)
                batch.update(zip(distinct(titles, batch, str.lower), values.T, strict=True))
            records = _records(batch, id_width)
            if not run.start:
                header = fits.BinTableHDU(records[:0].copy(), name="LABELS").header
                header.update(NAXIS2=len(file["labels"]), CREATOR=f"dibc-mpi {__version__}")
                for number, unit in enumerate(units, len(batch) - len(units) + 1):
                    if unit:
                        header[f"TUNIT{number}"] = _ascii(unit).decode()
                out.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
            out.write(records.tobytes())
        out.write(bytes(-out.tell() % _BLOCK_BYTES))


def _ascii(text: str) -> bytes:
    """FITS has no other characters."""
    return "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text).encode()


def _widest_identifier(file: h5py.File) -> int:
    widest = 1
    if ROW_ID in file and file[ROW_ID].dtype.kind == "O":
        for start, stop in blocks(0, len(file[ROW_ID]), 16):
            for text in file[ROW_ID].asstr()[start:stop]:
                if not (text.isascii() and text.isprintable()):
                    raise InputError(
                        f"FITS holds only ASCII text, and so not the identifier {text!r}. Export "
                        "as Parquet or CSV."
                    )
                widest = max(widest, len(text))
    return widest


def _records(batch: Batch, id_width: int) -> Array:
    def stored(column: Array | Categories) -> Array:
        if isinstance(column, Categories):
            return np.array([*map(_ascii, column.texts), b""], "S")[column.codes]
        if column.dtype.kind == "O":
            return column.astype(f"S{id_width}")
        return column.astype(column.dtype.newbyteorder(">"))

    names = distinct((_ascii(name)[:_LONGEST_NAME].decode() for name in batch), key=str.lower)
    columns = dict(zip(names, map(stored, batch.values()), strict=True))
    records = np.empty(len(columns[names[0]]), [(n, each.dtype) for n, each in columns.items()])
    for name, column in columns.items():
        records[name] = column
    return records
