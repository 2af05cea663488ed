"""Gaps and linking, on rows that are cut into Gaussians by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dibc_mpi.kernels import profiles
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.model.moments import moments_of
from dibc_mpi.robust.background import find_background
from dibc_mpi.robust.cells import Cells
from dibc_mpi.robust.clumps import contrasts
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.linking import Linker
from dibc_mpi.robust.tree import level_for

CELLS = Cells(np.ones(2), np.full(2, 0.05))
GRID = np.linspace(0, 1, profiles.POINTS)


def blobs(means, sizes=5000, spreads=1.0, seed=0):
    rng = np.random.default_rng(seed)
    each = np.broadcast_arrays(sizes, spreads, np.arange(len(means)))
    return [rng.normal(means[g], spread, (n, 2)) for n, spread, g in zip(*each, strict=True)]


def moments(parts):
    return np.array([moments_of(part) for part in parts])


def histogram(parts, side, line):
    rows = np.vstack([part for part, seen in zip(parts, side, strict=True) if seen])
    edges = profiles.FIRST_EDGE + profiles.BIN_WIDTH * np.arange(profiles.BINS + 1)
    return np.histogram(line[0] + rows @ line[1:], edges)[0]


def clusters(parts, known=None, resolution=1, min_rows=10, fitted=None, cells=CELLS):
    """`fitted` are the parts without their halos, if they have any."""
    known = np.full(len(parts), -1) if known is None else np.array(known)
    linker = Linker(moments(fitted or parts), known, cells, min_rows, has_halos=bool(fitted))
    while views := list(zip(*linker.doubtful_lines(), strict=True)):
        linker.count(np.array([histogram(parts, *view) for view in views], float))
    tree = linker.tree()
    found = tree.cut(tree.clusters_at(level_for(resolution))).tolist()
    return [sorted(set(found), key=found.index).index(k) for k in found]


@pytest.mark.parametrize(
    ("distance", "resolution", "expected"),
    [(2.2, 1, [0, 0]), (4, 1, [0, 1]), (4, 0.25, [0, 0]), (2.2, 8, [0, 1])],
)
def test_a_gap_separates_and_resolution_sets_how_deep(distance, resolution, expected):
    assert clusters(blobs([[0, 0], [distance, 0]]), resolution=resolution) == expected


@pytest.mark.parametrize(("columns", "expected"), [(1, [0, 0]), (4, [0, 1])])
def test_a_shallow_valley_is_a_lump_in_one_of_many_columns_and_a_gap_in_several(columns, expected):
    parts = np.random.default_rng(0).normal(size=(2, 20_000, 8))
    parts[1, :, :columns] += 3.7 / np.sqrt(columns)
    assert clusters(list(parts), cells=Cells(np.ones(8), np.ones(8))) == expected


def test_the_ripple_of_gaussians_on_a_flat_slab_is_no_gap():
    rows = np.random.default_rng(0).random((6000, 2)) * [30, 1]
    assert clusters([rows[rows[:, 0] // 10 == k] for k in range(3)]) == [0, 0, 0]


def test_a_ring_is_one_cluster_and_its_centre_another():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 6000)
    ring = 9 * np.column_stack([np.cos(angle), np.sin(angle)]) + blobs([[0, 0]], 6000, 0.1)[0]
    arcs = [ring[(angle / np.pi * 6).astype(int) == k] for k in range(12)]
    assert clusters([*arcs, *blobs([[0, 0]])]) == [0] * 12 + [1]


def test_a_gap_among_few_rows_is_not_believed():
    assert clusters(blobs([[0, 0], [4, 0]], sizes=12)) == [0, 0]


def test_too_few_far_rows_join_the_nearest_cluster():
    parts = blobs([[0, 0], [20, 0], [900, 0]], sizes=[5000, 5000, 25])
    assert clusters(parts, min_rows=30) == [0, 1, 1]
    assert clusters(parts) == [0, 1, 2]


def test_known_classes_are_never_joined_and_never_parted():
    parts = blobs([[0, 0], [0.5, 0], [30, 0], [8, 0]])
    assert clusters(parts[:3], known=[0, 1, 0], resolution=0.01) == [0, 1, 0]
    assert clusters(parts, known=[0, 1, 0, -1]) == [0, 1, 0, 2]


@pytest.mark.parametrize(("wide_rows", "expected"), [(400, True), (40_000, False)])
def test_a_wide_gaussian_over_two_clusters_is_background_unless_it_is_a_field(wide_rows, expected):
    parts = blobs([[-8, 0], [8, 0], [0, 0]], [5000, 5000, wide_rows], [1, 1, 12])
    found = find_background(Gaussians.from_moments(moments(parts), CELLS))
    assert found.tolist() == [False, False, expected]


@pytest.mark.parametrize(
    ("rows", "spread", "is_clump"), [(300, 0.05, True), (1500, 0.2, False), (60, 0.2, False)]
)
def test_a_clump_is_small_narrow_and_dense(rows, spread, is_clump):
    parts = blobs([[0, 0], [0, 0]], [5000, rows], [1, spread])
    assert (contrasts(Gaussians.from_moments(moments(parts), CELLS)) > 0).tolist() == [0, is_clump]
    assert clusters(parts) == [0, int(is_clump)]


def test_narrow_gaussians_side_by_side_on_a_wide_one_are_no_clumps():
    centres = [[0, 0], *([0.8 * k, 0] for k in range(-8, 9))]
    parts = blobs(centres, [5000] + [600] * 17, [8] + [0.3] * 17)
    assert (contrasts(Gaussians.from_moments(moments(parts), CELLS)) < 0).all()
    assert contrasts(Gaussians.from_moments(moments([parts[0], parts[9]]), CELLS))[1] > 0


def test_a_gaussian_that_fills_a_corner_is_no_clump():
    parts = blobs([[0, 0], [1.3, 1.3]], [40_000, 3900], [1, 0.3])
    assert (contrasts(Gaussians.from_moments(moments(parts), CELLS)) < 0).all()


def test_a_hole_that_the_background_leaves_in_the_fit_is_no_gap():
    rows = np.random.default_rng(0).random((6000, 2)) * [30, 1]
    parts = [rows[rows[:, 0] // 15 == k] for k in range(2)]
    ends = [part[np.abs(part[:, 0] - 15) > 10] for part in parts]
    assert clusters(ends) == [0, 1]
    assert clusters(parts, fitted=ends) == [0, 0]


@pytest.mark.parametrize("law", [stats.uniform(-1, 99), stats.expon(), stats.t(3), stats.norm()])
@pytest.mark.parametrize(("start", "length"), [(0, 1), (1, 3), (3, 4)])
def test_one_population_has_no_depth(law, start, length):
    assert profiles.depth(1e9 * law.pdf(start + length * GRID), 1.0, 0.0, 0.25, 0.0) < 1e-9


def test_the_depth_between_two_gaussians_is_the_log_of_peak_over_valley():
    profile = 1e6 * (stats.norm.pdf(4 * GRID) + stats.norm.pdf(4 * GRID - 4))
    expected = np.log((1 + np.exp(-8)) / (2 * np.exp(-2)))
    assert profiles.depth(profile, 1.0, 1.0, 0.25, 0.0) == pytest.approx(expected)


@given(st.integers(1, 12), st.integers(0, 99))
def test_lines_and_profiles_match_plain_numpy(d, seed):
    rng = np.random.default_rng(seed)
    rows = to_rows(rng.normal(size=(400, d)) + np.repeat(rng.normal(size=(4, d)), 100, axis=0))
    parts, side = np.split(to_table(rows), 4), np.array([1, 0, 2, 1], np.int8)
    one, other, blur = np.vstack([parts[0], parts[3]]), parts[2], rng.random(d)
    scatter = sum(np.cov(each.T, bias=True) + np.diag(blur) for each in (one, other))
    slopes = np.linalg.solve(scatter, other.mean(0) - one.mean(0))
    slopes /= slopes @ (other.mean(0) - one.mean(0))
    line = np.empty(1 + d)
    dimension = profiles.fisher_line(moments([one, other]), np.ones(d), 0.0, blur, line)
    within = np.atleast_2d(sum(len(each) * np.cov(each.T, bias=True) for each in (one, other)))
    assert dimension == pytest.approx(np.trace(within) ** 2 / (within**2).sum())
    np.testing.assert_allclose(line, [-slopes @ one.mean(0), *slopes], atol=1e-8)

    on_line = [line[0] + parts[g] @ line[1:] for g in (0, 2, 3)]
    bells = sum(100 * stats.norm(x.mean(), np.sqrt(x.var() + 0.01)).pdf(GRID) for x in on_line)
    np.testing.assert_allclose(
        profiles.fitted_profile(moments(parts), side, line, 0.01), bells, atol=1e-6
    )

    counts, labels = (
        np.zeros((1, profiles.BINS), np.int64),
        np.arange(4, dtype=np.uint16).repeat(100),
    )
    profiles.add_histograms(rows, labels, side[None] > 0, line[None], counts)
    # In float32, a row on an edge may fall to the other side.
    assert np.abs(np.cumsum(counts[0] - histogram(parts, side, line))).max() <= 1

    centres = profiles.FIRST_EDGE + profiles.BIN_WIDTH * (np.arange(profiles.BINS) + 0.5)
    smooth = stats.norm(centres, 0.1).pdf(GRID[:, None]) @ counts[0]
    np.testing.assert_allclose(profiles.counted_profile(counts[0] * 1.0, 0.01), smooth)


def test_small_gaussians_in_a_valley_do_not_chain_its_sides_together():
    rows = np.vstack(blobs([[0, 0], [8, 0]], sizes=500_000))
    cell = np.where(np.abs(rows[:, 0] - 4) < 0.7, 2, 0) + (rows[:, 0] > 4)
    cell[(cell >= 2) & (np.abs(rows[:, 1]) > 0.3)] -= 2
    assert clusters([rows[cell == k] for k in range(4)]) == [0, 1, 0, 1]
