"""ARI and macro F1 of both methods, the peers, and the default with each addition turned off.

    python tools/benchmarks/quality.py SETS... [--only ROW...] [--seeds N...] [--jobs N]

SETS are .h5 files with /data and /truth, folders of them, or the word `families` for generated
data. A cell is the median over the seeds, with the clusters found. Where a file has /other_truths,
the labelling that fits best counts. Standard error gets every single figure.
"""

import argparse
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from common import print_table, read_set, scores
from families import FAMILIES, SETTINGS
from peers import PEERS, run_peer
from threadpoolctl import threadpool_limits

from dibc_mpi import DIBC
from dibc_mpi.arrays import Array, Floats

METHODS: dict[str, dict[str, Any]] = {
    "robust": {},
    "paper": {"method": "paper", "partition": {"subsets": 12}},
}
ABLATIONS: dict[str, dict[str, Any]] = {
    "prior.covariance: hierarchical": {"prior": {"covariance": "hierarchical"}},
    "prior.covariance: cells": {"prior": {"covariance": "cells"}},
    "linking.enabled: false": {"linking": {"enabled": False}},
    "cleaning.ties: false": {"cleaning": {"ties": False}},
    "cleaning.outliers: false": {"cleaning": {"outliers": False}},
    "sampler.chains: 1": {"sampler": {"chains": 1}},
    "sampler.shared_burn_in: 0": {"sampler": {"shared_burn_in": 0}},
    "refinement.nearest_groups: all": {"refinement": {"nearest_groups": "all"}},
    "refinement.new_groups: false": {"refinement": {"new_groups": False}},
    "refinement.pooled_sweeps: 0": {"refinement": {"pooled_sweeps": 0}},
    "refinement.clumps: false": {"refinement": {"clumps": False}},
    "estimate.labels: draw": {"estimate": {"labels": "draw"}},
}
Source = Path | str
Figures = tuple[float, float, int]  # ARI, macro F1, clusters


def load(source: Source, seed: int) -> tuple[Floats, list[Array]]:
    if isinstance(source, str):
        data, truth = FAMILIES[source](np.random.default_rng(seed))
        return data, [truth]
    data, truth = read_set(source)
    with h5py.File(source, "r") as file:
        return data, [truth, *file.get("other_truths", ())]


def measure(row: str, source: Source, seed: int) -> dict[str, Figures]:
    """By line of the table. The default also gets two lines for other levels of its tree."""
    data, truths = load(source, seed)

    def figures(labels: Array) -> Figures:
        return *max(scores(truth, labels) for truth in truths), len(np.unique(labels))

    start = time.perf_counter()
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if row in PEERS:
            lines = {row: figures(run_peer(row, data, truths[0], seed))}
        else:
            settings = (METHODS | ABLATIONS)[row] | SETTINGS.get(str(source), {})
            model = DIBC(settings=settings, random_state=seed).fit(data)
            lines = {row: figures(model.labels_)}
        seconds = time.perf_counter() - start
        if row == "robust":
            classes, leaves = int(truths[0].max()) + 1, model.summary_["n_leaves"]
            levels = [
                figures(model.recut(n_clusters=k).labels_)
                for k in range(min(classes, leaves), min(classes + 8, leaves) + 1)
            ]
            lines["recut to the classes*"] = levels[0]
            lines["best F1 of the next 8 levels*"] = max(levels, key=lambda each: each[1])
    print(Path(source).stem, seed, f"{seconds:.0f} s", lines, file=sys.stderr)
    return lines


def cells(by_set: list[list[Figures]]) -> list[str]:
    medians = np.median(by_set, axis=1)
    ari, f1, _ = medians.mean(axis=0)
    return [*(f"{a:.3f} / {f:.3f} ({k:.0f})" for a, f, k in medians), f"{ari:.3f} / {f1:.3f}"]


def sources_in(name: str) -> list[Source]:
    if name == "families":
        return list(FAMILIES)
    return sorted(Path(name).glob("*.h5")) if Path(name).is_dir() else [Path(name)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+")
    parser.add_argument("--only", nargs="+", default=[*METHODS, *PEERS, *ABLATIONS])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--jobs", type=int, default=None)
    options = parser.parse_args()
    sources = [source for name in options.sets for source in sources_in(name)]
    if not sources:
        parser.error("there are no .h5 files there")

    table = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for row in options.only:
            jobs = [[pool.submit(measure, row, each, s) for s in options.seeds] for each in sources]
            for line in jobs[0][0].result():
                table.append([line, *cells([[job.result()[line] for job in js] for js in jobs])])
    print_table(["", *(Path(source).stem for source in sources), "mean"], table)


if __name__ == "__main__":
    main()
