"""Whole runs under MPI, launch to exit.

python tools/benchmarks/whole_run.py SCRATCH [scale] [wide] [ranks] [start] [huge]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
from common import Run, dibc, example, print_table

MILLION = 1_000_000
COSTS = ["-n 3", "master's share", "master's memory", "all memory", "clusters, ARI"]


def wide(scratch: Path) -> None:
    rows = []
    for n in MILLION // 10, MILLION:
        run = Run.of(panel(scratch, n), 3, watch_memory=True)
        rows.append([f"{n:,} × 35", *costs(run)])
    print_table(["25 populations", *COSTS], rows)


def panel(scratch: Path, rows: int) -> Path:
    """Like mass cytometry: each marker is on or off, and populations differ a hundredfold."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(2, 5, (25, 35)) * (rng.random((25, 35)) < 0.3)
    weights = np.geomspace(1, 0.01, 25)
    truth = rng.choice(25, rows, p=weights / weights.sum())
    folder = scratch / f"panel-{rows}"
    folder.mkdir(exist_ok=True)
    with h5py.File(folder / "data.h5", "w") as file:
        file["data"] = np.maximum(centres[truth] + 0.6 * rng.standard_normal((rows, 35)), 0)
        file["truth"] = truth
    config = folder / "config.yaml"
    config.write_text("input: {path: data.h5, truth: /truth}\noutput: results\nseed: 1\n")
    return config


def costs(run: Run) -> list[str]:
    busy, whole = (sum(run.summary[key].values()) for key in ("master_seconds", "seconds"))
    memory = [f"{peak / 1e9:.2f} GB" for peak in (run.peaks[0], sum(run.peaks))]
    return [f"{run.seconds:.0f} s", f"{busy / whole:.0%}", *memory, run.outcome]


def scale(scratch: Path) -> None:
    config = example(scratch, MILLION)
    print_table(["four shapes", *COSTS], [["10⁶", *costs(Run.of(config, 3, watch_memory=True))]])
    results, start = config.with_name("results"), time.perf_counter()
    command = dibc("recut", results, "-o", scratch / "recut", "--clusters", 6, "--overwrite")
    subprocess.run(command, check=True, capture_output=True)
    print(f"recut, one process: {time.perf_counter() - start:.1f} s\n")


def huge(scratch: Path) -> None:
    run = Run.of(example(scratch, 100 * MILLION), 3, watch_memory=True)
    print_table(["four shapes", *COSTS], [["10⁸", *costs(run)]])


def ranks(scratch: Path) -> None:
    config = example(scratch, MILLION)
    few, many = Run.of(config, 3), Run.of(config, 121)
    paper = Run.of(config, 121, "method=paper")
    same = "identical" if np.array_equal(few.labels, many.labels) else "DIFFERENT"
    print_table(
        ["-n 121", "time", "clusters, ARI", "labels against -n 3"],
        [
            ["robust", f"{many.seconds:.0f} s", many.outcome, same],
            ["paper, 120 subsets", f"{paper.seconds:.0f} s", paper.outcome, ""],
        ],
    )


def start(scratch: Path) -> None:
    config = example(scratch, 12_000)
    with tempfile.TemporaryDirectory() as os.environ["DIBC_CACHE_DIR"]:
        cold, warm = Run.of(config, 4), Run.of(config, 4)
    del os.environ["DIBC_CACHE_DIR"]
    compiling = cold.summary["seconds"]["compilation"]
    print(
        f"Quickstart: {cold.seconds:.0f} s cold ({compiling:.0f} s compiling), "
        f"{warm.seconds:.1f} s warm\n"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scale, wide, ranks, start, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path, help="needs 1 GB, or 10 GB for huge")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    options = parser.parse_args()
    Run.of(example(options.scratch, 12_000), 2)  # warms the cache
    for name in options.parts:
        parts[name](options.scratch)
        sys.stdout.flush()
