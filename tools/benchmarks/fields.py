"""Star clusters in fields, and the false clusters that are found beside them.

    python tools/benchmarks/fields.py SETS... [--only ROW...] [--seeds N...] [--jobs N]

SETS are .h5 files with /data and /truth, or folders of them. The largest class is the field. A
cluster's F1 is that of the found cluster that best matches it, over the stars whose class is known.
A false cluster is one, other than the largest, that is over 80% field stars.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import print_table, read_set
from quality import sources_in
from sklearn.cluster import HDBSCAN
from threadpoolctl import threadpool_limits

from dibc_mpi import DIBC
from dibc_mpi.arrays import Array, Floats

ROWS: dict[str, dict[str, Any]] = {
    "robust": {},
    "refinement.clumps: false": {"refinement": {"clumps": False}},
    "HDBSCAN": {},
}


def score_field(truth: Array, labels: Array) -> tuple[list[float], int]:
    """Each true cluster's F1, and the number of false clusters. Labels under 0 are no cluster."""
    found, truth = labels[truth >= 0] + 1, truth[truth >= 0]
    sizes, field = np.bincount(found), np.bincount(truth).argmax()
    f1 = [
        float(
            (2 * np.bincount(found, truth == k) / (sizes + (truth == k).sum()))[1:].max(initial=0)
        )
        for k in np.unique(truth[truth != field])
    ]
    false = np.bincount(found, truth == field) > 0.8 * sizes
    false[[0, sizes.argmax()]] = False
    return f1, int(false.sum())


def hdbscan(data: Floats) -> Array:
    """Much as in Hunt and Reffert's (2023) census of Gaia clusters."""
    scaled = data / np.ptp(np.quantile(data, [0.25, 0.75], axis=0), axis=0)
    return HDBSCAN(20, 10, cluster_selection_method="leaf").fit_predict(scaled)


def measure(row: str, path: Path, seed: int) -> tuple[list[float], int]:
    data, truth = read_set(path)
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if row == "HDBSCAN":
            return score_field(truth, hdbscan(data))
        return score_field(truth, DIBC(settings=ROWS[row], random_state=seed).fit_predict(data))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+")
    parser.add_argument("--only", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    paths = [Path(source) for name in options.sets for source in sources_in(name)]
    if not paths:
        parser.error("there are no .h5 files there")

    table = []
    with ProcessPoolExecutor(options.jobs) as pool:
        for row in options.only:
            jobs = [[pool.submit(measure, row, p, s) for s in options.seeds] for p in paths]
            by_set = [list(zip(*(job.result() for job in js), strict=True)) for js in jobs]
            f1 = np.concatenate([np.median(each, axis=0) for each, _ in by_set])
            false = np.mean([np.median(each) for _, each in by_set])
            table.append(
                [row, f"{f1.mean():.2f}", f"{(f1 > 0.5).sum()} of {len(f1)}", f"{false:.1f}"]
            )
    print_table(["", "mean F1", "F1 over 0.5", "false clusters a field"], table)


if __name__ == "__main__":
    main()
