"""Algorithm 2 against the definitions, on whole label vectors."""

import numpy as np
import pytest
from handmade import clusters_by_row, random_draws, refine
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import mutual_info_score

from dibc_mpi.kernels.counts import add_joint_counts
from dibc_mpi.paper.estimation import estimate
from dibc_mpi.paper.losses import find_loss
from dibc_mpi.parallel.team import Team


def naive_vi(a, b):
    return (
        stats.entropy(np.bincount(a)) + stats.entropy(np.bincount(b)) - 2 * mutual_info_score(a, b)
    )


def naive_binder(a, b):
    return ((a[:, None] == a) != (b[:, None] == b)).mean()


@pytest.mark.parametrize(("name", "naive"), [("vi", naive_vi), ("binder", naive_binder)])
def test_the_estimate_is_the_candidate_with_the_least_expected_loss(name, naive):
    tables, labels = random_draws(3, 3, 70, 2, 8, 15)
    team, candidates = Team(), np.array([14, 3, 8, 0, 11, 5])
    refined = refine(tables, labels, 4, 2, team)
    best = estimate(team, refined, candidates, find_loss(name))

    draws = clusters_by_row(refined)
    expected = [np.mean([naive(draw, draws[t]) for draw in draws]) for t in candidates]
    assert best.draw == candidates[np.argmin(expected)]
    assert best.candidate_loss == pytest.approx(min(expected))
    chosen = np.hstack(refined.labels_of_rows(best.draw))
    assert naive_binder(chosen, draws[best.draw]) == 0


@given(st.integers(1, 200), st.integers(1, 6), st.integers(1, 6), st.integers(0, 99))
def test_joint_counts_match_a_plain_loop(n, in_draws, in_candidates, seed):
    rng = np.random.default_rng(seed)
    one, other = (rng.integers(k, size=n).astype(np.uint16) for k in (in_draws, in_candidates))
    copies = rng.integers(1, 5, n)
    counts, expected = np.ones((2, in_draws, in_candidates), np.int64)
    add_joint_counts(one, other, copies, counts)
    add_joint_counts(one, other, copies[:0], counts)
    for row in range(n):
        expected[one[row], other[row]] += copies[row] + 1
    np.testing.assert_array_equal(counts, expected)
