"""Processor time and peak memory of converting files of 1 and 10 million rows.

    python tools/benchmarks/convert.py SCRATCH [--rows N ...] [--forms NAME ...]

SCRATCH needs about 3 GB. The targets are under 1 GB of memory, and time linear in the rows. HDF5
holds a whole chunk to read it, so the memory for one chunk grows with the file.
"""

import argparse
import gzip
import itertools
import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from astropy.io import fits

from dibc_mpi.config.input import Input
from dibc_mpi.results.convert import convert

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
    "csv": write_csv,
    "fits": write_fits,
    "fits-gzip": partial(write_fits, opener=partial(gzip.open, compresslevel=1)),
    "one-chunk": write_one_chunk,
}


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """A process's peak memory never falls, and its children start from it."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def measure(path: Path) -> tuple[int, float, int]:
    """The rows converted, the seconds taken, and this process's peak resident bytes."""
    start = time.process_time()
    table = convert(Input(path=str(path)), path.with_suffix(".h5"))
    seconds = time.process_time() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return table.n_rows, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    parser.add_argument("--forms", nargs="+", choices=FORMS, default=list(FORMS))
    arguments = parser.parse_args()
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    print(f"{'form':10} {'rows':>12} {'file MB':>8} {'seconds':>8} {'µs a row':>9} {'peak MB':>8}")
    for form, rows in itertools.product(arguments.forms, arguments.rows):
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
            path = Path(folder, "table")
            in_new_process(FORMS[form], path, rows)
            converted, seconds, peak = in_new_process(measure, path)
            print(
                f"{form:10} {converted:12,} {path.stat().st_size / 1e6:8.0f} {seconds:8.1f} "
                f"{1e6 * seconds / converted:9.2f} {peak / 1e6:8.0f}"
            )


if __name__ == "__main__":
    main()
