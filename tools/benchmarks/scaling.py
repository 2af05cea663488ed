"""How time and memory grow with the rows, and a projection of what many workers would gain.

    python tools/benchmarks/scaling.py SCRATCH [rows] [model] [projection]

`model` checks the critical path against real runs on one and two workers. The others need 8 GB.
"""

import argparse
import math
import os
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import uneven
from common import Run, example, panel, print_table
from critical_path import ETHERNET, INFINIBAND, Network, Timelines

from dibc_mpi.stages.plan import deserved_workers

SIZES = {10**5: "10⁵", 10**6: "10⁶", 10**7: "10⁷"}
TABLES = {2: example, 35: panel}
WORKERS = (2, 10, 30, 60, 120, 240, 480, 960)


class Timed(NamedTuple):
    run: Run
    timelines: Timelines


@cache
def table(scratch: Path, rows: int, d: int) -> Path:
    return TABLES[d](scratch, rows)


@cache
def timed(scratch: Path, rows: int, d: int, workers: int) -> Timed:
    config, folder = table(scratch, rows, d), scratch / f"timelines-{rows}-{d}-{workers}"
    os.environ["DIBC_TIMELINE"] = str(folder)
    run = Run.of(config, workers + 1, watch_memory=workers == 2)
    return Timed(run, Timelines.read(folder, workers + 1))


def rows(scratch: Path) -> None:
    def line(n: int, d: int) -> list[str]:
        run, timelines = timed(scratch, n, d, 2)
        times = run.seconds / timed(scratch, n // 10, d, 2).run.seconds if n // 10 in SIZES else 0
        return [
            f"{SIZES[n]} × {d}",
            f"{run.seconds:.1f} s",
            f"{times:.1f}" if times else "",
            f"{timelines.seconds[0].sum():.1f} s",
            *(f"{peak / 1e9:.2f} GB" for peak in (run.peaks[0], sum(run.peaks))),
            run.outcome,
        ]

    header = ["Table", "Time", "Over the last", "Master's work", "Master's memory", "All memory"]
    print_table([*header, "Clusters, ARI"], (line(n, d) for d in TABLES for n in SIZES))


def model(scratch: Path) -> None:
    def line(d: int, workers: int) -> list[str]:
        run, timelines = timed(scratch, 10**6, d, workers)
        times = run.seconds, timelines.total(INFINIBAND)
        return [f"10⁶ × {d}", str(workers), *(f"{each:.1f} s" for each in times)]

    header = ["Table", "Workers", "Launch to exit", "Critical path"]
    print_table(header, (line(d, workers) for d in TABLES for workers in (1, 2)))


def projection(scratch: Path) -> None:
    """Computing is taken as fixed, plus so much for each subset of the busiest worker.

    120 workers would not fit in memory, so the run has a few of them, and stand-ins for the rest.
    """
    folder, ranks = scratch / "timelines-uneven", 1 + uneven.SAMPLED + uneven.STAND_INS
    os.environ["DIBC_TIMELINE"] = str(folder)
    run = Run.of(table(scratch, 10**7, 35), ranks, program=Path(uneven.__file__))
    subsets, sample = run.summary["n_subsets"], Timelines.read(folder, 1 + uneven.SAMPLED)
    shares = np.array([len(each) for each in uneven.uneven_shares(None, subsets)])
    a_subset = np.polyfit(shares[1:], Timelines.read(folder, ranks).seconds[1:].sum(axis=1), 1)[0]
    fixed = sample.computing().total() - a_subset * shares[1]
    print(f"{subsets} subsets: {fixed:.1f} s fixed, and {a_subset:.2f} s for each.")
    print(f"Clusters and ARI: {run.outcome}.")
    print(f"`dibc check` advises {deserved_workers(10**7, 35, subsets)} workers.\n")

    def cells(count: int, network: Network) -> list[str]:
        messages = sample.messages(network, count + 1).total()
        seconds = fixed + a_subset * math.ceil(subsets / count) + messages
        return [f"{seconds:.1f} s", f"{(fixed + a_subset * subsets) / count / seconds:.0%}"]

    print_table(
        ["Workers", "InfiniBand", "Efficiency", "Ethernet", "Efficiency"],
        ([count, *cells(count, INFINIBAND), *cells(count, ETHERNET)] for count in WORKERS),
    )
    parts = sample.computing(), sample.of_master()
    print_table(
        [f"Stage, on {uneven.WORKERS} workers", "Computing", "By the master"],
        ([stage, *(f"{each[stage]:.2f} s" for each in parts)] for stage in parts[0]),
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rows, model, projection)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path, help="needs 5 GB")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    options = parser.parse_args()
    Run.of(example(options.scratch, 24_000), 3, "partition.subsets=2")  # warms the cache
    for name in options.parts:
        parts[name](options.scratch)
        sys.stdout.flush()
