import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dibc_mpi.model import diagnostics
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.linking import Linker


def round_gaussians(means, sizes=5000.0, spreads=1.0):
    means = np.array(means, float)
    count, d = means.shape
    covariance = np.broadcast_to(np.square(spreads), count)[:, None, None] * np.eye(d)
    return Gaussians(np.broadcast_to(sizes, count).astype(float), means, covariance)


def clusters(gaussians, known=None, **settings):
    known = np.full(len(gaussians.size), -1) if known is None else np.array(known)
    found = Linker(**settings).link(gaussians, known)[0].tolist()
    return [sorted(set(found), key=found.index).index(k) for k in found]


@pytest.mark.parametrize(
    ("distance", "resolution", "expected"),
    [(2.5, 1, [0, 0]), (4, 1, [0, 1]), (4, 0.3, [0, 0]), (3, 1, [0, 0]), (3, 2, [0, 1])],
)
def test_a_dip_separates_and_resolution_sets_how_deep(distance, resolution, expected):
    pair = round_gaussians([[0, 0], [distance, 0]])
    assert clusters(pair, resolution=resolution) == expected


def test_a_ring_is_one_cluster_and_its_centre_another():
    angle = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    ring = 9 * np.column_stack([np.cos(angle), np.sin(angle)])
    assert clusters(round_gaussians([*ring, [0, 0]])) == [0] * 24 + [1]


def test_a_dip_among_few_rows_is_not_believed():
    assert clusters(round_gaussians([[0, 0], [4, 0]], sizes=12)) == [0, 0]


def test_a_few_far_rows_join_the_nearest_cluster():
    gaussians = round_gaussians([[0, 0], [20, 0], [900, 0]], sizes=[5000, 5000, 5])
    assert clusters(gaussians) == [0, 1, 1]
    assert clusters(gaussians, min_rows=3) == [0, 1, 2]


def test_known_classes_are_never_joined_and_never_parted():
    gaussians = round_gaussians([[0, 0], [0.5, 0], [30, 0], [1, 0]])
    assert clusters(gaussians, known=[0, 1, 0, -1]) == [0, 1, 0, 1]


def test_a_thin_wide_gaussian_over_two_clusters_is_background():
    gaussians = round_gaussians([[-8, 0], [8, 0], [0, 0]], [5000, 5000, 400], [1, 1, 12])
    cluster, diffuse = Linker().link(gaussians, np.full(3, -1))
    assert diffuse.tolist() == [False, False, True] and len(set(cluster)) == 2


@given(st.integers(0, 999))
def test_linking_ignores_the_order_of_the_gaussians_and_any_linear_map(seed):
    rng = np.random.default_rng(seed)
    gaussians = round_gaussians(rng.normal(0, 3, (7, 2)), rng.uniform(200, 5000, 7))
    order, turn = rng.permutation(7), rng.normal(size=(2, 2)) + 3 * np.eye(2)
    mapped = Gaussians(
        gaussians.size, gaussians.mean @ turn.T, turn @ gaussians.covariance @ turn.T
    )
    before, after = np.array(clusters(gaussians))[order], np.array(clusters(mapped[order]))
    assert ((before[:, None] == before) == (after[:, None] == after)).all()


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
