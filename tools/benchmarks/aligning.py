"""A study of two batches, with and without `samples.align`.

    python tools/benchmarks/aligning.py STUDY.h5 --first-batch SAMPLES [--seeds N...]

STUDY.h5 has /data, /truth and /sample, and its first SAMPLES samples are one batch. A cell is the
median over the seeds.
"""

import argparse
import warnings
from pathlib import Path

import h5py
import numpy as np
from common import print_table, read_set, scores

from dibc_mpi import DIBC
from dibc_mpi.arrays import Array


def least_batch_share(labels: Array, in_first_batch: Array) -> float:
    """The smallest share that a batch has of any cluster with over 1% of the rows."""
    sizes = np.bincount(labels)
    large = sizes > 0.01 * len(labels)
    shares = np.bincount(labels, in_first_batch)[large] / sizes[large]
    return float(np.minimum(shares, 1 - shares).min())


def measure(path: Path, first_batch: int, align: bool, seed: int) -> tuple[float, ...]:
    data, truth = read_set(path)
    with h5py.File(path, "r") as file:
        sample = file["sample"][:]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = DIBC(settings={"samples": {"align": align}}, random_state=seed)
        labels = model.fit_predict(data, sample=sample)
    in_first_batch = np.isin(sample, np.unique(sample)[:first_batch])
    return *scores(truth, labels), least_batch_share(labels, in_first_batch)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", type=Path)
    parser.add_argument("--first-batch", type=int, required=True)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()

    table = []
    for align in False, True:
        runs = [measure(options.study, options.first_batch, align, s) for s in options.seeds]
        table.append([align, *(f"{figure:.3f}" for figure in np.median(runs, axis=0))])
    print_table(["aligned", "ARI", "macro F1", "least share of a batch"], table)


if __name__ == "__main__":
    main()
