"""Many clusters, and measurement errors.

    python tools/benchmarks/sky.py survey SET [--seeds N...]
    python tools/benchmarks/sky.py grid [--side N] [--rows N]
    python tools/benchmarks/sky.py errors [--seeds N...]

`survey` races fast_hdbscan on a set whose largest class is the field, and `errors` races pyGMMis,
which starts from the true classes. Each tool has one warm thread.
"""

import argparse
import importlib.util
import resource
import time
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numba
import numpy as np
from common import print_table, read_set, scores
from families import grid
from fields import score_field
from threadpoolctl import threadpool_limits

from dibc_mpi import DIBC
from dibc_mpi.arrays import Array, Floats

# The rows, the columns, and how far apart three clusters lie; or None for one in a flat field.
ERROR_CASES = [(10_000, 2, 12), (10_000, 5, 8), (10_000, 2, None), (10_000, 5, None)]
_HALF_FIELD = 40.0


def timed(task: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return task(*arguments, **options), time.perf_counter() - start


def survey(path: Path, seeds: list[int]) -> Iterator[list[str]]:
    import fast_hdbscan

    def hdbscan(data: Floats) -> Array:
        scaled = data / np.ptp(np.quantile(data, [0.25, 0.75], axis=0), axis=0)
        options = {"min_cluster_size": 20, "min_samples": 10, "cluster_selection_method": "leaf"}
        return fast_hdbscan.HDBSCAN(**options).fit_predict(scaled)

    data, truth = read_set(path)
    tools = {f"robust, seed {seed}": DIBC(random_state=seed).fit_predict for seed in seeds}
    for name, tool in (tools | {"fast_hdbscan": hdbscan}).items():
        tool(data[:20_000])
        labels, seconds = timed(tool, data)
        f1 = np.array(score_field(truth, labels)[0])
        found = f"{(f1 > 0.5).sum()} of {len(f1)}"
        yield [name, found, f"{f1.mean():.2f}", f"{labels.max() + 1}", f"{seconds:.0f} s"]


def many(side: int, rows: int) -> list[str]:
    data, truth = grid(np.random.default_rng(0), rows, side, 6.0)
    labels, seconds = timed(DIBC(random_state=1).fit_predict, data)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    ari = scores(truth, labels)[0]
    return [
        f"{side**2:,}",
        f"{labels.max() + 1:,}",
        f"{ari:.3f}",
        f"{seconds:.0f} s",
        f"{peak:.1f} GB",
    ]


class Blurred(NamedTuple):
    data: Floats
    deviations: Floats
    truth: Array
    best: Array  # the true model's labels
    compact: list[int]  # the classes whose spread is 1


def blurred(rng: np.random.Generator, n: int, d: int, gap: float | None) -> Blurred:
    """Each row has one error for all its columns, log-uniform from a half to ten."""
    from scipy import stats

    weight, centres = np.array([0.5, 0.3, 0.2] if gap else [0.9, 0.1]), np.zeros((3, d))
    centres[1:, :2] = (gap or 0) * np.array([[1, 0], [0.5, 0.75**0.5]])
    truth, error = rng.choice(len(weight), n, p=weight), 0.5 * 20 ** rng.random((n, 1))
    values = centres[truth] + rng.normal(size=(n, d))
    if not gap:
        values[truth == 0] = rng.uniform(-_HALF_FIELD, _HALF_FIELD, ((truth == 0).sum(), d))
    data = values + error * rng.normal(size=(n, d))
    logs = [
        stats.norm.logpdf(data, c, np.hypot(1, error)).sum(axis=1) for c in centres[: len(weight)]
    ]
    if not gap:
        inside = stats.norm.cdf((_HALF_FIELD - np.abs(data)) / error)
        logs[0] = np.log(inside / (2 * _HALF_FIELD)).sum(axis=1)
    best = (np.transpose(logs) + np.log(weight)).argmax(axis=1)
    return Blurred(data, error * np.ones(d), truth, best, [0, 1, 2] if gap else [1])


def pygmmis_fit(case: Blurred, seed: int) -> tuple[Array, Floats]:
    """The labels, and each Gaussian's spread. A flat field is given to it as its background."""
    import pygmmis

    (n, d), has_field = case.data.shape, len(case.compact) == 1
    covariances, field = case.deviations[:, :, None] ** 2 * np.eye(d), None
    if has_field:
        field = pygmmis.Background((case.data.min(axis=0), case.data.max(axis=0)), amp=0.9)
    model = pygmmis.GMM(K=len(case.compact), D=d)
    for g, k in enumerate(case.compact):
        members = case.data[case.truth == k]
        model.amp[g], model.mean[g], model.covar[g] = (
            len(members) / n,
            members.mean(axis=0),
            np.cov(members.T),
        )
    pygmmis.fit(
        model,
        case.data,
        covar=covariances,
        init_method="none",
        background=field,
        tol=1e-6,
        rng=np.random.RandomState(seed),
    )
    logs = [model.logL_k(k, case.data, covariances) for k in range(model.K)]
    logs += [np.full(n, np.log(field.amp * field.p))] if field else []
    spreads = np.sqrt(np.einsum("kii->ki", model.covar)).mean(axis=1)
    return np.argmax(logs, axis=0), np.append(spreads, np.inf)


def with_errors(n: int, d: int, gap: float | None, seed: int) -> list[float]:
    case = blurred(np.random.default_rng(seed), n, d, gap)

    def figures(labels: Array, spreads: Any) -> list[float]:
        own = [spreads[np.bincount(labels[case.best == k]).argmax()] for k in case.compact]
        return [max(own, key=lambda each: abs(each - 1)), scores(case.truth, labels)[1]]

    model, seconds = timed(DIBC(random_state=seed).fit, case.data, errors=case.deviations)
    spreads = [np.mean(each["spread"]["mean"]) for each in model.summary_["clusters"]]
    plain = timed(DIBC(random_state=seed).fit, case.data)[1]
    ours = [*figures(model.labels_, spreads), scores(case.truth, case.best)[1], seconds / plain]
    if not importlib.util.find_spec("pygmmis"):
        return [*ours, np.nan, np.nan, np.nan]
    theirs, their_seconds = timed(pygmmis_fit, case, seed)
    return [*ours, *figures(*theirs), their_seconds / plain]


def errors(seeds: list[int]) -> Iterator[list[str]]:
    warm = np.random.default_rng(0).normal(size=(500, 2))
    for given in None, np.full(warm.shape, 0.1):
        DIBC(subsets=2).fit(warm, errors=given)
    for n, d, gap in ERROR_CASES:
        runs = np.array([with_errors(n, d, gap, seed) for seed in seeds])
        middle = np.median(runs, axis=0)
        for column in 0, 4:
            middle[column] = runs[np.abs(runs[:, column] - 1).argmax(), column]
        digits = [2, 3, 3, 1, 2, 3, 1]
        name = f"Three, {gap} apart" if gap else "One in a flat field"
        yield [name, str(d), *(f"{x:.{k}f}" for x, k in zip(middle, digits, strict=True))]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["survey", "grid", "errors"])
    parser.add_argument("set", nargs="?", type=Path)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--side", type=int, default=32)
    parser.add_argument("--rows", type=int, default=1_000_000)
    options = parser.parse_args()
    if options.part == "survey":
        if not options.set:
            parser.error("survey needs a set")
        header = ["", "F1 over 0.5", "Mean F1", "Clusters", "Time"]
        print_table(header, survey(options.set, options.seeds))
    elif options.part == "grid":
        print_table(
            ["Gaussians", "Clusters", "ARI", "Time", "Memory"], [many(options.side, options.rows)]
        )
    else:
        header = ["Clusters", "d", "Worst spread", "F1", "True model's", "Time"]
        theirs = ["pyGMMis: spread", "F1", "Time"]
        print_table(header + theirs, errors(options.seeds))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    numba.set_num_threads(1)
    with threadpool_limits(1):
        main()
