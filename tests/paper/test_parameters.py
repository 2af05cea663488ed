"""Algorithm 3 against large-sample theory."""

import numpy as np
from scipy import stats

from dibc_mpi.model.moments import moments_of
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.paper.parameters import Allocation, Schedule, draw_posterior
from dibc_mpi.paper.prior import elicit_prior

SCALING = Scaling(np.array([100.0, -3.0]), np.array([10.0, 0.5]))


def posterior_of(allocations, hierarchical=True):
    prior = elicit_prior(np.eye(2), np.zeros(2))
    rng = np.random.default_rng(1)
    return draw_posterior(rng, prior, allocations, Schedule(200, 4000, hierarchical), SCALING)


def test_draws_centre_on_the_sample_moments_with_the_textbook_spread():
    rng, sizes = np.random.default_rng(0), np.array([40_000, 20_000, 30_000])
    shape = np.array([[0.5, 0.0], [0.3, 0.2]])
    tables = [rng.normal(size=(n, 2)) @ shape.T + k for k, n in enumerate(sizes)]
    moments = np.array([moments_of(table) for table in tables])
    posterior = posterior_of([Allocation.of(moments, np.array([0, 0, 1]))])

    assert posterior.cluster.tolist() == [0, 0, 1]
    for g, table in enumerate(map(SCALING.restore, tables)):
        n, share, covariance = len(table), sizes[g] / sizes.sum(), np.cov(table.T)
        for draws, centre, spread in (
            (posterior.weight[:, g], share, np.sqrt(share * (1 - share) / sizes.sum())),
            (posterior.mean[:, g, 1], table[:, 1].mean(), np.sqrt(covariance[1, 1] / n)),
            (posterior.covariance[:, g, 0, 0], covariance[0, 0], covariance[0, 0] * np.sqrt(2 / n)),
        ):
            assert stats.kstest(draws, stats.norm(centre, spread).cdf).statistic < 0.04


def test_many_allocations_widen_the_draws_and_keep_each_gaussian_in_its_slot():
    rng = np.random.default_rng(0)
    left, right = rng.normal(-3, 1, (5000, 2)), rng.normal(3, 1, (5000, 2))
    both = Allocation.of(np.array([moments_of(left), moments_of(right)]), np.array([0, 0]))
    swapped = Allocation.of(
        np.array([moments_of(right[:2500]), moments_of(left)]), np.array([0, 0])
    )
    alone = Allocation.of(moments_of(right)[None], np.array([0]))
    posterior = posterior_of([both, swapped, alone], hierarchical=False)

    np.testing.assert_allclose(posterior.weight.sum(axis=1), 1)
    np.testing.assert_allclose(posterior.weight[[0, 2000, -1], 0], [1 / 2, 2 / 3, 0], atol=0.02)
    assert (posterior.mean[:, 0, 0] < 100).all() and (posterior.mean[:, 1, 0] > 100).all()
    assert (np.linalg.eigvalsh(posterior.covariance) > 0).all()
