"""Algorithm 1's likelihoods from moments, against the t densities of the rows."""

import numpy as np
import pytest
from scipy import stats

from dibc_mpi.density.matching import likeliest_groups
from dibc_mpi.model.moments import moments_of, own_columns, packed_size
from dibc_mpi.paper.student import GroupPrior

GROUPS = 6


def predictive(others, prior, diagonal):
    n, d = others.shape
    kappa, degrees = 1 + n, prior.nu0 + n - d + 1
    mean = others.sum(axis=0) / kappa
    scatter = np.diag(prior.s0) + others.T @ others - kappa * np.outer(mean, mean)
    scatter = np.diag(np.diag(scatter)) if diagonal else scatter
    return stats.multivariate_t(mean, (kappa + 1) / (kappa * degrees) * scatter, degrees)


def scene(d, rows):
    """Group h lies at h, and has item h besides its other rows."""
    rng = np.random.default_rng(d)
    mixing = np.eye(d) + 0.3 * rng.normal(size=(d, d))
    items, others = (
        [h + rng.normal(size=(n, d)) @ mixing for h in range(GROUPS)] for n in (40, rows)
    )
    moments = np.array([moments_of(each) for each in items])
    totals = moments + [moments_of(each) for each in others]
    return items, others, moments, totals, GroupPrior(1.0, d + 2.0, np.full(d, 0.1))


@pytest.mark.parametrize(("d", "diagonal"), [(1, False), (3, False), (3, True), (12, True)])
def test_they_are_those_of_the_rows_once_the_groups_are_large(d, diagonal):
    items, others, moments, totals, prior = scene(d, 50_000)
    places = own_columns(d) if diagonal else np.arange(packed_size(d))
    own = np.arange(GROUPS, dtype=np.int16)
    met, ours = likeliest_groups(moments, own, totals, prior, places, GROUPS)
    for b, item in enumerate(items):
        groups = (others[h] if h == b else np.vstack([others[h], items[h]]) for h in met[b])
        exact = np.array([predictive(each, prior, diagonal).logpdf(item).sum() for each in groups])
        np.testing.assert_allclose(ours[b], exact - exact.max(), rtol=2e-4, atol=1e-3)


def test_an_item_meets_its_own_group_and_the_likeliest_but_no_empty_one():
    _, _, moments, totals, prior = scene(1, 2000)
    totals[5] += moments[2]
    totals[4], own = 0, np.array([0, 1, 5, 3, -1, 5], np.int16)
    met, logs = likeliest_groups(moments, own, totals, prior, np.arange(3), 4)
    assert met[2, 0] == 5 and set(met[2, 1:]) == {1, 2, 3}
    assert set(met[5]) == {5, 3, 2, 1} and np.isneginf(logs[4]).all()
