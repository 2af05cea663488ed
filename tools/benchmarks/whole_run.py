"""Whole runs under MPI, launch to exit.

    python tools/benchmarks/whole_run.py SCRATCH [start] [ranks] [huge] [--set SET]

`start` compares an empty cache with a warm one, on an .h5 file with /data or else the quickstart.
"""

import argparse
import json
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import Run, example, print_table

MILLION = 1_000_000
TURNS = 3


def huge(options: argparse.Namespace) -> None:
    run = Run.of(example(options.scratch, 100 * MILLION), 3, watch_memory=True)
    memory = [f"{peak / 1e9:.2f} GB" for peak in (run.peaks[0], sum(run.peaks))]
    print_table(
        ["four shapes", "-n 3", "master's memory", "all memory", "clusters, ARI"],
        [["10⁸", f"{run.seconds:.0f} s", *memory, run.outcome]],
    )


def ranks(options: argparse.Namespace) -> None:
    config = example(options.scratch, MILLION)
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


def start(options: argparse.Namespace) -> None:
    config = example(options.scratch, 12_000)
    if options.set:
        config = options.scratch / "config.yaml"
        given = {"input": {"path": str(options.set.absolute())}, "output": "results", "seed": 1}
        config.write_text(json.dumps(given))

    def turn(ranks: int) -> list[float]:
        with tempfile.TemporaryDirectory() as os.environ["DIBC_CACHE_DIR"]:
            seconds = [Run.of(config, ranks).seconds for _ in range(2)]
        del os.environ["DIBC_CACHE_DIR"]
        return seconds

    def line(ranks: int) -> list[str]:
        cold, warm = np.median([turn(ranks) for _ in range(TURNS)], axis=0)
        return [str(max(ranks, 1)), f"{cold:.1f} s", f"{warm:.1f} s", f"{cold / warm:.1f}"]

    print_table(["Ranks", "Empty cache", "Warm", "Ratio"], map(line, (0, 3)))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (start, ranks, huge)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path, help="needs 1 GB, or 10 GB for huge")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    parser.add_argument("--set", type=Path)
    options = parser.parse_args()
    Run.of(example(options.scratch, 12_000), 2)  # warms the cache
    for name in options.parts:
        parts[name](options)
        sys.stdout.flush()
