"""Linking, on rows that are cut into Gaussians by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.cluster import KMeans

from dibc_mpi.clusters.joins import Groups, Join
from dibc_mpi.clusters.linker import Draw, Linker
from dibc_mpi.clusters.tree import level_for
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.sorting import sort_rows
from dibc_mpi.model.moments import moments_of

MICRO = MicroClusters(np.full(2, 10.0), np.full(2, 0.05))


def blobs(means, sizes=5000, spreads=1.0, seed=0):
    rng = np.random.default_rng(seed)
    each = zip(*np.broadcast_arrays(sizes, spreads, np.arange(len(means))), strict=True)
    return [rng.normal(means[g], spread, (n, len(means[g]))) for n, spread, g in each]


def in_blocks(rows, labels):
    return sort_rows([[(to_rows(rows), labels)]], int(labels.max()) + 1, rows.shape[1])


def draw_of(parts, known=None, strictness=0.0):
    known = np.full(len(parts), -1) if known is None else np.array(known)
    return Draw(np.array(list(map(moments_of, parts))), known, strictness)


def trees_of(linker, parts):
    labels = np.repeat(np.arange(len(parts), dtype=np.uint16), list(map(len, parts)))
    rows = in_blocks(np.vstack(parts), labels)
    while not linker.finished:
        linker.answer(*(each.astype(float) for each in linker.questions().counts_of(rows)))
    return [each.tree() for each in linker.linked()]


def tree_of(parts, known=None, min_rows=10, micro=MICRO):
    return trees_of(Linker([draw_of(parts, known)], micro, min_rows), parts)[0]


def in_order(labels):
    labels = labels.tolist()
    return [sorted(set(labels), key=labels.index).index(k) for k in labels]


def clusters(parts, resolution=1, **options):
    tree = tree_of(parts, **options)
    return in_order(tree.cut(tree.clusters_at(level_for(resolution))))


@pytest.mark.parametrize(
    ("distance", "resolution", "expected"),
    [(2.2, 1, [0, 0]), (4, 1, [0, 1]), (4, 0.25, [0, 0]), (2.2, 8, [0, 1])],
)
def test_a_valley_separates_and_resolution_sets_how_deep(distance, resolution, expected):
    assert clusters(blobs([[0, 0], [distance, 0]]), resolution=resolution) == expected


@pytest.mark.parametrize(("columns", "expected"), [(1, [0, 0]), (4, [0, 1])])
def test_a_shallow_valley_is_a_lump_in_one_column_and_parts_two_in_several(columns, expected):
    parts = np.random.default_rng(0).normal(size=(2, 20_000, 12))
    parts[1, :, :columns] += 4.2 / np.sqrt(columns)
    assert clusters(list(parts), micro=MicroClusters(np.full(12, 30.0), np.ones(12))) == expected


@pytest.mark.parametrize("noisy_columns", [1, 10, 40])
def test_noisy_columns_do_not_hide_a_valley_that_spans_its_own_column(noisy_columns):
    d = 1 + noisy_columns
    parts = np.random.default_rng(0).normal(size=(2, 20_000, d))
    parts[1, :, 0] += 4.5
    assert clusters(list(parts), micro=MicroClusters(np.full(d, 10.0), np.ones(d))) == [0, 1]


def test_the_ripple_of_gaussians_on_a_flat_slab_is_no_valley():
    rows = np.random.default_rng(0).random((6000, 2)) * [30, 1]
    assert clusters([rows[rows[:, 0] // 10 == k] for k in range(3)]) == [0, 0, 0]


def test_a_ring_is_one_cluster_and_its_centre_another():
    angle = np.random.default_rng(0).uniform(0, 2 * np.pi, 6000)
    ring = 9 * np.column_stack([np.cos(angle), np.sin(angle)]) + blobs([[0, 0]], 6000, 0.1)[0]
    arcs = [ring[(angle / np.pi * 6).astype(int) == k] for k in range(12)]
    assert clusters([*arcs, *blobs([[0, 0]])]) == [0] * 12 + [1]


def test_tails_along_many_axes_are_not_cut_off_by_the_rows_that_other_tails_hold():
    rows = np.random.default_rng(0).lognormal(0, 0.5, (100_000, 20))
    part = np.where(rows.max(axis=1) < 2.0, 20, rows.argmax(axis=1))
    rows = rows @ np.linalg.qr(np.random.default_rng(1).normal(size=(20, 20)))[0]
    micro = MicroClusters(np.full(20, 4.5), np.full(20, 0.25), diagonal=True)
    assert clusters([rows[part == k] for k in range(21)], micro=micro) == [0] * 21


def test_a_valley_is_reopened_although_a_deeper_one_lies_beyond_it():
    rows = np.vstack(blobs([[0, 0], [3.8, 0], [8, 0]], sizes=[40_000, 4000, 1000]))
    part = np.digitize(rows[:, 0], [-1, 0, 1, 2.5, 6.2])
    assert clusters([rows[part == k] for k in range(6)]) == [0, 0, 0, 0, 1, 2]


def test_a_valley_among_few_rows_is_not_believed():
    assert clusters(blobs([[0, 0], [3.5, 0]], sizes=12)) == [0, 0]


def test_too_few_far_rows_join_the_nearest_cluster():
    parts = blobs([[0, 0], [20, 0], [900, 0]], sizes=[5000, 5000, 25])
    assert clusters(parts, min_rows=30) == [0, 1, 1]
    assert clusters(parts) == [0, 1, 2]


def test_known_classes_are_never_joined_and_never_parted():
    parts = blobs([[0, 0], [0.5, 0], [30, 0], [8, 0]])
    assert clusters(parts[:3], known=[0, 1, 0], resolution=0.01) == [0, 1, 0]
    assert clusters(parts, known=[0, 1, 0, -1]) == [0, 1, 0, 2]


@pytest.mark.parametrize(
    ("rows", "spread", "stands"),
    [(300, 0.05, True), (60, 0.05, True), (60, 0.002, True), (1500, 0.6, False)],
)
def test_a_compact_group_within_a_broad_one_stands_and_a_mere_peak_does_not(rows, spread, stands):
    parts = blobs([[0] * 5, [0.5] * 5], [15_000, rows], [1, spread])
    micro = MicroClusters(np.full(5, 6.0), np.full(5, 0.3))
    assert clusters(parts, micro=micro) == [0, int(stands)]


def test_a_thin_arm_that_is_no_denser_than_its_body_is_no_overdensity():
    rng = np.random.default_rng(0)
    corners = [((-6, -10), (0, 10)), *(((0, y), (5, y + 0.5)) for y in (-3, 0, 3))]
    comb = [rng.uniform(a, b, (int(200 * np.subtract(b, a).prod()), 2)) for a, b in corners]
    assert clusters(comb) == [0] * 4


def test_two_compact_groups_are_told_apart_on_their_own_scale():
    parts = blobs([[0] * 5, [0.5, 0, 0, 0, 0]], [300, 50], 0.07)
    assert clusters(parts, micro=MicroClusters(np.full(5, 6.0), np.full(5, 0.3))) == [0, 1]


@pytest.mark.parametrize(("columns", "expected"), [(1, [0, 0]), (12, [0, 1])])
def test_a_valley_needs_less_depth_the_more_columns_share_it(columns, expected):
    """The columns are given so short a range that no lump is smoothed."""
    parts = np.random.default_rng(0).normal(size=(2, 100_000, 12))
    parts[1, :, :columns] += 2.65 / np.sqrt(columns)
    assert clusters(list(parts), micro=MicroClusters(np.full(12, 0.1), np.ones(12))) == expected


@pytest.mark.parametrize("d", [1, 2, 5, 12])
def test_the_nested_gaussians_of_a_heavy_tail_are_one_cluster(d):
    rng = np.random.default_rng(d)
    scale = 1 / np.sqrt(rng.chisquare(3, 200_000) / 3)
    rows, part = rng.normal(size=(200_000, d)) * scale[:, None], np.digitize(scale, [0.8, 1.5, 4])
    micro = MicroClusters(np.full(d, 16.0), np.full(d, 0.3))
    assert clusters([rows[part == k] for k in range(4)], micro=micro) == [0] * 4


def test_a_finer_cut_parts_a_large_group_before_a_small_remote_one():
    parts = blobs([[0, 0], [2, 0], [1, 5]], [5000, 5000, 30], [1, 1, 2])
    tree = tree_of(parts)
    assert tree.clusters_at(0) == 1
    first, second, _ = tree.cut(2)
    assert first != second


@settings(max_examples=25)
@given(st.integers(1, 4), st.integers(1, 14), st.integers(0, 999))
def test_the_tree_spans_any_gaussians_and_keeps_known_classes_apart(d, count, seed):
    rng = np.random.default_rng(seed)
    sizes, spreads = rng.integers(1, 300, count), rng.lognormal(0, 1.5, count)
    parts = blobs(rng.normal(0, 5, (count, d)), sizes, spreads, seed)
    known = np.where(rng.random(count) < 0.3, rng.integers(3, size=count), -1)
    tree = tree_of(parts, known, micro=MicroClusters(np.full(d, 10.0), np.ones(d)))
    assert tree.leaves == count and not tree.cut(1).any() and np.isfinite(tree.heights).all()
    cluster, named = tree.cut(tree.clusters_at(999)), known >= 0
    assert in_order(cluster[named]) == in_order(known[named])


def test_small_gaussians_in_a_valley_do_not_chain_its_sides_together():
    rows = np.vstack(blobs([[0, 0], [8, 0]], sizes=500_000))
    cell = np.where(np.abs(rows[:, 0] - 4) < 0.7, 2, 0) + (rows[:, 0] > 4)
    cell[(cell >= 2) & (np.abs(rows[:, 1]) > 0.3)] -= 2
    assert clusters([rows[cell == k] for k in range(4)]) == [0, 1, 0, 1]


@pytest.mark.parametrize(("distance", "expected"), [(3.6, 2), (1.5, 1)])
def test_a_join_across_a_valley_is_undone_once_the_groups_have_grown(distance, expected):
    rows = np.vstack(blobs([[0], [distance]], 10_000))
    strip = np.digitize(rows[:, 0], np.linspace(-1, distance + 1, 9))
    parts = [rows[strip == k] for k in range(10)]
    linker = Linker([draw_of(parts)], MicroClusters(np.full(1, 10.0), np.full(1, 0.03)), 10)
    for k in range(9):
        linker._groups.join(Join(k, k + 1))
    linker._redraw_borders()
    linker._join_until_tests_are_due()
    assert trees_of(linker, parts)[0].clusters_at(0) == expected


@pytest.mark.parametrize("seed", range(4))
def test_draws_that_are_linked_together_get_the_trees_that_they_get_alone(seed):
    rng, parts, draws = np.random.default_rng(seed), [], []
    spreads = [1, 1, 1, 1, 1, 0.05]
    rows = np.vstack(blobs(rng.uniform(0, 9, (6, 2)), [2000] * 5 + [100], spreads, seed))
    for count, strictness in (40, -1.0), (1, 0.0), (60, 1.2), (25, 0.3):
        label = KMeans(count, n_init=1, random_state=seed).fit_predict(rows)
        parts.append([rows[label == k] for k in range(count)])
        known = np.where(np.arange(count) < 3 * (count == 25), np.arange(count) % 2, -1)
        draws.append(draw_of(parts[-1], known, strictness))
    together = trees_of(Linker(draws, MICRO, 10), [each for own in parts for each in own])
    assert together[0].clusters_at(0) > 1
    for tree, draw, own in zip(together, draws, parts, strict=True):
        [alone] = trees_of(Linker([draw], MICRO, 10), own)
        np.testing.assert_array_equal(tree.pairs, alone.pairs)
        np.testing.assert_allclose(tree.heights, alone.heights, rtol=1e-9)


@settings(max_examples=25)
@given(st.integers(2, 12), st.integers(0, 999))
def test_a_branch_is_what_undoing_its_join_would_part(count, seed):
    rng = np.random.default_rng(seed)
    moments = np.array(list(map(moments_of, blobs(rng.normal(size=(count, 2)), 20))))
    groups = Groups(moments, np.full(count, -1))
    for one, other in rng.integers(count, size=(count, 2)).tolist():
        if groups.owner[one] != groups.owner[other]:
            groups.join(Join(one, other))
    joins, names = groups.joins, groups.owner.copy()
    sides = groups.sides_of_joins(np.arange(len(joins)))
    parts = np.split(sides.members, sides.first[1:-1])
    for j, join in enumerate(joins):
        groups.rebuild(joins[:j] + joins[j + 1 :])
        parted = groups.owner != groups.owner[names]
        assert sorted(parts[2 * j]) == np.flatnonzero(parted).tolist()
        assert (
            sorted(parts[2 * j + 1])
            == np.flatnonzero(~parted & (names == names[join.one])).tolist()
        )
