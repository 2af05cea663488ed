"""Generated tables whose groups nobody would dispute. Each seed gives another. It needs only NumPy.

A group is one convex population. Along the line that best parts two groups, their centres are at
least six times the sum of their deviations apart, errors and rounding included.
"""

import itertools
from typing import NamedTuple

import numpy as np

LEAST_SEPARATION = 6.0
LEAST_ROWS, LEAST_SHARE = 25, 0.02  # of a group
CHANCES = {
    "unequal sizes": 0.4,
    "unequal spreads": 0.35,
    "elongated": 0.35,
    "correlated noise": 0.35,
    "rotated": 0.3,
    "sheared": 0.25,
    "rounded": 0.2,
    "few rows": 0.2,
    "errors": 0.2,
}
SHAPES = "Gaussian", "skewed", "heavy", "uniform"


class Plain(NamedTuple):
    rows: np.ndarray
    errors: np.ndarray | None  # deviations, with 0 in the exact columns
    truth: np.ndarray
    traits: tuple[str, ...]

    def __str__(self) -> str:
        n, d = self.rows.shape
        return f"{n:,} × {d}, {self.truth.max() + 1} in all: {', '.join(self.traits)}"

    def is_right(self, labels: np.ndarray) -> bool:
        """Each group has a cluster with an F1 of 0.95, and no other has over 1% of the rows."""
        clusters = np.unique(labels, return_inverse=True)[1]
        counts = np.zeros((self.truth.max() + 1, clusters.max() + 1))
        np.add.at(counts, (self.truth, clusters), 1)
        sizes = counts.sum(axis=0)
        f1 = 2 * counts / np.add.outer(counts.sum(axis=1), sizes)
        spare = np.delete(sizes, f1.argmax(axis=1))
        return bool(f1.max(axis=1).min() >= 0.95 and (spare <= 0.01 * len(labels)).all())


def _draws(rng: np.random.Generator, shape: str, n: int, d: int) -> np.ndarray:
    """Uncorrelated, with mean 0 and variance 1."""
    if shape == "skewed":
        return (rng.gamma(3, size=(n, d)) - 3) / np.sqrt(3)
    if shape == "heavy":
        return rng.standard_t(5, (n, d)) * np.sqrt(3 / 5)
    if shape == "uniform":
        return (rng.random((n, d)) - 0.5) * np.sqrt(12)
    return rng.standard_normal((n, d))


def _rotation(rng: np.random.Generator, d: int) -> np.ndarray:
    return np.linalg.qr(rng.standard_normal((d, d)))[0]


def _sizes(rng: np.random.Generator, groups: int, d: int, traits: set[str]) -> np.ndarray:
    shares = 12 ** rng.random(groups) if "unequal sizes" in traits else np.ones(groups)
    shares = LEAST_SHARE + (1 - groups * LEAST_SHARE) * shares / shares.sum()
    # A group needs more rows than columns to have a shape at all.
    fewest = max(LEAST_ROWS, 3 * d) / shares.min()
    n = fewest if "few rows" in traits else max(3 * fewest, 1000 * 20 ** rng.random())
    return np.ceil(n * shares).astype(int)


def _places(rng: np.random.Generator, layout: str, groups: int, signal: int) -> np.ndarray:
    """The centres, up to a factor."""
    if layout == "scattered":
        # The most even of some tries: one close pair would push all the others far apart.
        tries = rng.random((20, groups, signal))
        gaps = np.linalg.norm(tries[:, :, None] - tries[:, None], axis=3) + signal * np.eye(groups)
        return tries[gaps.min(axis=(1, 2)).argmax()]
    side = int(np.ceil(groups ** (1 / signal)))
    return np.column_stack(np.unravel_index(np.arange(groups), (side,) * signal)).astype(float)


