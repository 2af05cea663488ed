"""Time and peak memory of converting CSV files of 1 and 10 million rows.

    python tools/benchmarks/convert.py SCRATCH [--rows N ...]

SCRATCH needs about 3 GB. The targets are under 1 GB of memory, and time linear in the rows.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from dibc_mpi.config.input import Input
from dibc_mpi.io.convert import convert

BLOCK_ROWS = 10_000


def write_csv(path: Path, rows: int) -> None:
    """Six columns of 17-digit numbers and one of text. One block of rows repeats."""
    block = np.random.default_rng(0).normal(size=(BLOCK_ROWS, 6)).tolist()
    lines = [f"{','.join(map(repr, row))},type {at % 7}\n" for at, row in enumerate(block)]
    with path.open("w") as file:
        file.write("a,b,c,d,e,f,kind\n")
        for start in range(0, rows, BLOCK_ROWS):
            file.writelines(lines[: rows - start])


def measure(path: Path) -> tuple[int, float, int]:
    """The rows converted, the seconds taken, and this process's peak resident bytes."""
    start = time.perf_counter()
    table = convert(Input(path=str(path)), path.with_suffix(".h5"))
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return table.n_rows, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("scratch", type=Path)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    arguments = parser.parse_args()
    arguments.scratch.mkdir(parents=True, exist_ok=True)
    print(f"{'rows':>12} {'CSV MB':>8} {'seconds':>8} {'µs a row':>9} {'peak MB':>8}")
    for rows in arguments.rows:
        with tempfile.TemporaryDirectory(dir=arguments.scratch) as folder:
            path = Path(folder, "table.csv")
            write_csv(path, rows)
            # A new process for each size, because the peak never falls.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                converted, seconds, peak = pool.submit(measure, path).result()
            print(
                f"{converted:12,} {path.stat().st_size / 1e6:8.0f} {seconds:8.1f} "
                f"{1e6 * seconds / converted:9.2f} {peak / 1e6:8.0f}"
            )


if __name__ == "__main__":
    main()
