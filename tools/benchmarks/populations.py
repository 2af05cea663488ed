"""Generated tables: clusters that anyone can see, clusters that are not there, and hidden ones."""

import sys
from collections.abc import Callable, Iterator

import numpy as np
from bench import Bench, fit
from page import table
from plain_tables import plain_table
from scores import ari

Generator = np.random.Generator


def _curve(rng: Generator, n: int, turns: int, pitch: float) -> np.ndarray:
    angle = rng.uniform(0, 2 * np.pi * turns, n)
    path = np.column_stack([np.cos(angle), np.sin(angle), pitch * angle][: 3 if pitch else 2])
    return path + 0.03 * rng.normal(size=path.shape)


def _student(rng: Generator, n: int, d: int) -> np.ndarray:
    return rng.normal(size=(n, d)) / np.sqrt(rng.chisquare(3, (n, 1)) / 3)


def _zero_inflated(rng: Generator, n: int, d: int) -> np.ndarray:
    return np.arcsinh(rng.exponential(1, (n, d)) * (rng.random((n, d)) < rng.uniform(0.3, 0.8, d)))


SINGLE: dict[str, Callable[[Generator, int], np.ndarray]] = {
    "uniform, 1 column": lambda rng, n: rng.random((n, 1)),
    "uniform, 2": lambda rng, n: rng.random((n, 2)),
    "uniform, 5": lambda rng, n: rng.random((n, 5)),
    "thin ring": lambda rng, n: _curve(rng, n, 1, 0),
    "helix": lambda rng, n: _curve(rng, n, 3, 1 / 6),
    "Gaussian, 1": lambda rng, n: rng.normal(size=(n, 1)),
    "exponential, 1": lambda rng, n: rng.exponential(size=(n, 1)),
    "log-normal, 2": lambda rng, n: rng.lognormal(0, 0.7, (n, 2)),
    "Student's t(3), 2": lambda rng, n: _student(rng, n, 2),
    "Student's t(3), 12": lambda rng, n: _student(rng, n, 12),
    "zero-inflated, 30": lambda rng, n: _zero_inflated(rng, n, 30),
}


def _plain_fit(_bench: Bench, _case: None, seed: int) -> tuple[bool, tuple[str, ...]]:
    case = plain_table(seed)
    labels = fit(case.rows, seed, errors=case.errors).labels_
    if not (right := case.is_right(labels)):
        print(f"Seed {seed} gives {labels.max() + 1} clusters for {case}", file=sys.stderr)
    return right, case.traits


def plain(bench: Bench) -> Iterator[str]:
    """Tables from `tools/benchmarks/plain_tables.py`, one for each seed: 1 to 14 convex groups in 1
    to 30 columns of unequal units, at least 12 deviations apart. A fit is right if each group has a
    cluster with an F1 of 0.95, and no other cluster has over 1% of the rows. A table has several
    traits.
    """
    [fits] = bench.each(_plain_fit, [None], bench.seeds(100))
    lines = {"All": [right for right, _ in fits]}
    for trait in sorted({trait for _, traits in fits for trait in traits}, key=str.lower):
        lines[trait] = [right for right, traits in fits if trait in traits]
    yield table(["Tables", "Right"], ([k, f"{sum(v)} of {len(v)}"] for k, v in lines.items()))


def _stays_whole(bench: Bench, case: tuple[str, int], seed: int) -> bool:
    name, rows = case
    return fit(SINGLE[name](np.random.default_rng(seed), bench.rows(rows)), seed).n_clusters_ == 1


def single(bench: Bench) -> Iterator[str]:
    """One population of each kind. A fit counts if it has one cluster."""
    kinds, sizes, columns = bench.some(SINGLE), (1500, 100_000), []
    for rows in sizes:
        fits = bench.each(_stays_whole, [(kind, rows) for kind in kinds], bench.seeds(20))
        columns.append([f"{sum(each)} of {len(each)}" for each in fits])
    header = ["Population, columns", *(f"{rows:,} rows" for rows in sizes)]
    yield table(header, zip(kinds, *columns, strict=True))


def _overdensity(bench: Bench, case: tuple[int, int], seed: int) -> float:
    members, rows = case
    data = np.random.default_rng(seed).normal(size=(bench.rows(rows), 5))
    data[:members] = 0.5 + 0.05 * data[:members]
    labels = fit(data, seed).labels_
    sizes = np.bincount(labels)
    return (2 * np.bincount(labels[:members], minlength=len(sizes)) / (sizes + members)).max()


def grid(rng: Generator, n: int, side: int, gap: float) -> tuple[np.ndarray, np.ndarray]:
    truth = rng.integers(side**2, size=n)
    return gap * np.column_stack(np.divmod(truth, side)) + rng.standard_normal((n, 2)), truth


def _crowded(bench: Bench, rows: int, seed: int) -> tuple[int, float]:
    data, truth = grid(np.random.default_rng(seed), bench.rows(rows), 10, 4.0)
    model = fit(data, seed)
    return model.n_clusters_, ari(truth, model.labels_)


def hidden(bench: Bench) -> Iterator[str]:
    """Populations that are easy to miss, as the median of three seeds. An overdensity has a spread
    of 0.05, in a standard normal field in 5 columns. Its F1 is of the cluster that best matches it.
    """
    cases, seeds = [(200, 20_000), (300, 1_000_000)], bench.seeds(3)
    f1 = np.median(bench.each(_overdensity, cases, seeds), axis=1)
    lines = [
        [f"An overdensity of {members} rows in {rows:,}", f"F1 {each:.2f}"]
        for (members, rows), each in zip(cases, f1, strict=True)
    ]
    [found] = np.median(bench.each(_crowded, [100_000], seeds), axis=1)
    name = "A 10 × 10 grid of unit Gaussians 4 apart, 100,000 rows"
    lines.append([name, "{:.0f} clusters, ARI {:.2f}".format(*found)])
    yield table(["Population", "Result"], lines)