def _factors(
    rng: np.random.Generator, groups: int, signal: int, d: int, traits: set[str]
) -> np.ndarray:
    """For each group, the matrix that gives unit draws its covariance. The noise is common."""
    factors, noise = np.tile(np.eye(d), (groups, 1, 1)), d - signal
    for factor in factors[:, :signal, :signal]:
        if "elongated" in traits:
            factor[:] = np.geomspace(1, rng.uniform(2, 6), signal)[:, None] * _rotation(rng, signal)
        if "unequal spreads" in traits:
            factor *= 5 ** rng.random()
    if "correlated noise" in traits:
        lags = np.abs(np.subtract.outer(np.arange(noise), np.arange(noise)))
        factors[:, signal:, signal:] = np.linalg.cholesky(rng.uniform(0.6, 0.95) ** lags).T
    factors[:, :, signal:] *= 10 ** rng.random(noise)
    return factors


def _mixing(rng: np.random.Generator, d: int, traits: set[str]) -> np.ndarray:
    mixing = np.eye(d)
    if "sheared" in traits:
        mixing += np.triu(rng.standard_normal((d, d)), 1) * 1.5 / np.sqrt(d)
        order = rng.permutation(d)  # so that noise may leak into the signal, or the reverse
        mixing = mixing[order][:, order]
    return mixing @ _rotation(rng, d) if "rotated" in traits else mixing


def separation(centres: np.ndarray, covariances: np.ndarray) -> float:
    """Of the closest two groups along Fisher's line, in sums of their deviations."""
    least = np.inf
    for i, j in itertools.combinations(range(len(centres)), 2):
        gap, both = centres[i] - centres[j], covariances[[i, j]]
        line = np.linalg.solve(both.sum(axis=0), gap)
        least = min(least, line @ gap / np.sqrt(both @ line @ line).sum())
    return least


def plain_table(seed: int) -> Plain:
    rng = np.random.default_rng(seed)
    d, groups = rng.choice([1, 2, 3, 4, 6, 10, 16, 30]), rng.choice([1, 2, 3, 4, 6, 9, 14])
    layout = rng.choice(["line", "lattice", "scattered"]) if d > 1 else "line"
    signal = (
        1 if layout == "line" else rng.integers(2, 1 + (min(d, 3) if layout == "lattice" else d))
    )
    shape, noise_shape = rng.choice(SHAPES, 2)
    possible = {
        "unequal sizes": groups > 1,
        "unequal spreads": groups > 1,
        "elongated": signal > 1,
        "correlated noise": d - signal > 1,
        "rotated": d > 1,
        "sheared": d > 1,
    }
    traits = {name for name, p in CHANCES.items() if rng.random() < p and possible.get(name, True)}

    truth = rng.permutation(np.repeat(np.arange(groups), _sizes(rng, groups, d, traits)))
    n, mixing = len(truth), _mixing(rng, d, traits)
    factors = _factors(rng, groups, signal, d, traits) @ mixing
    rows = np.hstack([_draws(rng, shape, n, signal), _draws(rng, noise_shape, n, d - signal)])
    for group, factor in enumerate(factors):
        rows[truth == group] = rows[truth == group] @ factor

    # Errors and steps are finer than any group is, given its other columns.
    covariances = factors.transpose(0, 2, 1) @ factors
    finest = np.einsum("kjj->kj", np.linalg.inv(covariances)).max(axis=0) ** -0.5
    blurred = (rng.permutation(d) <= rng.integers(d)) & ("errors" in traits)
    errors = blurred * finest * rng.uniform(0.1, 0.7, (n, d))
    steps = ("rounded" in traits) * finest * rng.uniform(0.2, 0.8, d)
    covariances += np.diag(errors.max(axis=0) ** 2 + steps**2 / 12)

    centres = _places(rng, layout, groups, signal) @ mixing[:signal]
    centres *= LEAST_SEPARATION * rng.uniform(1, 1.8) / separation(centres, covariances)
    rows += centres[truth] + errors * rng.standard_normal((n, d))
    if "rounded" in traits:
        rows = np.round(rows / steps) * steps

    order, units = rng.permutation(d), 10 ** rng.uniform(-2, 2, d)
    words = [str(layout) if groups > 1 else "one group", f"{shape} groups", *sorted(traits)]
    words += [f"{noise_shape} noise"] if d > signal else []
    given = errors[:, order] * units if "errors" in traits else None
    return Plain(rows[:, order] * units, given, truth, tuple(words))
