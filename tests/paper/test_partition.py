import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import NO_CLASSES

from dibc_mpi.config.settings import PartitionSettings
from dibc_mpi.density.cleaning import bulk_ranges
from dibc_mpi.paper.partition import Slab, partition, random_subsets
from dibc_mpi.paper.plan import count_subsets
from dibc_mpi.paper.prior import elicit_prior
from dibc_mpi.paper.standardization import survey, whole_ranges
from dibc_mpi.parallel.team import Team


@given(st.integers(0, 2**62), st.integers(1, 3000), st.integers(1, 130), st.floats(0, 1))
def test_subsets_are_even_and_do_not_depend_on_where_slabs_end(key, n, subsets, where):
    whole, cut = random_subsets(key, range(n), subsets), int(where * n)
    parts = [random_subsets(key, rows, subsets) for rows in (range(cut), range(cut, n))]
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    assert np.ptp(np.bincount(whole, minlength=subsets)) <= 1


def test_a_periodic_file_is_dealt_evenly():
    subset = random_subsets(5, range(120_000), 12)
    cells = stats.contingency.crosstab(subset, np.arange(120_000) % 12).count
    assert stats.chisquare(cells[0]).pvalue > 1e-3


@given(st.integers(200, 10**10), st.integers(1, 50), st.integers(1, 2000))
def test_the_automatic_number_of_subsets_ignores_the_workers_and_is_bounded(n, d, workers):
    assert (
        count_subsets(PartitionSettings(), n, d, workers)
        == count_subsets(PartitionSettings(), n, d, 1)
        <= 960
    )


def test_global_moments_survive_a_large_offset_and_labels_find_their_way_back():
    rng = np.random.default_rng(0)
    centred = rng.normal(size=(1000, 2)) @ [[1.0, 0.5], [0.0, 1e-3]]
    values = centred + np.array([1e9, 0.0])
    values[7] = np.nan
    team, settings = Team(), PartitionSettings(subsets=7)
    parts, route = partition(team, Slab(values, NO_CLASSES), [range(1000)], settings, 1)
    back = route.send_back([part.values[:, 1] for part in parts], np.float64(np.nan))
    np.testing.assert_array_equal(back, values[:, 1])

    overview = survey(team, parts, *whole_ranges(team, parts, 2))
    usable = np.delete(centred, 7, axis=0)
    np.testing.assert_allclose(overview.scaling.scale, usable.std(axis=0), rtol=1e-6)
    np.testing.assert_allclose(overview.correlation, np.corrcoef(usable.T), atol=1e-6)
    middle = (usable.min(axis=0) + usable.max(axis=0)) / 2
    np.testing.assert_allclose(overview.midpoint, (middle - usable.mean(0)) / usable.std(0), 1e-4)


def test_the_prior_shares_out_the_variance_as_published():
    covariance = np.array([[4.0, 1.0], [1.0, 9.0]])
    prior = elicit_prior(covariance, np.zeros(2))
    assert (prior.e0, prior.d0, prior.c0, prior.g0, prior.nu) == (0.001, 6, 6, 2, 10)
    within = prior.g0 / prior.G0 / (prior.c0 - 2 - 1)  # the prior mean of Σ
    assert within == pytest.approx(0.45 * np.diag(covariance))
    assert pytest.approx(0.05 * np.diag(covariance)) == prior.B0
    np.testing.assert_allclose(np.linalg.inv(prior.M0_inverse), 10 * covariance, rtol=1e-6)


@pytest.mark.parametrize("outliers", [False, True])
def test_a_wild_row_sets_the_scale_unless_outliers_are_cleaned(outliers):
    values = np.random.default_rng(0).normal(size=(3000, 2))
    values[0, 0] = 5000
    team, settings = Team(), PartitionSettings(subsets=30)
    parts, _ = partition(team, Slab(values, NO_CLASSES), [range(3000)], settings, 1)
    ranges = (bulk_ranges if outliers else whole_ranges)(team, parts, 2)
    scale = survey(team, parts, *ranges).scaling.scale
    np.testing.assert_allclose(scale, values[1 if outliers else 0 :].std(axis=0))
