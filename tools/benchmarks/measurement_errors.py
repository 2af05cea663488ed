"""Fits that allow for each row's measurement errors, beside pyGMMis."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from bench import Bench, fit, timed
from page import table
from scipy import stats
from scores import macro_f1

# The columns, and how far apart three clusters lie; or None for one in a flat field.
CASES = [(2, 12), (5, 8), (2, None), (5, None)]
_HALF_FIELD = 40.0


class Blurred(NamedTuple):
    data: np.ndarray
    deviations: np.ndarray
    truth: np.ndarray
    best: np.ndarray  # the true model's labels
    compact: list[int]  # the classes whose spread is 1


def blurred(rng: np.random.Generator, n: int, d: int, gap: float | None) -> Blurred:
    """Each row has one error for all its columns, log-uniform from a half to ten."""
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


def pygmmis_fit(case: Blurred, seed: int) -> tuple[np.ndarray, np.ndarray]:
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


def _figures(case: Blurred, seed: int) -> list[float]:
    def spread_and_f1(labels: np.ndarray, spreads: Any) -> list[float]:
        own = [spreads[np.bincount(labels[case.best == k]).argmax()] for k in case.compact]
        return [max(own, key=lambda each: abs(each - 1)), macro_f1(case.truth, labels)]

    model, seconds = timed(fit, case.data, seed, errors=case.deviations)
    spreads = [np.mean(each["spread"]["mean"]) for each in model.summary_["clusters"]]
    slowing = seconds / timed(fit, case.data, seed)[1]
    theirs, their_seconds = timed(pygmmis_fit, case, seed)
    ours = [*spread_and_f1(model.labels_, spreads), macro_f1(case.truth, case.best), slowing]
    return [*ours, *spread_and_f1(*theirs), their_seconds / seconds]


def errors(bench: Bench) -> Iterator[str]:
    """10,000 rows with [measurement errors](errors.md), and two seeds. Clusters
    have a spread of 1, and each row has errors between 0.5 and 10, evenly on a log scale. A spread
    is the worst of any cluster and seed, F1 is the macro F1, and the time is over that of our fit
    without errors. pyGMMis is started from the true classes, and given the flat field as its
    background.
    """
    warm = np.random.default_rng(0).normal(size=(500, 2))
    for given in None, np.full(warm.shape, 0.1):  # so that no compilation is timed
        fit(warm, 0, {"partition": {"subsets": 2}}, errors=given)
    lines, their_times, n = [], [], bench.rows(10_000)
    for d, gap in bench.some(CASES):
        cases = {seed: blurred(np.random.default_rng(seed), n, d, gap) for seed in bench.seeds(2)}
        fits = np.array([_figures(case, seed) for seed, case in cases.items()])
        *middle, their_time = np.median(fits, axis=0)
        for spread in 0, 4:
            middle[spread] = max(fits[:, spread], key=lambda each: abs(each - 1))
        cells = (f"{x:.{digits}f}" for x, digits in zip(middle, [2, 3, 3, 1, 2, 3], strict=True))
        lines.append([f"Three, {gap} apart" if gap else "One in a flat field", d, *cells])
        their_times.append(their_time)
    header = ["Clusters", "d", "Spread", "F1", "The true model's F1", "Time"]
    yield table([*header, "pyGMMis: spread", "F1"], lines)
    yield f"pyGMMis takes from {min(their_times):.1g} to {max(their_times):.1g} of our time."
