"""Splitting from the top, on one cluster whose rows are cut into Gaussians by hand."""

from dataclasses import replace

import numpy as np
import pytest
from sklearn.cluster import KMeans
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from dibc_mpi.clusters.joins import Groups, Join
from dibc_mpi.clusters.splitting import Splitter, count_on, narrowing, pursue
from dibc_mpi.density.gaps import BINS
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.sorting import sort_rows
from dibc_mpi.model.moments import moments_of

MICRO = MicroClusters(np.full(2, 10.0), np.full(2, 0.05))


def prepared(table, label=None, micro=MICRO, known=None):
    """A splitter, and what it counts. The odd rows choose directions."""
    label = KMeans(30, n_init=1, random_state=0).fit_predict(table) if label is None else label
    label, count = label.astype(np.uint16), int(label.max()) + 1
    gaussians = Gaussians.from_moments(moments_by_label(to_rows(table), label, count), micro)
    choosing = moments_by_label(to_rows(table[1::2]), label[1::2].copy(), count)
    known = np.full(count, -1) if known is None else known
    marks = np.tile([0, np.nan], len(table) // 2)[:, None]
    rows = [sort_rows([[(to_rows(x), label)]], count, x.shape[1]) for x in (table, marks)]
    return Splitter(gaussians, choosing, np.zeros(count, int), known, micro, 10), rows, label


def finished(table, label=None, **given):
    splitter, rows, label = prepared(table, label, **given)
    while not splitter.finished:
        splitter.answer(count_on(splitter.questions(), *rows).astype(float))
    return splitter, label


def two(distance, stretch=1.0, angle=0.0, n=4000):
    table = np.random.default_rng(0).normal(size=(n, 2)) * [1, stretch]
    table[: n // 2, 0] += distance
    return table @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]


def test_counts_match_plain_numpy_and_a_direction_counts_only_the_other_rows():
    table = two(5, 3, 0.5)
    splitter, rows, _ = prepared(table)
    lines = splitter.questions()
    along = [*table.T, *(table[::2] @ lines.directions[0].T).T]
    for j, counts in enumerate(count_on(lines, *rows)[0][:3]):
        edges = lines.low[0, j] + lines.width[0, j] * np.arange(BINS + 1.0)
        # In float32, a row on an edge may fall to the other side.
        assert np.abs(np.cumsum(counts - np.histogram(along[j], edges)[0])).max() <= 1


def test_the_first_direction_is_fishers():
    table = two(8, 3, 0.5)
    halves = np.array([moments_of(table[:2000]), moments_of(table[2000:])])
    fisher = LinearDiscriminantAnalysis().fit(table, np.arange(4000) < 2000).coef_[0]
    directions = pursue(halves, MICRO.variance)
    assert abs(directions[0] @ fisher) == pytest.approx(np.linalg.norm(fisher))
    assert not directions[1:].any()


@pytest.mark.parametrize(("distance", "splits"), [(0, 0), (2.5, 0), (4.5, 1), (12, 1)])
def test_a_cluster_is_split_at_a_valley(distance, splits):
    assert len(finished(two(distance))[0].splits) == splits


def test_a_valley_that_no_column_shows_is_pursued():
    splitter, label = finished(two(7, 4, np.pi / 4))
    (split,) = splitter.splits
    assert abs(np.isin(label, split.one)[:2000].mean() - 0.5) > 0.49


@pytest.mark.parametrize("thickness", [0.02, 0.1])
def test_a_ring_is_connected_round_the_valleys_of_its_projections(thickness):
    rng = np.random.default_rng(0)
    angle = rng.uniform(0, 2 * np.pi, 20_000)
    ring = np.column_stack([np.cos(angle), np.sin(angle)]) + rng.normal(0, thickness, (20_000, 2))
    splitter, _ = finished(5 * ring)
    assert not splitter.splits and not splitter.carvings


def test_an_overdensity_across_a_valley_does_not_make_it_a_narrowing():
    def gaussians(*tables):
        return Gaussians.from_moments(np.array([moments_of(each) for each in tables]), fine)

    fine = MicroClusters(np.full(2, 10.0), np.full(2, 1e-8))
    table, normal, places = two(5), np.array([1.0, 0]), np.array([0, 2.5, 5])
    halves = table[:2000], table[2000:]
    streak = np.random.default_rng(1).normal([2.5, 0], [0.7, 0.002], (200, 2))
    alone = narrowing(gaussians(*halves), normal, places)
    assert abs(alone) < 0.1
    assert narrowing(gaussians(*halves, streak), normal, places) == pytest.approx(alone, abs=0.1)


def test_a_pile_at_the_floor_is_no_mode():
    table = two(0)
    table[:800, 0] = -3.5
    table[:, 0] = np.maximum(table[:, 0], -3.5)
    limits = np.array([table.min(axis=0), table.max(axis=0)])
    assert finished(table)[0].splits
    assert not finished(table, micro=replace(MICRO, limits=limits))[0].splits


def test_rows_are_carved_from_gaussians_that_all_lie_across_the_valley():
    table = two(8)
    table[:1000, 0] -= 8
    splitter, _ = finished(table, np.digitize(table[:, 1], [-0.5, 0.5]))
    (carving,) = splitter.carvings
    assert not splitter.splits and carving.height > 0
    beyond = table @ carving.normal > carving.place
    assert (beyond == (np.arange(4000) // 1000 == 1)).mean() > 0.995


def test_a_known_class_is_never_parted():
    splitter, _ = finished(two(12), np.arange(4000) // 2000, known=np.zeros(2, int))
    assert not splitter.splits and not any(len(each.members) for each in splitter.carvings)


def test_the_parts_of_a_group_are_each_connected_though_every_join_crossed_the_valley():
    groups = Groups(np.array([moments_of(two(0, n=10))] * 6), np.full(6, -1))
    for g in range(5):
        groups.join(Join(g, g + 1))
    groups.split([np.array([1, 3, 5])], np.abs(np.subtract.outer(np.arange(6.0), np.arange(6))))
    assert len(groups.joins) == 4 and (groups.owner == groups.owner[0]).tolist() == [1, 0] * 3
