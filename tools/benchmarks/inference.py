"""How well the intervals cover the truth, and what 1% of known labels adds.

python tools/benchmarks/inference.py [--rows N...] [--labelled SET.h5...]
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from common import print_table, read_set, scores

from dibc_mpi import DIBC

DATA_SETS = 40
TRUTH = {"weight": 0.3, "centre": 4.0, "spread": 1.0}  # of the smaller, along the line between them


def coverage(rows: int) -> list[str]:
    """Two unit Gaussians in two columns. A run that finds another number of clusters misses."""
    held, widths = np.zeros(len(TRUTH), int), []
    for seed in range(DATA_SETS):
        rng = np.random.default_rng(seed)
        data = rng.standard_normal((rows, 2))
        data[rng.random(rows) < TRUTH["weight"], 0] += TRUTH["centre"]
        found = DIBC(random_state=seed).fit(data).summary_["clusters"]
        ends = {key: [np.ravel(found[-1][key][end])[0] for end in ("low", "high")] for key in TRUTH}
        held += [len(found) == 2 and low <= TRUTH[key] <= high for key, (low, high) in ends.items()]
        widths.append(np.ptp(ends["weight"]))
    binomial = 2 * 1.96 * np.sqrt(TRUTH["weight"] * (1 - TRUTH["weight"]) / rows)
    return [f"{rows:,}", *map(str, held), f"{np.median(widths) / binomial:.1f}"]


def partial_labels(path: Path) -> Iterator[list[str]]:
    data, truth = read_set(path)
    for seed in 1, 2, 3:
        known = np.where(np.random.default_rng(seed).random(len(truth)) < 0.01, truth, -1)
        rest = np.where(known < 0, truth, -1)
        fits = [DIBC(random_state=seed).fit_predict(data, known_labels=k) for k in (None, known)]
        yield [path.stem, str(seed), *(f"{scores(rest, labels)[1]:.3f}" for labels in fits)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="*", default=[10**4, 10**5, 10**6])
    parser.add_argument("--labelled", type=Path, nargs="+", default=[])
    options = parser.parse_args()
    print_table(["rows", *TRUTH, "a weight's width, in binomial ones"], map(coverage, options.rows))
    for path in options.labelled:
        print_table(["set", "seed", "macro F1, no labels", "1% known"], partial_labels(path))
