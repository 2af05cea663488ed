"""Generated data with known clusters, so that defaults are not judged on seven files alone."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model.synthetic import four_shapes

Generator = np.random.Generator
Labelled = tuple[Floats, Array]
Noise = Callable[[Generator, int, int], Floats]


def _gaussian(rng: Generator, n: int, d: int) -> Floats:
    return rng.standard_normal((n, d))


def _skewed(rng: Generator, n: int, d: int) -> Floats:
    return (rng.gamma(2.0, size=(n, d)) - 2.0) / np.sqrt(2.0)


def _heavy(rng: Generator, n: int, d: int) -> Floats:
    return rng.standard_normal((n, d)) / np.sqrt(rng.chisquare(3, size=(n, 1)) / 3)


def _flat(rng: Generator, n: int, d: int) -> Floats:
    return rng.uniform(-np.sqrt(3), np.sqrt(3), size=(n, d))


def _curved(rng: Generator, n: int, d: int) -> Floats:
    x = rng.standard_normal((n, d))
    x[:, 1] = 0.35 * x[:, 1] + 0.5 * (x[:, 0] ** 2 - 1)
    return x


def _centres(rng: Generator, k: int, d: int, gap: float) -> Floats:
    """k points at least `gap` apart, and not much further than they need be."""
    centres, spread = [np.zeros(d)], 0.3 * gap / np.sqrt(d)
    while len(centres) < k:
        trial = spread * rng.standard_normal(d)
        spread *= 1.01
        if np.linalg.norm(np.array(centres) - trial, axis=1).min() >= gap:
            centres.append(trial)
    return np.array(centres)


def blobs(
    rng: Generator, n: int, d: int, k: int, gap: float, noise: Noise = _gaussian, unequal: float = 3
) -> Labelled:
    """k randomly turned and stretched clusters; the largest is `unequal` times the smallest."""
    weights = np.geomspace(1, unequal, k)
    truth = rng.choice(k, size=n, p=rng.permutation(weights) / weights.sum())
    data = _centres(rng, k, d, gap)[truth]
    for cluster in range(k):
        turn = np.linalg.qr(rng.standard_normal((d, d)))[0]
        members = truth == cluster
        data[members] += (noise(rng, members.sum(), d) * rng.uniform(0.6, 1.2, d)) @ turn
    return data, truth


def moons(rng: Generator, n: int) -> Labelled:
    truth, angle = rng.integers(2, size=n), rng.uniform(0, np.pi, n)
    arc = np.column_stack([np.cos(angle), np.sin(angle)])
    data = np.where(truth[:, None], [1.0, 0.5] - arc, arc)
    return data + 0.08 * rng.standard_normal((n, 2)), truth


def rings(rng: Generator, n: int) -> Labelled:
    truth, angle = rng.integers(2, size=n), rng.uniform(0, 2 * np.pi, n)
    radius = 1 + truth + 0.1 * rng.standard_normal(n)
    return radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)]), truth


def markers(rng: Generator, n: int, d: int, k: int, censored: bool = False) -> Labelled:
    """Like a cytometry panel: each marker is off (noise about 0) or on (log-normal), then asinh."""
    patterns = rng.permutation(np.unique(rng.random((20 * k, d)) < 0.35, axis=0))[:k]
    weights = np.geomspace(1, 60, k)
    truth = rng.choice(k, size=n, p=weights / weights.sum())
    brightness = patterns * rng.uniform(40, 200, (k, d))
    size = rng.lognormal(0, 0.25, (n, 1))
    signal = brightness[truth] * size * rng.lognormal(0, 0.35, (n, d))
    signal += 4 * rng.standard_normal((n, d))
    return np.arcsinh((np.maximum(signal, 0) if censored else signal) / 5), truth


def counts(rng: Generator, n: int) -> Labelled:
    rates = np.array([[1, 1, 12, 2], [12, 2, 1, 1], [1, 14, 2, 9]])
    truth = rng.integers(3, size=n)
    return rng.poisson(rates[truth]).astype(float), truth


def cluttered(rng: Generator, n: int) -> Labelled:
    """Five clusters, and 5% of unlabelled rows scattered evenly around them."""
    data, truth = blobs(rng, n, d=3, k=5, gap=7)
    stray = rng.random(n) < 0.05
    data[stray] = rng.uniform(data.min(axis=0) - 5, data.max(axis=0) + 5, (stray.sum(), 3))
    return data, np.where(stray, -1, truth)


def with_noise_columns(rng: Generator, n: int) -> Labelled:
    data, truth = blobs(rng, n, d=3, k=4, gap=6)
    return np.column_stack([data, rng.standard_normal((n, 9))]), truth


def rare(rng: Generator, n: int, d: int, size: int = 200) -> Labelled:
    """Three large clusters, and a small one 9 standard deviations from the nearest."""
    truth = np.concatenate([rng.integers(3, size=n - size), np.full(size, 3)])
    return _centres(rng, 4, d, 9.0)[truth] + rng.standard_normal((n, d)), truth


def grid(rng: Generator, n: int, side: int = 8, gap: float = 4.5) -> Labelled:
    truth = rng.integers(side**2, size=n)
    return gap * np.column_stack(np.divmod(truth, side)) + rng.standard_normal((n, 2)), truth


def spoilt_shapes(rng: Generator, fault: str) -> Labelled:
    data, truth = four_shapes(rng, 12_000)
    if fault == "clipped":
        return np.clip(data, [4, 1], [23, 31]), truth
    if fault == "repeated":
        return data[:2400].repeat(5, axis=0), truth[:2400].repeat(5)
    if fault == "counted":
        return np.column_stack([data, np.log1p(rng.poisson(3, len(data)))]), truth
    if fault == "rounded and repeated":
        return data[:2400].round(2).repeat(5, axis=0), truth[:2400].repeat(5)
    if fault == "sparse":
        rare = rng.lognormal(0, 2, len(data)) * (rng.random(len(data)) < 0.3)
        return np.column_stack([data, rare]), truth
    if fault == "blank":
        data[:2400], truth[:2400] = (50, 15), 4
        return data, truth
    if fault == "sentinel":
        data[:120, 0], truth[:120] = 1e9, 4
        return data, truth
    if fault == "sorted":
        return data[np.argsort(truth)], np.sort(truth)
    data[:5], truth[:5] = 1e9 * rng.standard_normal((5, 2)), -1
    return data, truth


FAULTS = ["clipped", "repeated", "rounded and repeated", "sorted", "wild", "sentinel", "blank"]
FAULTS += ["counted", "sparse"]
# Sorted rows are a fault only if they are not shuffled.
SETTINGS = {"sorted shapes": {"partition": {"shuffle": False, "subsets": 6}}}
FAMILIES: dict[str, Callable[[Generator], Labelled]] = {
    "shapes": partial(four_shapes, n=12_000),
    **{f"{fault} shapes": partial(spoilt_shapes, fault=fault) for fault in FAULTS},
    "rare d3": partial(rare, n=50_000, d=3, size=25),
    "grid d2": partial(grid, n=15_000),
    "grid of 400": partial(grid, n=40_000, side=20, gap=8),
    "line d1": partial(blobs, n=10_000, d=1, k=4, gap=5),
    "broad d2": partial(blobs, n=20_000, d=2, k=2, gap=4),
    "tight d2": partial(blobs, n=20_000, d=2, k=20, gap=7),
    "many d3": partial(blobs, n=30_000, d=3, k=50, gap=7),
    "crowded d2": partial(blobs, n=5_000, d=2, k=15, gap=3.6, unequal=1.2),
    "sparse d2": partial(blobs, n=3_000, d=2, k=30, gap=4.5, unequal=1),
    "tiny d2": partial(blobs, n=600, d=2, k=15, gap=6, unequal=1),
    "small d4": partial(blobs, n=400, d=4, k=3, gap=6),
    "overlap d5": partial(blobs, n=20_000, d=5, k=5, gap=3.8),
    "skewed d2": partial(blobs, n=20_000, d=2, k=4, gap=6, noise=_skewed),
    "skewed d8": partial(blobs, n=20_000, d=8, k=6, gap=7, noise=_skewed),
    "heavy d2": partial(blobs, n=20_000, d=2, k=4, gap=8, noise=_heavy),
    "heavy d10": partial(blobs, n=20_000, d=10, k=5, gap=9, noise=_heavy),
    "flat d3": partial(blobs, n=20_000, d=3, k=4, gap=5.5, noise=_flat),
    "curved d2": partial(blobs, n=20_000, d=2, k=4, gap=7, noise=_curved),
    "curved d6": partial(blobs, n=20_000, d=6, k=5, gap=6, noise=_curved),
    "moons": partial(moons, n=10_000),
    "rings": partial(rings, n=10_000),
    "unequal d4": partial(blobs, n=40_000, d=4, k=8, gap=7, unequal=200),
    "markers d12": partial(markers, n=25_000, d=12, k=14),
    "censored d20": partial(markers, n=12_000, d=20, k=12, censored=True),
    "counts d4": partial(counts, n=20_000),
    "cluttered d3": partial(cluttered, n=20_000),
    "noisy d12": partial(with_noise_columns, n=20_000),
    "wide d32": partial(blobs, n=8_000, d=32, k=8, gap=7),
}
