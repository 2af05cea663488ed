"""How time and memory grow with the rows, and a projection of what many workers would gain.

    python tools/benchmarks/scaling.py SCRATCH [rows] [model] [projection]

`model` checks the critical path against real runs on one and two workers. The others need 7 GB.
"""

import argparse
import math
import os
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

from common import Run, example, panel, print_table
from critical_path import ETHERNET, INFINIBAND, Network, Timelines

from dibc_mpi.stages.plan import deserved_workers

SIZES = {10**5: "10⁵", 10**6: "10⁶", 10**7: "10⁷"}
TABLES = {2: example, 35: panel}
WORKERS = (2, 10, 30, 60, 120, 240, 480, 960)
MANY = 12  # with a million rows, each has what one of 120 would have of ten million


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

    A machine that has 2 cores lacks the memory for 120 workers. So the fixed part and the messages
    come from a tenth of the table on a tenth of them, with the master's work and what it gathers
    brought up to the whole.
    """
    whole = timed(scratch, 10**7, 35, 2)
    few, many = (timed(scratch, 10**6, 35, count) for count in (2, MANY))
    subsets, in_a_tenth = (each.run.summary["n_subsets"] for each in (whole, few))
    on_few, on_many = (each.timelines.computing() for each in (few, many))
    ratio = math.ceil(in_a_tenth / 2) / math.ceil(in_a_tenth / MANY)
    by_stage = {stage: (ratio * on_many[stage] - on_few[stage]) / (ratio - 1) for stage in on_many}
    growth = whole.timelines.seconds[0].sum() - few.timelines.seconds[0].sum()
    fixed = sum(by_stage.values()) + max(growth, 0)
    a_subset = (whole.timelines.computing().total() - fixed) / math.ceil(subsets / 2)
    same = (few.run.labels == many.run.labels).all()
    print(f"{subsets} subsets: {fixed:.1f} s fixed, and {a_subset:.2f} s for each.")
    print(f"The master's work grows by {growth:.1f} s from a tenth of the rows.")
    print(f"The labels on 2 and {MANY} workers {'are the same' if same else 'DIFFER'}.")
    print(f"`dibc check` advises {deserved_workers(10**7, 35, subsets)} workers.\n")
    steps = many.timelines.with_subsets_times(subsets / in_a_tenth)

    def cells(count: int, network: Network) -> list[str]:
        messages = steps.messages(network, count + 1).total()
        seconds = fixed + a_subset * math.ceil(subsets / count) + messages
        return [f"{seconds:.1f} s", f"{(fixed + a_subset * subsets) / count / seconds:.0%}"]

    print_table(
        ["Workers", "InfiniBand", "Efficiency", "Ethernet", "Efficiency"],
        ([count, *cells(count, INFINIBAND), *cells(count, ETHERNET)] for count in WORKERS),
    )
    masters, of_whole = many.timelines.of_master(), whole.timelines.computing()
    print_table(
        ["Stage", "Fixed", "By the master", "10⁷ rows on 2 workers"],
        (
            [stage, *(f"{each[stage]:.2f} s" for each in (by_stage, masters, of_whole))]
            for stage in by_stage
        ),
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
