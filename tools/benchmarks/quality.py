"""ARI and macro F1 of both methods, the peers, and the default with each addition turned off.

    python tools/benchmarks/quality.py DATA [--only ROW...] [--no-families] [--seeds N...]

DATA is a folder of .h5 files with /data and /truth; each gets the median over the seeds. The
generated families get the first seed alone. Standard error gets every single figure.
"""

import argparse
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from common import print_table, read_set, scores
from families import FAMILIES, SETTINGS
from peers import PEERS, run_peer
from threadpoolctl import threadpool_limits

from dibc_mpi import DIBC

METHODS: dict[str, dict[str, Any]] = {
    "robust": {},
    "paper": {"method": "paper", "partition": {"subsets": 12}},
}
ABLATIONS: dict[str, dict[str, Any]] = {
    "linking.enabled: false": {"linking": {"enabled": False}},
    "linking.background: false": {"linking": {"background": False}},
    "cleaning.ties: false": {"cleaning": {"ties": False}},
    "cleaning.outliers: false": {"cleaning": {"outliers": False}},
    "model.max_clusters: 10": {"model": {"max_clusters": 10}},
    "prior.phi_b: 0.5": {"prior": {"phi_b": 0.5}},
    "refinement.new_groups: false": {"refinement": {"new_groups": False}},
    "estimate.typical: false": {"estimate": {"typical": False}},
    "estimate.labels: draw": {"estimate": {"labels": "draw"}},
}


def measure(row: str, source: Path | str, seed: int) -> tuple[float, float, bool]:
    """ARI, macro F1, and whether the number of clusters is right."""
    if isinstance(source, Path):
        data, truth = read_set(source)
    else:
        data, truth = FAMILIES[source](np.random.default_rng(seed))
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if row in PEERS:
            labels = run_peer(row, data, truth, seed)
        else:
            settings = (METHODS | ABLATIONS)[row] | SETTINGS.get(str(source), {})
            labels = DIBC(settings=settings, random_state=seed).fit_predict(data)
    (ari, f1), found = scores(truth, labels), len(np.unique(labels))
    print(f"{row}, {Path(source).stem}, {seed}: {ari:.3f} {f1:.3f} {found}", file=sys.stderr)
    return ari, f1, found == truth.max() + 1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", default=[*METHODS, *PEERS, *ABLATIONS])
    parser.add_argument("--no-families", action="store_true")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    options = parser.parse_args()
    sets = sorted(options.data.glob("*.h5"))
    if not sets:
        parser.error(f"{options.data} has no .h5 files")

    def line(row: str) -> list[str]:
        # The peers would take hours over the families.
        families = [] if options.no_families or row in PEERS else FAMILIES
        real = [[pool.submit(measure, row, path, s) for s in options.seeds] for path in sets]
        made = [pool.submit(measure, row, name, options.seeds[0]) for name in families]
        medians = [np.median([job.result()[:2] for job in jobs], axis=0) for jobs in real]
        cells = [f"{ari:.3f} / {f1:.3f}" for ari, f1 in (*medians, np.mean(medians, axis=0))]
        if not made:
            return [row, *cells, "", ""]
        ari, f1, right = np.mean([job.result() for job in made], axis=0)
        return [row, *cells, f"{ari:.3f} / {f1:.3f}", f"{right * len(made):.0f} of {len(made)}"]

    with ProcessPoolExecutor() as pool:
        header = ["", *(path.stem for path in sets), "mean", "families", "right count"]
        print_table(header, map(line, options.only))


if __name__ == "__main__":
    main()
