"""How much the default's scores owe to having chosen its constants on the sets that score it.

    python tools/benchmarks/constants.py SETS... [--seeds N...] [--jobs N]

Each main constant is moved down and up, one at a time. Then each set in turn is left out, the
variant that is best on the others is chosen, and the set is scored with it. The best one has the
highest mean of ARI and macro F1. A cell is the median over the seeds, with the clusters found.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
from common import print_table, read_set, scores
from quality import Figures, cells, sources_in
from threadpoolctl import threadpool_limits

from dibc_mpi import DIBC

OTHER_VALUES = {
    "PRIOR_ROWS": (0.2, 2.0),
    "TAIL_DEGREES": (1.0, 4.0),
    "LEAST_DEPTH": (0.1, 0.3),
    "SMOOTHING": (0.25, 1.0),
    "WIDEST_BANDWIDTH": (0.07, 0.15),
    "WINDOW": (1.25, 2.5),
}
Changes = dict[str, float]


def variants() -> Iterator[tuple[str, Changes]]:
    yield "as they are", {}
    for name, values in OTHER_VALUES.items():
        for value in values:
            yield f"{name} = {value}", {name: value}


def measure(changes: Changes, path: Path, seed: int) -> Figures:
    data, truth = read_set(path)
    ours = [module for name, module in sys.modules.items() if name.startswith("dibc_mpi.")]
    with ExitStack() as changed, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, value in changes.items():
            holders = [module for module in ours if name in vars(module)]  # some import it by name
            if not holders:
                raise SystemExit(f"There is no constant {name}.")
            for module in holders:
                changed.enter_context(patch.object(module, name, value))
        labels = DIBC(random_state=seed).fit_predict(data)
    return *scores(truth, labels), len(np.unique(labels))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="+")
    parser.add_argument("--seeds", type=int, nargs="+", default=[11, 12, 13, 14, 15])
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    paths = [Path(source) for name in options.sets for source in sources_in(name)]
    if len(paths) < 2:
        parser.error("it takes two sets or more to leave one out")

    figures = {}
    with ProcessPoolExecutor(options.jobs) as pool:
        for name, changes in variants():
            jobs = [[pool.submit(measure, changes, p, s) for s in options.seeds] for p in paths]
            figures[name] = [[job.result() for job in of_a_set] for of_a_set in jobs]
            print(name, cells(figures[name]), file=sys.stderr)

    merit = np.median(list(figures.values()), axis=2)[..., :2].mean(axis=2)  # (variants, sets)
    on_the_others = merit.sum(axis=1, keepdims=True) - merit
    chosen = [list(figures)[best] for best in on_the_others.argmax(axis=0)]
    left_out = [figures[name][i] for i, name in enumerate(chosen)]
    table = [[name, *cells(by_set)] for name, by_set in figures.items()]
    table += [["chosen on the other sets", *chosen, ""], ["the set left out", *cells(left_out)]]
    print_table(["", *(path.stem for path in paths), "mean"], table)


if __name__ == "__main__":
    main()
