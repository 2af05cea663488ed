"""One Gibbs sweep against one step of scikit-learn's EM. It calls the package's internals."""

import time
import warnings
from collections.abc import Iterator

import numba
import numpy as np
from bench import Bench, timed
from page import table
from sklearn.mixture import GaussianMixture

from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.simd.lanes import WIDTH, fill, total
from dibc_mpi.paper.chain import Chain, start_state
from dibc_mpi.paper.prior import elicit_prior

ROWS, ROUNDS = 100_000, 5
CASES = [(2, 10, 3), (4, 8, 2), (8, 10, 3), (32, 10, 3)]  # d, K, L


@numba.njit
def _multiply_add(repeats: int, factor: float) -> float:
    """Twelve independent chains of fused multiply-adds: enough to fill the core's pipelines."""
    a, b, c, scale = fill(1.0), fill(2.0), fill(3.0), fill(factor)
    for _ in range(repeats):
        a, b, c = a * scale + scale, b * scale + scale, c * scale + scale
    return total(a + b + c)


def peak_flops() -> float:
    rates = []
    for _ in range(ROUNDS):
        start = time.perf_counter()
        _multiply_add(20_000_000, 0.5)
        rates.append(20_000_000 * 6 * WIDTH / (time.perf_counter() - start))
    return max(rates)


def flops(d: int) -> int:
    """For each row and Gaussian: centring, R (y - μ), its square, and 15 for the exp and draw."""
    return d + d * d + 2 * d + 15


def em_step_seconds(data: np.ndarray, gaussians: int) -> float:
    """One E step and one M step, with no set-up counted."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = GaussianMixture(gaussians, max_iter=2, random_state=0).fit(data[:20_000])
    return timed(lambda: model._m_step(data, model._e_step(data)[1]))[1]


def measure(d: int, clusters: int, subcomponents: int, peak: float) -> list[str]:
    rng, gaussians = np.random.default_rng(0), clusters * subcomponents
    labels = rng.integers(gaussians, size=ROWS).astype(np.uint16)
    data = rng.normal(size=(gaussians, d))[labels] + 0.5 * rng.normal(size=(ROWS, d))
    rows, prior = to_rows(data), elicit_prior(np.cov(data.T), np.zeros(d))
    moments = moments_by_label(rows, labels, gaussians)
    state = start_state(prior, np.arange(clusters + 1) * subcomponents, moments)
    chain = Chain(rng, state, moments, np.empty(0), np.empty((0, ROWS), np.uint8))

    def sweep_seconds(sweeps: int) -> float:
        start = time.perf_counter()
        chain.advance(rows, np.empty(0, np.int32), prior, sweeps, np.empty(0, np.int64))
        return (time.perf_counter() - start) / sweeps

    sweep_seconds(1)
    # Turn about, so that a noisy spell slows both.
    turns = [(sweep_seconds(20), em_step_seconds(data, gaussians)) for _ in range(ROUNDS)]
    if not chain.moments[:, 0].all():
        raise SystemExit("A Gaussian died, so the sweep did less work than EM.")
    ours, em = np.median(turns, axis=0)
    each = 1e9 / ROWS / gaussians
    return [
        f"{d}, {gaussians}",
        f"{ours * each:.2f}",
        f"{em * each:.0f} ({em / ours:.0f}×)",
        f"{flops(d) * ROWS * gaussians / ours / peak:.0%}",
    ]


def sweep(bench: Bench) -> Iterator[str]:
    """Nanoseconds for each row and Gaussian, on 100,000 rows and one thread, with every Gaussian
    live. Ours is a whole Gibbs sweep, parameter draws included. The peak is the core's measured
    rate of float32 multiply-adds, and a row and Gaussian counts as d² + 3d + 15 operations.
    """
    peak = peak_flops()
    header = ["d, Gaussians", "dibc-mpi", "scikit-learn EM step", "Share of peak"]
    yield table(header, (measure(*case, peak) for case in bench.some(CASES)))
    yield f"The peak is {peak / 1e9:.0f} GFLOP/s."
