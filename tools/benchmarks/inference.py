"""How well the intervals cover the truth, and what 1% of known labels adds.

python tools/benchmarks/inference.py [LABELLED.h5...]
"""

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_table, read_set, scores

from dibc_mpi import DIBC

DATA_SETS = 100


def coverage(method: str) -> list[str]:
    """Two or three unit Gaussians 3.5 to 4.5 apart: 1 to 8% of the rows are in the wrong one.

    Each true cluster is held against the found one with the nearest centre, so a run that splits or
    joins clusters counts as missing.
    """
    weights, centres, widths, right = [], [], [], 0
    for seed in range(DATA_SETS):
        rng = np.random.default_rng(seed)
        n, k = int(np.exp(rng.uniform(np.log(2000), np.log(40_000)))), rng.integers(2, 4)
        mean = rng.uniform(3.5, 4.5) * np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])[:k]
        weight = rng.dirichlet(np.full(k, 20))
        data = mean[rng.choice(k, n, p=weight)] + rng.standard_normal((n, 2))
        subsets = 12 if method == "paper" else None
        found = (
            DIBC(method=method, subsets=subsets, random_state=seed).fit(data).summary_["clusters"]
        )
        right += len(found) == k
        for share, centre in zip(weight, mean, strict=True):
            near = found[np.argmin([np.linalg.norm(c["centre"]["mean"] - centre) for c in found])]
            weights.append(near["weight"]["low"] <= share <= near["weight"]["high"])
            centres += list((near["centre"]["low"] <= centre) & (centre <= near["centre"]["high"]))
            widths.append(near["weight"]["high"] - near["weight"]["low"])
    covered = [f"{np.mean(each):.1%}" for each in (weights, centres)]
    return [method, *covered, f"{np.median(widths):.3f}", f"{right} of {DATA_SETS}"]


def partial_labels(path: Path) -> Iterator[list[str]]:
    data, truth = read_set(path)
    for seed in 1, 2, 3:
        known = np.where(np.random.default_rng(seed).random(len(truth)) < 0.01, truth, -1)
        rest = np.where(known < 0, truth, -1)
        fits = [DIBC(random_state=seed).fit_predict(data, known_labels=k) for k in (None, known)]
        yield [path.stem, str(seed), *(f"{scores(rest, labels)[1]:.3f}" for labels in fits)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    header = ["method", "weights", "centres", "median width, weights", "right count"]
    print_table(header, map(coverage, ["robust", "paper"]))
    for name in sys.argv[1:]:
        print_table(["set", "seed", "macro F1, no labels", "1% known"], partial_labels(Path(name)))
