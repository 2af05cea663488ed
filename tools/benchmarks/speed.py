"""Whole fits through the Python API beside the cytometry tools, on one warm thread each.

    python tools/benchmarks/speed.py [SETS...] [--turns N] [--phenograph]

SETS are .h5 files with /data and /truth. A million rows of the four shapes follow them. The tools
take turns, so that a noisy spell slows them all, and a figure is the median of the turns.
"""

import argparse
import time
import warnings
from pathlib import Path

import numba
import numpy as np
from common import print_table, read_set
from peers import run_peer
from threadpoolctl import threadpool_limits

from dibc_mpi import DIBC
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model.synthetic import four_shapes

OURS = "dibc-mpi"


def seconds(tool: str, data: Floats, truth: Array, seed: int) -> float:
    start = time.perf_counter()
    if tool == OURS:
        DIBC(random_state=seed).fit(data)
    else:
        run_peer(tool, data, truth, seed)
    return time.perf_counter() - start


def race(data: Floats, truth: Array, turns: int) -> Floats:
    """Our time, and FlowSOM's."""
    tools = OURS, "FlowSOM*"
    for tool in tools:  # so that no compilation is timed
        seconds(tool, data[:2000], truth[:2000], 0)
    times = [[seconds(tool, data, truth, seed) for tool in tools] for seed in range(1, turns + 1)]
    return np.median(times, axis=0)


def line(name: str, times: Floats) -> list[str]:
    return [name, *(f"{each:.1f} s" for each in times), f"{times[0] / times[1]:.2f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", type=Path)
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--phenograph", action="store_true", help="once; it takes many minutes")
    options = parser.parse_args()
    sets = {path.stem: read_set(path) for path in options.sets}

    times = {name: race(*each, options.turns) for name, each in sets.items()}
    if times:
        times["total"] = np.sum(list(times.values()), axis=0)
    times["four shapes"] = race(*four_shapes(np.random.default_rng(0), 10**6), options.turns)
    print_table(["", OURS, "FlowSOM", "ratio"], (line(*each) for each in times.items()))
    if options.phenograph:
        rows = ([name, f"{seconds('PhenoGraph', *each, 1):.0f} s"] for name, each in sets.items())
        print_table(["", "PhenoGraph"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    numba.set_num_threads(1)
    with threadpool_limits(1):
        main()
