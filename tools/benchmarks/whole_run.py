"""Whole runs on the four shapes, launch to exit.

python tools/benchmarks/whole_run.py SCRATCH [speed] [peers] [scale] [ranks] [start]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from common import (
    PAPERS_MODEL,
    Run,
    dibc,
    em_step_seconds,
    example,
    peak_memory,
    print_table,
    read_set,
    scores,
)
from threadpoolctl import threadpool_limits

MILLION = 1_000_000


def speed(scratch: Path) -> None:
    config = example(scratch, MILLION)
    data = read_set(config.with_name("data.h5"))[0]
    rows = []
    for name, settings in ("K=10, L=3", PAPERS_MODEL), ("default", ()):
        turns = []
        for _ in range(3):  # turn about, so that a noisy spell slows all three
            with threadpool_limits(1):
                em = em_step_seconds(data, 30)
            one, two = Run.of(config, 2, *settings), Run.of(config, 3, *settings)
            stages = [sum(run.summary["seconds"].values()) for run in (one, two)]
            turns.append([em, one.seconds, two.seconds, stages[0] / stages[1]])
        em, slow, fast, in_stages = np.median(turns, axis=0)
        times = [f"{fast:.1f} s", f"{fast / em:.1f} of {em:.1f} s", f"{slow:.1f} s"]
        rows.append([name, *times, f"{slow / fast:.2f}×", f"{in_stages:.2f}×", two.outcome])
    header = [
        "model",
        "-n 3",
        "in EM steps",
        "-n 2",
        "speed-up",
        "without start-up",
        "clusters, ARI",
    ]
    print_table(header, rows)


def peers(scratch: Path) -> None:
    from peers import PEERS, run_peer

    config = example(scratch, MILLION)
    data, truth = read_set(config.with_name("data.h5"))
    ours = Run.of(config, 3)
    rows = [["dibc-mpi, -n 3", f"{ours.seconds:.0f} s", ours.outcome]]
    for name in sorted(PEERS.keys() & {"FlowSOM*", "BayesianGaussianMixture"}):
        run_peer(name, data[:2000], truth[:2000], 1)  # so that its compilation is not timed
        start = time.perf_counter()
        labels = run_peer(name, data, truth, 1)
        seconds, ari = time.perf_counter() - start, scores(truth, labels)[0]
        rows.append([name, f"{seconds:.0f} s", f"{len(np.unique(labels))}, {ari:.3f}"])
    print_table(["1,000,000 rows", "time", "clusters, ARI"], rows)


def scale(scratch: Path) -> None:
    rows, start_up = [], 0
    for n in 24_000, MILLION, 10 * MILLION:
        config = example(scratch, n)
        run = Run.of(config, 3, *PAPERS_MODEL, watch_memory=True)
        master, worker = run.peaks[0], max(run.peaks[1:])
        start_up = start_up or worker
        a_row = f"{(worker - start_up) / (n / 2):.0f}" if n >= MILLION else "(start-up)"
        memory = [f"{each / 1e6:.0f} MB" for each in (master, worker)]
        rows.append([f"{n:,}", f"{run.seconds:.1f} s", *memory, a_row, run.outcome])
    print_table(["rows", "-n 3", "master", "worker", "bytes a row", "clusters, ARI"], rows)

    files = config.with_name("results"), config.with_name("data.h5")
    start = time.perf_counter()
    command = dibc("predict", *files, "-o", scratch / "p.h5", ranks=1)
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as predict:
        peak = peak_memory(predict, 1)[0] / 1e6
    seconds, status = time.perf_counter() - start, predict.returncode
    print(f"predict, {n:,} rows, one process: {seconds:.0f} s, {peak:.0f} MB, status {status}\n")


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
    parts = {part.__name__: part for part in (speed, peers, scale, ranks, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path, help="needs about 1 GB")
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    options = parser.parse_args()
    Run.of(example(options.scratch, 12_000), 2)  # warms the cache
    for name in options.parts:
        parts[name](options.scratch)
        sys.stdout.flush()
