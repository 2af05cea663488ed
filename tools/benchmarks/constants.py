"""The default method with each rule turned off, and each empirical constant moved down and up.

    python tools/benchmarks/constants.py --labelled SETS... --fields SETS... [--only NAME...]

A rule or constant is tried on the family of data that it is there for, or with --everywhere on all
three. `labelled` also counts the generated single populations that stay whole, and `awkward` is
generated. The first line of each family shows how much the seed alone moves its figures.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any
from unittest.mock import patch

import numpy as np
from common import print_table, scores
from families import FAULTS, SETTINGS
from fields import score_field
from populations import SINGLE
from quality import Source, load, sources_in
from threadpoolctl import threadpool_limits

from dibc_mpi import DIBC
from dibc_mpi.robust import thresholds

OTHER_VALUES: dict[str, dict[str, tuple[float, float]]] = {
    "labelled": {
        "AMPLE_ROWS": (4000, 16_000),
        "AMPLE_ROWS_A_COLUMN": (0, 1600),
        "ROWS_A_GAUSSIAN": (5, 40),
        "MOST_GAUSSIANS": (64, 200),
        "FREE_COLUMNS": (1, 4),
        "PRIOR_POWER": (1.5, 3.5),
        "PRIOR_ROWS": (0.0, 10.0),
        "MOST_FULL_COLUMNS": (1, 30),
        "CHAINS": (1, 10),
        "BURN_IN_COLUMNS": (0, 1200),
        "TAIL_DEGREES": (0.0, 4.0),
        "NEIGHBOURS": (2, 16),
        "WINDOW": (1.2, 3.0),
        "WINDOW_SHARE": (0.01, 1.0),
        "LUMP_SMOOTHING": (0.0, 3.0),
        "LEAST_BANDWIDTH": (0.03, 0.2),
        "WIDEST_BANDWIDTH": (0.05, 1.0),
        "LUMP_DEPTH": (0.0, 0.5),
        "CORNER_DEPTH": (0.0, 1.6),
    },
    "fields": {
        "SMALL_VARIANCE": (1e-9, 0.5),
        "SETTLING_SWEEPS": (2, 20),
        "POOLED_SWEEPS": (1, 6),
        "SHELLS": (4, 12),
        "SHELL_STEP": (1.25, 2.0),
        "SEARCH_MARGIN": (3.0, 5.0),
        "PICK_UP_MARGIN": (0.0, 3.0),
        "LEAST_CONTRAST": (0.0, 2.5),
        "GRIDS": (12, 200),
        "MOST_SEEDS": (4, 48),
    },
    "many": {
        "GROWTH": (2, 8),
    },
    "awkward": {
        "RARE_SHARE": (0.0, 0.01),
        "TAIL_SHARE": (0.0001, 0.25),
        "STRAY_SUBSETS": (0.0, 0.5),
        "UNEVEN_GRID": (1.0, 100.0),
        "BEYOND_CHANCE": (1, 10_000),
        "WIDEST_TIE": (0.1, 10.0),
        "PINNED_RECORDS": (0, 100),
        "WIDEST_SPAN": (4.0, 1e9),
        "MOST_IN_TWO_COLUMNS": (64, 400),
        "NEW_GROUP_DISTANCE": (1.0, 5.0),
    },
}
RULES_OFF: dict[str, dict[str, Any]] = {
    "labelled": {
        "refinement.nearest_groups": "all",
        "refinement.pooled_sweeps": 0,
        "linking.sampling_error": False,
        "estimate.typical": False,
        "estimate.labels": "draw",
    },
    "fields": {"refinement.clumps": False, "retesting": False},
    "many": {"model.max_clusters": 200},
    "awkward": {
        "cleaning.ties": False,
        "cleaning.outliers": False,
        "sampler.shared_burn_in": 0,
        "refinement.new_groups": False,
    },
}
AWKWARD: list[Source] = [
    *(f"{fault} shapes" for fault in FAULTS),
    *("rare d3", "grid d2", "counts d4"),
]
SINGLE_ROWS = 1500
Changes = dict[str, Any]  # constants in capitals, dotted settings, or `retesting`


@contextmanager
def changed(changes: Changes) -> Iterator[dict[str, Any]]:
    """Gives the settings among them, and patches the rest in."""
    settings: dict[str, Any] = {}
    with ExitStack() as patches:
        for name, value in changes.items():
            if "." in name:
                section, key = name.split(".")
                settings[section] = {key: value}
            elif name == "retesting":
                finished = property(lambda linker: not len(linker._due))
                patches.enter_context(patch("dibc_mpi.robust.linking.Linker.finished", finished))
            else:
                patches.enter_context(patch.object(thresholds, name, value))
                for path, module in list(sys.modules.items()):  # some import it by name
                    if path.startswith("dibc_mpi.") and name in vars(module):
                        patches.enter_context(patch.object(module, name, value))
        yield settings


def measure(changes: Changes, family: str, source: Source, seed: int) -> Any:
    if family == "single":
        data, truths = SINGLE[str(source)](np.random.default_rng(seed), SINGLE_ROWS), []
    else:
        data, truths = load(source, seed)
    with changed(changes) as settings, threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = DIBC(settings=settings | SETTINGS.get(str(source), {}), random_state=seed)
        labels = model.fit_predict(data)
    if family == "single":
        return not labels.any()
    if family == "fields":
        return score_field(truths[0], labels)
    return max(scores(truth, labels) for truth in truths)


class Trials:
    def __init__(self, pool: ProcessPoolExecutor, sources: dict[str, list[Source]]) -> None:
        self._pool, self._sources = pool, sources | {"single": list(SINGLE)}

    def figures(self, changes: Changes, family: str, seed: int) -> str:
        jobs = self._start(changes, family, seed)
        whole = self._start(changes, "single", seed) if family == "labelled" else []
        results = [job.result() for job in jobs]
        if family == "fields":
            f1, false = zip(*results, strict=True)
            text = f"{np.concatenate(f1).mean():.2f}, {np.mean(false):.1f}"
        else:
            text = "{:.3f} / {:.3f}".format(*np.mean(results, axis=0))
            text += f", {sum(job.result() for job in whole)}" if whole else ""
        print(family, changes, text, file=sys.stderr, flush=True)
        return text

    def lines(self, family: str, names: list[str], seed: int) -> Iterator[list[str]]:
        yield ["Three seeds", *(self.figures({}, family, seed + more) for more in range(3))]
        rules, constants = (
            {name: each for group in table.values() for name, each in group.items()}
            for table in (RULES_OFF, OTHER_VALUES)
        )
        for name in names:
            values = constants.get(name) or (rules[name],)
            cells = [f"{v}: {self.figures({name: v}, family, seed)}" for v in values]
            default = f"{getattr(thresholds, name):.4g}" if name in constants else ""
            yield [f"`{name}`", default, *cells, ""][:4]

    def _start(self, changes: Changes, family: str, seed: int) -> list[Any]:
        return [self._pool.submit(measure, changes, family, s, seed) for s in self._sources[family]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--labelled", nargs="+", default=[])
    parser.add_argument("--fields", nargs="+", default=[])
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--everywhere", action="store_true")
    parser.add_argument("--seed", type=int, default=11)
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    sources = {
        family: [source for name in getattr(options, family) for source in sources_in(name)]
        for family in ("labelled", "fields")
    } | {"many": ["grid of 400"], "awkward": AWKWARD}
    own = {family: [*RULES_OFF[family], *OTHER_VALUES[family]] for family in sources}
    every = [name for names in own.values() for name in names]
    if unknown := set(options.only or ()) - set(every):
        parser.error(f"there is no rule or constant {', '.join(sorted(unknown))}")

    with ProcessPoolExecutor(options.jobs) as pool:
        for family in filter(sources.get, sources):
            names = every if options.everywhere else own[family]
            if names := [name for name in names if name in (options.only or every)]:
                lines = Trials(pool, sources).lines(family, names, options.seed)
                print_table([family, "Default", "Lower, or off", "Higher"], lines)


if __name__ == "__main__":
    main()
