"""How time and memory grow with the rows, and a projection of what many workers would gain."""

import math
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import uneven
from bench import Bench
from page import table
from runs import Run, example, panel
from timelines import ETHERNET, INFINIBAND, Network, Timelines

from dibc_mpi.paper.plan import automatic_subsets

SIZES = {10**5: "10⁵", 10**6: "10⁶", 10**7: "10⁷"}
TABLES = {2: example, 35: panel}
WORKERS = (10, 30, 60, 120, 240, 480, 960)
PROJECTED_ROWS, PROJECTED_COLUMNS, TIMES_THE_RUN = 10**8, 40, 10
GROWING_STAGES = "refinement", "output"  # in which the master's work grows with the table


def _warm_the_cache(bench: Bench) -> None:
    """Under MPI, or the first timed run would still fit the toy table that fills it."""
    for write in TABLES.values():
        Run.of(write(bench.scratch, 4000), 3, "partition.subsets=2")


def _recorded(
    bench: Bench, rows: int, d: int, workers: int, *settings: str, **options: Any
) -> tuple[Run, Path]:
    """A run, and the folder of its timelines."""
    config = TABLES.get(d, partial(panel, d=d))(bench.scratch, bench.rows(rows))
    folder = config.with_name(f"timelines-{workers}")
    return Run.of(config, workers + 1, *settings, DIBC_TIMELINE=folder, **options), folder


def scaling(bench: Bench) -> Iterator[str]:
    """Generated data under `-n 3`, from launch to exit with a warm cache, the report included. Each
    is one run. Two columns are the paper's four shapes, and 35 are a panel of 25 populations. The
    master's work is its processor time, without its waiting.
    """
    _warm_the_cache(bench)
    lines = []
    for d in bench.some(TABLES):
        last = None
        for rows in bench.some(SIZES):
            run, folder = _recorded(bench, rows, d, 2, watch_memory=True)
            lines.append(
                [
                    f"{SIZES[rows]} × {d}",
                    f"{run.seconds:.1f} s",
                    f"{run.seconds / last:.1f}" if last else "",
                    f"{Timelines.read(folder, 3).seconds[0].sum():.1f} s",
                    *(f"{peak / 1e9:.2f} GB" for peak in (run.peaks[0], sum(run.peaks))),
                    f"{run.summary['n_clusters']}, {run.summary['metrics']['ari']:.3f}",
                ]
            )
            last = run.seconds
    header = ["Table", "Time", "Over the last", "Master's work", "Master's memory", "All memory"]
    yield table([*header, "Clusters, ARI"], lines)


def projection(bench: Bench) -> Iterator[str]:
    """**This is [a projection](performance.md#how-it-is-projected), not a timing**, for the panel
    at 10⁸ × 40. Efficiency is the speed-up over one worker, divided by the number of workers.
    """
    _warm_the_cache(bench)
    workers, program = uneven.SAMPLED + uneven.STAND_INS, Path(uneven.__file__)
    subsets = automatic_subsets(PROJECTED_ROWS, PROJECTED_COLUMNS)
    in_run = 8 if bench.trial else subsets // TIMES_THE_RUN
    shape, setting = (
        (PROJECTED_ROWS // TIMES_THE_RUN, PROJECTED_COLUMNS),
        f"partition.subsets={in_run}",
    )
    folder = _recorded(bench, *shape, workers, setting, program=program)[1]
    sample = Timelines.read(folder, 1 + uneven.SAMPLED).with_more_subsets(TIMES_THE_RUN)

    # Computing is taken as fixed, plus so much for each subset of the busiest worker.
    shares = np.array([len(each) for each in uneven.uneven_shares(None, in_run)])
    work = Timelines.read(folder, 1 + workers).seconds.sum(axis=1)
    a_subset = np.polyfit(shares[1:], work[1:], 1)[0]
    fixed = sample.computing().total() - a_subset * shares[1]
    fixed += (TIMES_THE_RUN - 1) * sum(sample.of_master()[stage] for stage in GROWING_STAGES)

    def cells(count: int, network: Network) -> list[str]:
        messages = sample.messages(network, count + 1).total()
        seconds = fixed + a_subset * math.ceil(subsets / count) + messages
        return [f"{seconds:.1f} s", f"{(fixed + a_subset * subsets) / count / seconds:.0%}"]

    yield table(
        ["Workers", "Time with InfiniBand", "Efficiency", "Time with Ethernet", "Efficiency"],
        ([count, *cells(count, INFINIBAND), *cells(count, ETHERNET)] for count in WORKERS),
    )
    yield (
        f"Each of the {subsets} subsets takes {a_subset:.1f} s, "
        f"and {fixed:.1f} s of computing do not shrink with more workers."
    )
    # For whoever tunes the stages; the page does not need it.
    both = sample.computing(), sample.of_master()
    stages = ([stage, *(f"{each[stage]:.2f} s" for each in both)] for stage in both[0])
    header = ["Stage, with one subset a worker", "Computing", "By the master"]
    print(table(header, stages), file=sys.stderr)


def critical_path(bench: Bench) -> Iterator[str]:
    """The [projection](#projection)'s critical path against real runs. With two workers, three
    ranks share two cores, which the path does not count.
    """
    _warm_the_cache(bench)

    def line(d: int, workers: int) -> list[object]:
        run, folder = _recorded(bench, 10**6, d, workers)
        path = Timelines.read(folder, workers + 1).total(INFINIBAND)
        return [f"10⁶ × {d}", workers, f"{run.seconds:.1f} s", f"{path:.1f} s"]

    cases = bench.some((d, workers) for d in TABLES for workers in (1, 2))
    yield table(["Table", "Workers", "Launch to exit", "Critical path"], (line(*c) for c in cases))
