"""The time and memory of `dibc convert`."""

import gzip
import io
import time
from collections.abc import Callable, Iterator
from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from bench import Bench, in_new_process, peak_bytes
from page import table

from dibc_mpi.cli import main

BLOCK_ROWS = 10_000


def block() -> np.ndarray:
    """Six columns. These rows repeat."""
    return np.random.default_rng(0).normal(size=(BLOCK_ROWS, 6))


def write_csv(path: Path, rows: int) -> None:
    """With 17 digits, and a column of text."""
    lines = [
        f"{','.join(map(repr, row))},type {at % 7}\n" for at, row in enumerate(block().tolist())
    ]
    with path.open("w") as file:
        file.write("a,b,c,d,e,f,kind\n")
        for start in range(0, rows, BLOCK_ROWS):
            file.writelines(lines[: rows - start])


def write_fits(path: Path, rows: int, opener: Callable[..., Any] = open) -> None:
    """With a column of text."""
    from astropy.io import fits  # here, so that it adds nothing to the memory of other forms

    kinds = [f"type {at % 7}" for at in range(BLOCK_ROWS)]
    records = np.rec.fromarrays(
        [*block().T, kinds], names="a,b,c,d,e,f,kind", formats=">f8," * 6 + "S6"
    )
    header = fits.BinTableHDU(records[:1].copy()).header
    header["NAXIS2"] = rows
    with opener(path, "wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + header.tostring()).encode())
        for start in range(0, rows, BLOCK_ROWS):
            file.write(records[: rows - start].tobytes())
        file.write(bytes(-rows * records.itemsize % 2880))


def write_one_chunk(path: Path, rows: int) -> None:
    """As R's rhdf5 stores a matrix: transposed, in a single gzip chunk."""
    values = np.resize(block(), (rows, 6)).T
    with h5py.File(path, "w") as file:
        options = {"chunks": values.shape, "compression": 1}
        file.create_dataset("data", data=values, **options).attrs["columns"] = list("abcdef")


FORMS = {
    "CSV": write_csv,
    "FITS": write_fits,
    "FITS, gzip": partial(write_fits, opener=partial(gzip.open, compresslevel=1)),
    "HDF5, one gzip chunk": write_one_chunk,
}


def _convert(path: Path) -> float:
    start, said = time.process_time(), io.StringIO()
    with redirect_stdout(said), redirect_stderr(said):
        status = main(["convert", str(path), "-o", f"{path}.h5"])
    if status:
        raise SystemExit(said.getvalue())
    return time.process_time() - start


def _measure(first: Path, path: Path) -> tuple[float, int]:
    _convert(first)  # so that no import is timed
    return _convert(path), peak_bytes()


def converting(bench: Bench) -> Iterator[str]:
    """The processor time of [converting](input.md) six columns on one core, start-up aside. HDF5
    holds a whole chunk to read it, so the memory for one chunk grows with the file.
    """
    first, path, lines = bench.scratch / "first", bench.scratch / "table", []
    for form, write in FORMS.items():
        write(first, 100)
        times = []
        for rows in 10**6, 10**7:
            write(path, bench.rows(rows))
            seconds, peak = in_new_process(_measure, first, path)
            times.append(f"{seconds:.{1 if seconds < 10 else 0}f} s")
            for converted in bench.scratch.glob("*.h5"):
                converted.unlink()
        lines.append([form, *times, f"{peak / 1e9:.{2 if peak < 1e9 else 1}f} GB"])
    yield table(["Form", "10⁶ rows", "10⁷ rows", "Peak memory at 10⁷"], lines)
