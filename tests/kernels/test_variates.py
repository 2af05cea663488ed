"""Every random variate against SciPy. The seeds are fixed, and each test's level is 0.001."""

import numba
import numpy as np
import pytest
from scipy import special, stats

from dibc_mpi.kernels import variates
from dibc_mpi.kernels.simd import lanes

N, LEVEL = 20_000, 1e-3


@numba.njit
def gig_draws(rng, p, a, b):
    return np.array([variates.generalized_inverse_gaussian(rng, p, a, b) for _ in range(N)])


@numba.njit
def dirichlet_draws(rng, concentration):
    draws = np.ones((N, 1)) * concentration
    for row in draws:
        variates.log_dirichlet(rng, row)
    return draws


@numba.njit
def wishart_roots(rng, degrees, rate):
    roots = np.zeros((N, *rate.shape))
    for root in roots:
        variates.wishart_root(rng, degrees, rate.copy(), root)
    return roots


@numba.njit
def normal_draws(rng, precision, shift):
    draws = np.ones((N, 1)) * shift
    for row in draws:
        variates.normal_from_precision(rng, precision.copy(), row)
    return draws


@numba.njit
def uniform_draws(key, out):
    for b in range(len(out) // lanes.WIDTH):
        lanes.store(out, b, lanes.uniforms(key, b * lanes.WIDTH))
    return out


@numba.njit
def exp2_and_log1p(x):
    powers, logs = np.empty_like(x), np.empty_like(x)
    for b in range(len(x) // lanes.WIDTH):
        lanes.store(powers, b, lanes.exp2(0.0 - lanes.load(x, b)))
        lanes.store(logs, b, lanes.log1p(lanes.load(x, b)))
    return powers, logs


def positive_definite(rng, d):
    factor = rng.normal(size=(d, d + 2))
    return factor @ factor.T


@pytest.mark.parametrize(
    ("p", "a", "b"),
    [(8.5, 20, 3), (8.5, 20, 1e-6), (9, 20, 4e4), (0, 1, 1), (-6, 20, 0.01), (0.01, 0.1, 0.01)],
)
def test_generalized_inverse_gaussian(p, a, b):
    draws = gig_draws(np.random.default_rng(0), float(p), float(a), float(b))
    law = stats.geninvgauss(p, np.sqrt(a * b), scale=np.sqrt(b / a))
    assert stats.ks_2samp(draws, law.rvs(10 * N, random_state=1)).pvalue > LEVEL


def test_generalized_inverse_gaussian_with_b_zero_is_gamma():
    draws = gig_draws(np.random.default_rng(0), 9.0, 20.0, 0.0)
    assert stats.kstest(draws, stats.gamma(9, scale=0.1).cdf).pvalue > LEVEL


def test_dirichlet_margins_are_beta():
    concentration = np.array([0.3, 1.0, 4.0, 50.0])
    draws = np.exp(dirichlet_draws(np.random.default_rng(0), concentration))
    for column, alpha in zip(draws.T, concentration, strict=True):
        law = stats.beta(alpha, concentration.sum() - alpha)
        assert stats.kstest(column, law.cdf).pvalue > LEVEL


def test_dirichlet_keeps_the_logs_of_weights_that_underflow():
    logs = dirichlet_draws(np.random.default_rng(0), np.array([0.001, 100.0]))[:, 0]
    expected = special.digamma(0.001) - special.digamma(100.001)
    assert abs(logs.mean() - expected) < 4 * stats.sem(logs)


@pytest.mark.parametrize(("d", "degrees"), [(1, 5.0), (2, 2.0), (5, 9.5)])
def test_wishart(d, degrees):
    rng = np.random.default_rng(d)
    rate = positive_definite(rng, d)
    roots = wishart_roots(rng, degrees, rate)
    ours = roots.transpose(0, 2, 1) @ roots
    theirs = stats.wishart(degrees, np.linalg.inv(rate)).rvs(N, random_state=rng).reshape(N, d, d)
    for i, j in zip(*np.tril_indices(d), strict=True):
        assert stats.ks_2samp(ours[:, i, j], theirs[:, i, j]).pvalue > LEVEL
    assert stats.ks_2samp(np.linalg.det(ours), np.linalg.det(theirs)).pvalue > LEVEL


def test_normal_from_precision():
    rng = np.random.default_rng(0)
    precision, shift = positive_definite(rng, 4), rng.normal(size=4)
    draws, covariance = normal_draws(rng, precision, shift), np.linalg.inv(precision)
    for line in [*np.eye(4), *rng.normal(size=(4, 4))]:
        law = stats.norm(line @ covariance @ shift, np.sqrt(line @ covariance @ line))
        assert stats.kstest(draws @ line, law.cdf).pvalue > LEVEL


def test_row_uniforms_are_uniform_and_independent_across_rows_and_sweeps():
    keys = np.random.default_rng(0).integers(2**53, size=2)
    one, other = (uniform_draws(key, np.empty(1 << 18, np.float32)) for key in keys)
    assert one.min() > 0 and one.max() < 1
    assert stats.kstest(one, "uniform").pvalue > LEVEL
    for x, y in (one, other), (one[::2], one[1::2]), (one[:-64], one[64:]):
        cells = np.histogram2d(x, y, 16, [(0, 1), (0, 1)])[0]
        assert stats.chisquare(cells.ravel()).pvalue > LEVEL


def test_vector_exp2_and_log1p():
    x = np.geomspace(1e-12, 1e12, 1 << 16).astype(np.float32)
    powers, logs = exp2_and_log1p(x)
    np.testing.assert_allclose(powers, np.exp2(-np.minimum(x, 100.0, dtype=float)), rtol=4e-6)
    np.testing.assert_allclose(logs, np.log1p(x.astype(float)), rtol=5e-7)
