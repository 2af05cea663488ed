"""Geweke's (2004) joint-distribution test of the whole sampler.

Drawing parameters from the prior and data given them must give the same joint distribution as
alternating a Gibbs sweep with fresh data. The forward draws use NumPy and SciPy alone.
"""

import numpy as np
import pytest
from scipy import special, stats
from support import NO_CLASSES

from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.allocation import Known
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.conditionals import Prior, State, draw_parameters
from dibc_mpi.paper.chain import run_sweeps

K, L, D, ROWS = 2, 2, 2, 5
CHAINS, SWEEPS, FORWARD = 200, 100, 20_000
M0 = np.array([[0.5, 0.2], [0.2, 0.8]])
PRIOR = Prior(
    e0=0.8, d0=2.0, c0=7.0, g0=5.0, nu=2.5,
    G0=np.array([1.0, 2.0]), B0=np.array([0.5, 1.2]), m0=np.array([0.3, -0.5]),
    M0_inverse=np.linalg.inv(M0), variance_floor=0.0,
)  # fmt: skip
LIMIT = 4.0  # standard errors; with 38 statistics, chance exceeds it once in 400 runs
FIXED_RATE = PRIOR._replace(rate_is_fixed=True)
DIAGONAL = FIXED_RATE._replace(diagonal=True, M0_inverse=np.diag(1 / np.diag(M0)))


def from_prior(rng, prior):
    eta, omega = rng.dirichlet([PRIOR.e0] * K), rng.dirichlet([PRIOR.d0] * L, K)
    centre = rng.multivariate_normal(PRIOR.m0, np.diag(np.diag(M0)) if prior.diagonal else M0, K)
    stretch = rng.gamma(PRIOR.nu, 1 / PRIOR.nu, (K, D))
    rate = stats.wishart.rvs(PRIOR.g0, np.diag(1 / PRIOR.G0), K, rng)
    if prior.rate_is_fixed:
        rate = np.tile(np.diag(PRIOR.g0 / PRIOR.G0), (K, 1, 1))
    precision = np.concatenate(
        [stats.wishart.rvs(PRIOR.c0, np.linalg.inv(c), L, rng) for c in rate]
    )
    mean = rng.normal(centre.repeat(L, 0), np.sqrt(stretch * PRIOR.B0).repeat(L, 0))
    root = np.linalg.inv(np.linalg.cholesky(np.linalg.inv(precision)))
    if prior.diagonal:  # a fresh draw for each column, of which only that variance is kept
        draws = stats.invwishart.rvs(PRIOR.c0, rate[0], (K * L, D), rng)
        root, rate = np.einsum("gjjj->gj", draws)[:, None] ** -0.5, rate.sum(axis=1, keepdims=True)
    log_weight = np.log(eta[:, None] * omega).ravel()
    state = State(
        np.arange(K + 1) * L,
        log_weight,
        mean,
        root if prior.diagonal else np.tril(root),
        centre,
        stretch,
        rate,
    )
    return state, rng.choice(K * L, ROWS, p=np.exp(log_weight)).astype(np.uint16)


def whole(matrices):
    return matrices * np.eye(D) if matrices.shape[1] == 1 else matrices


def rows_given(rng, state, labels):
    noise = np.linalg.solve(whole(state.root)[labels], rng.normal(size=(ROWS, D, 1)))[..., 0]
    return state.mean[labels] + noise


def statistics(state, labels, rows):
    state = state._replace(root=whole(state.root), rate=whole(state.rate))
    precision = state.root[0].T @ state.root[0]
    offset = state.mean[0] - state.centre[0]
    z = state.root[labels[0]] @ (rows[0] - state.mean[labels[0]])
    log_eta = special.logsumexp(state.log_weight[:L])
    first = [
        log_eta, state.log_weight[0] - log_eta, *state.mean[0], *state.centre[1],
        *np.log(state.stretch[0]), np.log(state.rate[0, 0, 0]), state.rate[0, 1, 0],
        np.log(precision[1, 1]), np.arcsinh(precision[1, 0]), np.log(z @ z),
        np.log(offset[0] ** 2 / state.stretch[0, 0]), np.log(precision[0, 0] * state.rate[0, 0, 0]),
        state.log_weight[labels[0]], np.mean(labels < L), np.mean(labels == labels[0]),
        np.arcsinh(state.centre[0, 0] * state.centre[0, 1]),
    ]  # fmt: skip
    return np.concatenate([first, np.square(first)])


@pytest.fixture(scope="module")
def forward():
    return draw_forward(PRIOR)


def draw_forward(prior):
    rng = np.random.default_rng(0)
    draws = (from_prior(rng, prior) for _ in range(FORWARD))
    return np.array([statistics(*draw, rows_given(rng, *draw)) for draw in draws])


def largest_discrepancy(forward, prior, sweeps=SWEEPS):
    """Each chain starts in equilibrium, so their means are independent and unbiased."""
    rng, means = np.random.default_rng(1), []
    for _ in range(CHAINS):
        state, labels = from_prior(rng, prior)
        known, seen = Known(NO_CLASSES, state.first), []
        for _ in range(sweeps):
            table = rows_given(rng, state, labels)
            rows = to_rows(table)
            moments = moments_by_label(rows, labels, K * L)
            next(run_sweeps(rng, rows, None, known, prior, state, moments, [labels]))
            seen.append(statistics(state, labels, table))
        means.append(np.mean(seen, axis=0))
    error = np.hypot(stats.sem(means), stats.sem(forward)) + 1e-9  # a fixed C_0k has none
    return np.abs((np.mean(means, axis=0) - forward.mean(axis=0)) / error).max()


def test_the_sampler_keeps_the_joint_distribution(forward):
    assert largest_discrepancy(forward, PRIOR) < LIMIT


@pytest.mark.parametrize("prior", [FIXED_RATE, DIAGONAL], ids=["cells", "diagonal"])
@pytest.mark.slow
def test_it_does_so_with_a_fixed_rate(prior):
    forward = draw_forward(prior)
    sweeps = 2 * SWEEPS  # λ is drawn in only some of them
    assert largest_discrepancy(forward, prior, sweeps) < LIMIT
    assert largest_discrepancy(forward, prior._replace(variance_floor=0.1), sweeps) > 1.5 * LIMIT


@pytest.mark.parametrize("prior", [PRIOR, FIXED_RATE, DIAGONAL], ids=["paper", "cells", "diagonal"])
def test_only_the_default_leaves_a_cluster_of_no_weight_as_it_is(prior):
    rng, idle_sweeps = np.random.default_rng(2), 0
    state, _ = from_prior(rng, prior)
    moments = moments_by_label(to_rows(rng.normal(size=(ROWS, D))), np.zeros(ROWS, "u2"), K * L)
    for _ in range(200):
        before = state.mean.copy()
        draw_parameters(rng, prior._replace(e0=0.02), state, moments, 1)
        is_idle = special.logsumexp(state.log_weight[L:]) < -40
        moved = (state.mean != before).all(axis=1)
        assert moved[:L].all() and (moved[L:] != (is_idle and prior.rate_is_fixed)).all()
        idle_sweeps += is_idle
    assert 50 < idle_sweeps < 150


@pytest.mark.parametrize(
    "wrong",
    [{"c0": 6.0}, {"nu": 3.0}, {"variance_floor": 0.1}],
    ids=["Wishart degrees one short", "GIG order", "scatter matrix"],
)
def test_it_catches_a_wrong_conditional(forward, wrong):
    assert largest_discrepancy(forward, PRIOR._replace(**wrong)) > 1.5 * LIMIT
