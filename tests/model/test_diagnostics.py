import numpy as np

from dibc_mpi.model import diagnostics


def test_a_climbing_trace_is_drifting_and_a_level_one_is_not():
    noise = np.random.default_rng(0).normal(0, 0.002, 1000)
    assert not diagnostics.is_drifting(noise, 500, 2)
    assert diagnostics.is_drifting(noise + np.linspace(0, 0.2, 1000), 500, 2)
    assert "3 of 8 chains had not settled" in diagnostics.unsettled_warning(3, 8, 500, 500)
    assert diagnostics.unsettled_warning(1, 8, 500, 500) is None


def test_weak_support_is_a_warning_only_for_a_noticeable_share_of_rows():
    support = np.array([1.0, 0.4])
    assert "cluster 1 (20%" in diagnostics.support_warning(support, np.array([800, 200]), 4)
    assert diagnostics.support_warning(support, np.array([8000, 20]), 4) is None
