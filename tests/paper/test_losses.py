import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics as sklearn_metrics

from dibc_mpi import InputError
from dibc_mpi.clusters.consensus import match_groups, typical_draws
from dibc_mpi.model import metrics, summaries
from dibc_mpi.model.tables import Tables
from dibc_mpi.paper.losses import BUILT_IN, find_loss

labellings = st.integers(0, 10_000).map(
    lambda seed: np.random.default_rng(seed).integers([[4], [3], [5]], size=(3, 2 + seed % 60))
)


def table(a, b):
    return Tables.of([metrics.confusion(a, b, 6, 6)])


@given(labellings, st.sampled_from(list(BUILT_IN)))
def test_every_loss_is_a_metric(labels, name):
    (a, b, c), loss = labels, find_loss(name)
    assert loss(table(a, (a + 1) % 4)) == pytest.approx(0, abs=1e-12)
    assert loss(table(a, b)) == pytest.approx(loss(table(b, a)))
    assert loss(table(a, c)) <= loss(table(a, b)) + loss(table(b, c)) + 1e-12


@given(labellings)
def test_weighted_and_normalised_losses_match_their_definitions(labels):
    draw, estimate, _ = labels
    joined, guessed = draw[:, None] == draw, estimate[:, None] == estimate
    binder = 1.5 * (joined & ~guessed).mean() + 0.5 * (~joined & guessed).mean()
    assert find_loss("binder", 3)(table(draw, estimate)) == pytest.approx(binder)

    information = sklearn_metrics.mutual_info_score(draw, estimate)
    of_draw, of_estimate = (stats.entropy(np.bincount(each)) for each in (draw, estimate))
    vi = 1.5 * (of_estimate - information) + 0.5 * (of_draw - information)
    assert find_loss("vi", 3)(table(draw, estimate)) == pytest.approx(vi, abs=1e-12)
    joint = of_draw + of_estimate - information
    nvi = 1 - information / joint if joint else 0
    assert find_loss("nvi")(table(draw, estimate)) == pytest.approx(nvi, abs=1e-12)


def test_a_users_loss_sees_one_table_with_no_empty_row_or_column():
    counts = np.array([[[3, 0, 1], [0, 0, 0]], [[1, 0, 1], [2, 0, 0]]])
    assert find_loss(lambda table: table.size)(Tables.of(counts)).tolist() == [2, 4]


@pytest.mark.parametrize(
    ("name", "message"),
    [("VI", "Use vi, nvi, binder"), ("no_such:f", "cannot import"), ("math:sqrt", "one finite")],
)
def test_a_loss_that_cannot_work_is_refused(name, message):
    with pytest.raises(InputError, match=message):
        find_loss(name)


@given(labellings)
def test_ari_matches_scikit_learn(labels):
    expected = sklearn_metrics.adjusted_rand_score(*labels[:2])
    assert metrics.adjusted_rand_index(table(*labels[:2]).table(0)) == pytest.approx(expected)


def test_scores_use_the_training_matching_and_name_surplus_clusters():
    training, test = (
        np.array([[1, 50, 9, 0], [40, 0, 0, 3]]),
        np.array([[0, 2, 8, 0], [9, 1, 0, 0]]),
    )
    scores = metrics.score(test, ["a", "b"], training)
    assert scores["cluster_matches"] == ["b", "a", "unknown1", "unknown2"]
    assert scores["accuracy"] == 11 / 20
    assert scores["macro_f1"] == pytest.approx((4 / 13 + 18 / 19) / 2)
    assert metrics.score(test, ["a", "b"])["accuracy"] == 17 / 20


def _draws(split, repeats=1):
    """Ten draws' counts with an estimate of 90, 10 and 100 rows; `split` of them part 0 from 1."""
    apart, joined = np.diag([90, 10, 100]), np.array([[90, 10, 0], [0, 0, 0], [0, 0, 100]])
    return Tables.of(([apart] * split + [joined] * (10 - split)) * repeats)


def test_typical_candidates_have_the_median_number_of_clusters():
    clusters = np.repeat([3, 4, 5], [40, 12, 48])
    assert set(clusters[typical_draws(np.arange(100), clusters)]) == {4}


def test_support_and_the_number_of_clusters():
    assert summaries.support(_draws(3)).tolist() == [1.0, 0.3, 1.0]
    assert summaries.cluster_count_posterior(_draws(3)) == {"2": 0.7, "3": 0.3}


def test_the_credible_ball_holds_95_percent_of_the_draws():
    counts = _draws(5, 10)
    ball = summaries.credible_ball(counts, np.arange(100.0))
    assert ball["radius"] == ball["horizontal"]["distance"] == 94
    assert (ball["upper"]["n_clusters"], ball["upper"]["distance"]) == (2, 89)
    assert (ball["lower"]["n_clusters"], ball["lower"]["distance"]) == (3, 94)


def test_groups_follow_their_cluster_unless_it_spans_two():
    counts = np.array([[90, 0, 0], [4, 6, 0], [6, 94, 0], [0, 0, 100]])
    (matched,) = match_groups(Tables.of([counts]), [np.array([0, 0, 1, 1])], [np.full(4, -1)])
    assert matched.tolist() == [0, 0, 1, 2]


@given(st.integers(0, 999))
def test_sparse_tables_match_whole_ones(seed):
    rng = np.random.default_rng(seed)
    whole = rng.integers(3, size=(3, 5, 4)) * rng.integers(2, size=(3, 5, 4))
    tables, rows, columns = (
        Tables.of(whole),
        rng.permuted([[0, 1, 2, 2, 0]] * 3, axis=1),
        np.array([1, 0, 1, 1]),
    )
    np.testing.assert_array_equal(tables.row_sums(), whole.sum(axis=2))
    np.testing.assert_array_equal(tables.column_sums(), whole.sum(axis=1))
    np.testing.assert_array_equal(tables.best_columns(), whole.argmax(axis=2))
    np.testing.assert_array_equal(tables.best_rows(), whole.argmax(axis=1))
    merged = tables.merged(list(rows), columns)
    for t in range(3):
        expected = np.eye(3)[rows[t]].T @ whole[t] @ np.eye(2)[columns]
        np.testing.assert_array_equal(merged.table(t), expected)
