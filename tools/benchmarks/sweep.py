"""One Gibbs sweep against one scikit-learn EM step and one bayesm sweep, one thread each.

python tools/benchmarks/sweep.py
"""

import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numba
import numpy as np
from common import em_step_seconds, print_table
from threadpoolctl import threadpool_limits

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.kernels.simd.lanes import WIDTH, fill, total
from dibc_mpi.model.chain import Chain, start_state
from dibc_mpi.model.prior import elicit_prior

ROWS, ROUNDS = 100_000, 5
CASES = [(2, 10, 3), (4, 8, 2), (8, 10, 3), (32, 10, 3)]  # d, K, L

_BAYESM = """
suppressMessages(library(bayesm))
given <- commandArgs(TRUE)
y <- matrix(readBin(given[1], "double", 1e8), ncol = as.integer(given[2]), byrow = TRUE)
run <- function(sweeps) system.time(capture.output(rnmixGibbs(
  list(y = y), list(ncomp = as.integer(given[3])), list(R = sweeps, keep = sweeps, nprint = 0)
)))[["elapsed"]]
cat(median(replicate(3, (run(22) - run(2)) / 20)))
"""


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


def bayesm_seconds(data: Floats, gaussians: int) -> float | None:
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        data.tofile(rows := Path(folder, "rows"))
        (script := Path(folder, "time.R")).write_text(_BAYESM)
        command = ["Rscript", str(script), str(rows), str(data.shape[1]), str(gaussians)]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
    return float(done.stdout) if done.returncode == 0 else None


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
        raise SystemExit("A Gaussian died, so the sweep did less work than the peers.")
    ours, em = np.median(turns, axis=0)
    bayesm = bayesm_seconds(data, gaussians) if d <= 4 else None
    each = 1e9 / ROWS / gaussians
    return [
        f"{d}, {gaussians}",
        f"{ours * each:.2f}",
        f"{em * each:.0f} ({em / ours:.0f}×)",
        f"{bayesm * each:.1f} ({bayesm / ours:.0f}×)" if bayesm else "not run",
        f"{flops(d) * ROWS * gaussians / ours / peak:.0%}",
    ]


if __name__ == "__main__":
    with threadpool_limits(1):
        peak = peak_flops()
        print(f"Nanoseconds a row and Gaussian. Peak: {peak / 1e9:.0f} GFLOP/s in float32.\n")
        print_table(
            ["d, Gaussians", "dibc-mpi", "scikit-learn", "bayesm", "share of peak"],
            [measure(*case, peak) for case in CASES],
        )
