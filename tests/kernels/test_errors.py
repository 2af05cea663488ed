"""Rows with measurement errors: the kernels against SciPy, and the chain against quadrature."""

import numpy as np
import pytest
from scipy import special, stats
from support import NO_CLASSES

from dibc_mpi.kernels.allocation import Known, allocate_with_errors
from dibc_mpi.kernels.blocks import Rows, to_rows, to_table
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.kernels.mixture import scorer_of
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.posterior import to_mixture
from dibc_mpi.paper.chain import Chain, Model
from dibc_mpi.paper.prior import elicit_prior

FORMS = [(False, True), (False, False), (True, True), (True, False)]  # diagonal, correlated


def matrices(rng, count, d, diagonal):
    factor = rng.normal(size=(count, d, d + 2))
    return factor @ factor.swapaxes(1, 2) / d * (np.eye(d) if diagonal else 1)


def scene(d, n, diagonal, correlated):
    """Errors from a tenth to ten times the spread, and none in the first of several columns."""
    rng = np.random.default_rng(d)
    weight, mean, covariance = (
        rng.dirichlet(np.ones(5)),
        rng.normal(0, 3, (5, d)),
        matrices(rng, 5, d, diagonal),
    )
    noise = matrices(rng, n, d, not correlated) * 10 ** rng.uniform(-2, 2, (n, 1, 1))
    noise[:, 0] *= d == 1
    noise[:, :, 0] *= d == 1
    packed = (
        noise[(slice(None), *np.tril_indices(d))] if correlated else np.einsum("nii->ni", noise)
    )
    stored = covariance.sum(axis=1, keepdims=True) if diagonal else covariance
    table = to_table(to_rows(rng.normal(0, 3, (n, d))))
    return table, noise, packed, to_mixture(weight, mean, stored), covariance


def log_densities(table, noise, mixture, covariance):
    return mixture.log_weight + [
        [
            stats.multivariate_normal.logpdf(y, m, c + s)
            for m, c in zip(mixture.mean, covariance, strict=True)
        ]
        for y, s in zip(table, noise, strict=True)
    ]


@pytest.mark.parametrize("d", [1, 2, 5, 11])
@pytest.mark.parametrize(("diagonal", "correlated"), FORMS)
def test_probabilities_are_those_of_the_summed_covariances(d, diagonal, correlated):
    table, noise, packed, mixture, covariance = scene(d, 70, diagonal, correlated)
    table[-3:] *= 1000
    table[0, d // 2] = np.nan if d > 1 else 0
    own = np.arange(5)
    classifier = Classifier(mixture, Grouping(own, own, np.ones(5)))
    ours = classifier.label_table(table, packed, Wanted(probabilities=True))
    has = ~np.isnan(table[0])
    marginal = mixture._replace(mean=mixture.mean[:, has]), covariance[:, has][..., has]
    first = log_densities(table[:1, has], noise[:1, has][..., has], *marginal)
    logs = np.vstack([first, log_densities(table[1:], noise[1:], mixture, covariance)])
    assert np.abs(ours.probabilities - special.softmax(logs, axis=1)).max() < 1e-3
    np.testing.assert_allclose(ours.log_density, special.logsumexp(logs, axis=1), 1e-4, 1e-3)


@pytest.mark.parametrize(("diagonal", "correlated"), FORMS)
def test_a_rows_gaussian_and_true_value_have_their_closed_form(diagonal, correlated):
    table, noise, packed, mixture, covariance = scene(3, 1, diagonal, correlated)
    n, rng = 40_000, np.random.default_rng(0)
    rows, errors = to_rows(table.repeat(n, 0)), to_rows(packed.repeat(n, 0))
    labels, drawn = np.empty(n, np.uint16), np.empty_like(rows.blocks)
    nothing_known = Known(NO_CLASSES, np.zeros(1, np.int64))
    allocate_with_errors(rng, rows, errors.blocks, nothing_known, scorer_of(mixture), labels, drawn)
    chances = special.softmax(log_densities(table, noise, mixture, covariance)[0])
    assert np.abs(np.bincount(labels, minlength=5) / n - chances).max() < 4 * 0.5 / np.sqrt(n)

    g = chances.argmax()
    values, gain = (
        to_table(Rows(drawn, n))[labels == g],
        covariance[g] @ np.linalg.inv(covariance[g] + noise[0]),
    )
    mean, spread = mixture.mean[g] + gain @ (table[0] - mixture.mean[g]), gain @ noise[0]
    np.testing.assert_allclose(values[:, 0], table[0, 0], atol=1e-4)
    white = (values - mean)[:, 1:] @ np.linalg.inv(np.linalg.cholesky(spread[1:, 1:])).T
    assert np.abs(white.mean(axis=0)).max() < 4 / np.sqrt(len(white))
    assert np.abs(np.cov(white.T) - np.eye(2)).max() < 4 * np.sqrt(2 / len(white))


def test_the_chain_has_the_posterior_that_quadrature_gives():
    """One Gaussian in one column. Its mean has a nearly flat prior, and C_0k is fixed."""
    rng = np.random.default_rng(1)
    deviations = 0.5 * 8 ** rng.random(60)
    y = 2 + np.sqrt(1 + deviations**2) * rng.normal(size=60)
    prior = elicit_prior(np.full((1, 1), 1e4), np.zeros(1), c0=4.0, g0=1.0)
    prior = prior._replace(G0=np.array([1 / 3]), rate_is_fixed=True)
    rows, errors = to_rows(y[:, None]), to_rows(deviations[:, None] ** 2)
    chain, draws = Chain.start(rng, rows, NO_CLASSES, Model(1, 1, prior, np.ones(1)), 0), []
    for _ in range(6100):
        chain.advance(rows, NO_CLASSES, prior, 1, np.empty(0, np.int64), errors)
        draws.append([chain.state.mean[0, 0], 1 / chain.state.root[0, 0, 0]])
    draws = np.array(draws[100:])

    mean, spread = np.meshgrid(np.linspace(0, 4, 201), np.linspace(0.1, 4, 201))
    log = stats.norm.logpdf(y, mean[..., None], np.hypot(spread[..., None], deviations)).sum(axis=2)
    weight = special.softmax(log + stats.invgamma(2, scale=1.5).logpdf(spread**2) + np.log(spread))
    for ours, grid in zip(draws.T, (mean, spread), strict=True):
        for power in 1, 2:
            batches = (ours**power).reshape(30, -1).mean(axis=1)
            assert abs(batches.mean() - (weight * grid**power).sum()) < 4 * stats.sem(batches)
