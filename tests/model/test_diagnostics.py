import numpy as np
import pytest

from dibc_mpi.model import diagnostics


def test_a_climbing_trace_is_drifting_and_a_level_one_is_not():
    noise = np.random.default_rng(0).normal(0, 0.002, (1, 1000))
    assert diagnostics.unsettled_warning(noise, 2, 500) is None
    climbing = noise + np.linspace(0, 0.1, 1000)
    assert "had not settled" in diagnostics.unsettled_warning(climbing, 2, 500)
    assert "too short" in diagnostics.unsettled_warning(noise, 2, 9)


def test_short_chains_drift_only_by_more_than_they_differ():
    noise = np.random.default_rng(0).normal(0, 0.2, (100, 20, 5))
    assert sum(diagnostics.is_drifting(each, 2) for each in noise) <= 3
    assert all(diagnostics.is_drifting(each + np.linspace(0, 0.6, 5), 2) for each in noise)


@pytest.mark.parametrize(
    ("r_hat", "deviation", "warns"),
    [(1.5, 0.3, True), (1.5, 0.01, False), (1.02, 0.3, False), (None, 0.0, False)],
)
def test_chains_that_differ_are_a_warning_if_their_clusters_differ_much(r_hat, deviation, warns):
    warning = diagnostics.mixing_warning({"r_hat": r_hat, "deviation": deviation})
    assert ("Raise sampler.chains" in (warning or "")) == warns


def test_weak_support_is_a_warning_only_for_a_noticeable_share_of_rows():
    support = np.array([1.0, 0.4])
    assert "cluster 1 (20%" in diagnostics.support_warning(support, np.array([800, 200]), 4)
    assert diagnostics.support_warning(support, np.array([8000, 20]), 4) is None
