"""The metric: what it stretches, what it leaves alone, and the way back to the table's columns."""

import numpy as np
import pytest

from dibc_mpi.density.metric import learn_metric, look_at, noise_columns
from dibc_mpi.density.micro_clusters import spans
from dibc_mpi.model.measurement import mixed
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling


def line_of(groups, d=10):
    rng = np.random.default_rng(0)
    truth, table = rng.integers(groups, size=4000), rng.normal(size=(4000, d))
    table[:, 0] += 20 * truth
    return (table - table.mean(axis=0)) / table.std(axis=0), truth


def metric_of(table):
    look = look_at(np.random.default_rng(0), table, 100, 1.0)
    return learn_metric([look], np.corrcoef(table.T))


def test_a_column_of_many_groups_is_stretched_and_no_other():
    table, _ = line_of(6)
    metric = metric_of(table)
    stretch = spans(table) / metric.unit
    assert metric.keeps_columns and len(metric.centres) == 6
    assert stretch[0] > 5 and stretch[1:] == pytest.approx(1)


def test_groups_that_are_apart_already_change_nothing():
    table = line_of(1)[0]
    table[:2000] += 5
    table /= table.std(axis=0)
    metric = metric_of(table)
    assert metric.keeps_columns and metric.unit == pytest.approx(spans(table))


def test_a_thin_gap_across_the_columns_becomes_as_wide_as_the_rest():
    rng = np.random.default_rng(0)
    truth, table = rng.integers(3, size=4000), rng.normal(size=(4000, 8)) * ([1] + 7 * [60])
    table[:, 0] += 14 * truth
    table = table @ np.linalg.qr(rng.normal(size=(8, 8)))[0]
    metric = metric_of(table := (table - table.mean(axis=0)) / table.std(axis=0))
    moved = table @ metric.mixing
    assert moved.std(axis=0) == pytest.approx(1)
    measured = moved / metric.unit
    nearest = np.linalg.norm(measured[:200, None] - measured[200:], axis=2).argmin(axis=1)
    assert (truth[200:][nearest] == truth[:200]).all()


def test_noise_is_independent_and_has_no_valley():
    rng = np.random.default_rng(0)
    angle, table = rng.uniform(0, 7, 3000), rng.normal(size=(3000, 6))
    assert not noise_columns(table, 1.0).any()  # nothing depends on anything
    table[:, 0], table[:, 1], table[:1500, 2] = np.cos(angle), np.sin(angle), table[:1500, 2] + 6
    table[:, 3] = rng.lognormal(size=3000)
    assert noise_columns(table, 1.0).tolist() == 3 * [False] + 3 * [True]


@pytest.mark.parametrize("correlated", [False, True])
def test_errors_are_mixed_as_covariances_are(correlated):
    rng, lower = np.random.default_rng(0), np.tril_indices(4)
    factor, mixing = rng.normal(size=(2, 4, 4))
    covariance = factor @ factor.T * (1 if correlated else np.eye(4))
    packed = covariance[lower] if correlated else np.diag(covariance)
    assert mixed(packed[None], mixing)[0] == pytest.approx((mixing.T @ covariance @ mixing)[lower])


def test_a_mixed_posterior_is_that_of_the_mixed_rows():
    rng = np.random.default_rng(0)
    scaling, mixing = Scaling(rng.normal(size=3), rng.uniform(1, 9, 3)), rng.normal(size=(3, 3))
    rows = rng.normal(size=(50, 3)) @ rng.normal(size=(3, 3))
    moved = scaling.restore(scaling.standardize(rows, np.inf) @ mixing)
    mean, covariance = rows.mean(axis=0)[None, None], np.cov(rows.T)[None, None]
    found = Posterior(np.zeros(1, int), np.ones((1, 1)), mean, covariance, scaling).mixed(mixing)
    np.testing.assert_allclose(found.mean[0, 0], moved.mean(axis=0))
    np.testing.assert_allclose(found.covariance[0, 0], np.cov(moved.T))
