"""Tables whose clusters anyone can see, with nothing configured."""

import warnings

import numpy as np
import pytest
from measurement_errors import blurred
from plain_tables import plain_table
from sklearn.datasets import make_circles
from sklearn.metrics import adjusted_rand_score, f1_score
from support import fitted, launch, read, write_run

from dibc_mpi import DIBC
from dibc_mpi.model.measurement import with_equal_errors

TRIANGLE = np.array([[0, 0], [1, 0], [0.5, np.sqrt(0.75)]])


def with_errors(rows, errors, seed=0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return DIBC(random_state=seed).fit(rows, errors=errors)


def line(groups, n, d, gap=20):
    rng = np.random.default_rng(0)
    truth, rows = rng.integers(groups, size=n), rng.normal(size=(n, d))
    rows[:, 0] += gap * truth
    return rows, truth


def rotated(rows):
    d = rows.shape[1]
    return (
        rows
        * ([1] + [30] * (d - 1))
        @ np.linalg.qr(np.random.default_rng(1).normal(size=(d, d)))[0]
    )


@pytest.mark.parametrize("seed", range(8))
def test_a_generated_table_is_right(seed):
    case = plain_table(seed)
    assert case.is_right(with_errors(case.rows, case.errors, seed).labels_), str(case)


@pytest.mark.parametrize(("groups", "n", "d"), [(5, 3000, 10), (30, 4000, 4), (5, 150, 10)])
def test_groups_in_one_column_of_many_are_found(groups, n, d):
    rows, truth = line(groups, n, d)
    assert adjusted_rand_score(truth, fitted(rows).labels_) == 1


@pytest.mark.parametrize("has_errors", [False, True])
def test_a_model_that_was_fitted_on_mixed_columns_describes_the_tables_own(has_errors):
    rows, truth = line(3, 2000, 4, 14)
    rows = rotated(rows) * [1, 10, 100, 1000] + 50
    errors = np.tile([0.1, 1, 10, 100], (2000, 1)) if has_errors else None
    model = with_errors(rows, errors)
    assert adjusted_rand_score(truth, model.labels_) == 1
    np.testing.assert_array_equal(model.predict(rows, errors=errors), model.labels_)
    for k, cluster in enumerate(model.summary_["clusters"]):
        own = rows[model.labels_ == k]
        assert (np.abs(cluster["centre"]["mean"] - own.mean(axis=0)) < 0.05 * own.std(axis=0)).all()
        np.testing.assert_allclose(cluster["spread"]["mean"], own.std(axis=0), rtol=0.1)


def test_ranks_and_interruptions_do_not_change_a_mixed_fit(cli, tmp_path):
    rows, truth = line(4, 3000, 10, 14)
    config = write_run(tmp_path, rotated(rows), seed=1, partition={"subsets": 3})
    launch("run", config, "-o", tmp_path / "ranks", ranks=3).succeeded()
    assert cli("run", config, "--set", "checkpoint.stop_after=0.001").status == 75
    assert "Resuming" in cli("run", config).succeeded().err
    assert adjusted_rand_score(truth, read(tmp_path / "results")) == 1
    for name in "labels", "uncertainty":
        np.testing.assert_array_equal(
            *(read(tmp_path / each, name) for each in ("results", "ranks"))
        )


def test_long_tails_that_add_up_are_no_cluster_on_any_ranks(cli, tmp_path):
    """Three log-normals, each turned at random. Two of them trail off side by side."""
    rng = np.random.default_rng(23)
    truth, noise = rng.choice(3, 200_000, p=[0.5, 0.3, 0.2]), rng.standard_normal((200_000, 2))
    plane, *turns = (np.linalg.qr(rng.standard_normal((2, 2)))[0] for _ in range(4))
    skewed = np.expm1(noise / 2 - 1 / 8) / np.sqrt(np.expm1(1 / 4))
    corners = 4.5 * TRIANGLE @ plane.T
    rows = corners[truth] + np.einsum("ni,nij->nj", skewed, np.array(turns)[truth])
    config = write_run(tmp_path, rows, seed=23)
    cli("run", config).succeeded()
    launch("run", config, "-o", tmp_path / "ranks", ranks=3).succeeded()
    labels = read(tmp_path / "results")
    assert labels.max() == 2 and adjusted_rand_score(truth, labels) > 0.9
    np.testing.assert_array_equal(labels, read(tmp_path / "ranks"))


def test_heavy_tailed_groups_keep_their_halos():
    rng = np.random.default_rng(2601)
    truth, noise = rng.choice(3, 200_000, p=[0.5, 0.3, 0.2]), rng.standard_normal((200_000, 2))
    noise /= np.sqrt(rng.chisquare(4, (200_000, 1)) / 4)
    rows = (5 * TRIANGLE @ np.linalg.qr(rng.standard_normal((2, 2)))[0].T)[truth] + noise
    labels = DIBC(random_state=2601).fit_predict(rows)
    np.testing.assert_allclose(np.bincount(labels) / len(rows), [0.5, 0.3, 0.2], atol=0.02)


def test_columns_of_noise_do_not_shatter_rings():
    rings, truth = make_circles(3000, noise=0.04, factor=0.5, random_state=0)
    rows = np.hstack([rings, np.random.default_rng(0).normal(size=(3000, 8))])
    assert adjusted_rand_score(truth, fitted(rows).labels_) == 1


@pytest.mark.parametrize("d", [8, 20])
def test_a_compact_population_near_the_centre_of_a_broad_one_is_found_in_many_columns(d):
    rows = np.random.default_rng(0).normal(size=(8000, d))
    rows[:80] = 0.5 + 0.05 * rows[:80]
    model = fitted(rows)
    assert model.n_clusters_ == 2 and f1_score(np.arange(8000) < 80, model.labels_ == 1) > 0.95


def test_errors_add_no_clusters():
    rng, (rows, truth) = np.random.default_rng(1), line(2, 8000, 1, 14)
    errors = rng.uniform(0.1, 0.5, rows.shape)
    model = with_errors(rows + errors * rng.normal(size=rows.shape), errors)
    assert model.n_clusters_ == 2 and adjusted_rand_score(truth, model.labels_) == 1


@pytest.mark.parametrize("error", [0, 0.3, 4])
def test_rows_with_any_errors_are_given_the_same(error):
    rng = np.random.default_rng(0)
    true = rng.normal(size=(20_000, 1))
    measured = true + error * rng.normal(size=true.shape)
    equal = with_equal_errors(
        rng, measured, np.full(true.shape, error**2.0), true, np.full(1, 0.25)
    )
    assert (equal - true).std() == pytest.approx(0.5, rel=0.02)  # four standard errors


def test_the_well_measured_rows_show_gaps_that_the_others_blur():
    case = blurred(np.random.default_rng(1), 10_000, 5, 8)
    assert adjusted_rand_score(case.best, with_errors(case.data, case.deviations, 1).labels_) > 0.9


@pytest.mark.slow
def test_errors_in_some_columns_survive_the_mixing_of_all():
    """Their covariance is then dense and singular."""
    case = plain_table(67)
    labels = with_errors(case.rows[:3000], case.errors[:3000], 67).labels_
    assert adjusted_rand_score(case.truth[:3000], labels) > 0.95
