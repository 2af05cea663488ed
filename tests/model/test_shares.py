"""Shares by sample, and the rule that says when clusters follow samples."""

import numpy as np
import pytest
from scipy.stats import binomtest

from dibc_mpi.model.shares import samples_apart, shares

POPULATIONS = np.array([0.5, 0.3, 0.15, 0.04, 0.01])


def test_intervals_are_wilsons_and_an_empty_sample_has_none():
    counts = np.array([[0, 7, 0], [3, 40, 957], [1, 10**9, 5], [0, 0, 0]])
    share, low, high = shares(counts)
    for s, k in np.ndindex(3, 3):
        reference = binomtest(counts[s, k], counts[s].sum())
        expected = reference.statistic, *reference.proportion_ci(method="wilson")
        assert (share[s, k], low[s, k], high[s, k]) == pytest.approx(expected, rel=1e-9)
    assert np.isnan([share[3], low[3], high[3]]).all()


@pytest.mark.parametrize("rows", [1, 5, 30, 10_000])
@pytest.mark.parametrize("samples", [2, 3, 16, 500])
def test_samples_of_one_distribution_are_never_apart(rows, samples):
    rng = np.random.default_rng(0)
    for _ in range(20):
        assert not len(samples_apart(rng.multinomial(rows, POPULATIONS, samples)))


def test_differences_in_abundance_and_a_population_of_two_samples_are_not_a_batch_effect():
    rng = np.random.default_rng(0)
    weights = np.column_stack([POPULATIONS * rng.uniform(0.4, 2.5, (8, 5)), np.zeros(8)])
    weights[:2, -1] = 0.5 * weights[:2].sum(axis=1)
    assert not len(samples_apart(rng.multinomial(5000, weights / weights.sum(1, keepdims=True))))


@pytest.mark.parametrize(("shifted", "apart"), [(1, [0]), (4, [0, 1, 2, 3])])
def test_samples_with_twin_clusters_are_apart(shifted, apart):
    counts = np.random.default_rng(0).multinomial(2000, [*POPULATIONS, 0, 0, 0, 0, 0], 9)
    counts[:shifted], counts[8] = np.roll(counts[:shifted], 5, axis=1), 0
    assert samples_apart(counts).tolist() == apart
