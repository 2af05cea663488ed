"""Gaussians that hold the rows of several clusters. The tests choose each row's Gaussian."""

from types import SimpleNamespace

import numpy as np
import pytest

from dibc_mpi.clusters.carving import Carving, as_arrays, carve
from dibc_mpi.clusters.tails import Tails
from dibc_mpi.clusters.tree import ALWAYS, Tree
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.sorting import NO_THINNING, sort_rows
from dibc_mpi.model.moments import moments_of
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.team import Team

DESIGN = SimpleNamespace(micro_clusters=MicroClusters(np.ones(2), np.ones(2)), copies=1.0, d=2)


def clusters_after(change, parts, known=-1):
    """Each row's. `change` gives the new tree of a draw that has a Gaussian for each part."""
    table, label = np.vstack(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))
    subset, team = SimpleNamespace(rows_in=lambda t: to_rows(table)), Team()
    totals, classes = np.array(list(map(moments_of, parts))), np.full(len(parts), known, np.int16)
    draws = RefinedDraws([subset], [label[None].astype(np.uint8)], [None], [classes], [totals], 0)
    team.assign(1)
    tree = change(team, draws)
    [groups] = draws.groups_of_rows(0)
    for g, moments in enumerate(draws.totals[0]):
        np.testing.assert_allclose(moments, moments_of(table[groups == g]), rtol=1e-4, atol=0.05)
    return tree.standard_cut()[groups]


def with_tails_returned(parts, joins, known=-1):
    def change(team, draws):
        def sorted_rows(levels):
            rows = draws.subsets[0].rows_in(0), draws.groups_of_rows(0)[0]
            return sort_rows([[rows]], len(levels), 2, levels)

        return Tails(team, draws, 0, DESIGN, 10, 0.0, NO_THINNING, sorted_rows).returned(
            Tree.of(joins)
        )

    return clusters_after(change, parts, known)


def bodies(spread=1):
    return [np.random.default_rng(x).normal([x, 0], spread, (2000, 2)) for x in (0, 10)]


def returned(shared, known=-1):
    """Two bodies 10 apart, and a third Gaussian with the first. Returns which of its rows move."""
    cluster = with_tails_returned(
        [*bodies(), shared], [(0, 2, -1.0), (0, 1, 1.0)], [known, -1, known]
    )
    assert (cluster[:2000] == cluster[0]).all() and (cluster[2000:4000] != cluster[0]).all()
    return cluster[4000:] != cluster[0]


def scattered(n, spread=6):
    return np.random.default_rng(1).normal([5, 0], spread, (n, 2))


def test_the_rows_of_a_wide_gaussian_go_to_the_nearer_body():
    shared = scattered(600)
    assert (returned(shared) == (shared[:, 0] > 5)).mean() > 0.95


@pytest.mark.parametrize(
    ("shared", "known"),
    [(scattered(3000), -1), (scattered(600, 0.5), -1), (scattered(600), 0), (scattered(12), -1)],
    ids=["its cluster's body", "a narrow one", "of a known class", "too few rows"],
)
def test_other_gaussians_stay_whole(shared, known):
    assert not returned(shared, known).any()


THREE_CLUSTERS = [(0, 2, 1.0), (1, 2, 2.0)]


def with_long_tails():
    """Two populations 6 apart, each of a core and a halo. The halos share the third Gaussian."""
    rng = np.random.default_rng(2)
    cores = [rng.normal([x, 0], 1, (2000, 2)) for x in (0, 6)]
    return [*cores, np.vstack([rng.normal([x, 0], 2, (1000, 2)) for x in (0, 6)])]


def test_a_plateau_of_two_tails_goes_to_the_nearer_core():
    parts = with_long_tails()
    cluster = with_tails_returned(parts, THREE_CLUSTERS)
    assert cluster.max() == 1 and cluster[0] != cluster[2000]
    assert ((cluster[4000:] == cluster[0]) == (parts[2][:, 0] < 3)).mean() > 0.95


def test_a_halo_goes_back_to_its_core():
    core, _, halos = with_long_tails()
    assert not with_tails_returned([core, halos[: len(halos) // 2]], [(0, 1, 1.0)]).any()


@pytest.mark.parametrize(
    ("parts", "known"),
    [
        ([*bodies(0.3), np.random.default_rng(3).uniform([-2, -5], [12, 5], (4000, 2))], -1),
        ([*with_long_tails()[:2], np.random.default_rng(3).normal([3, 0], 0.9, (900, 2))], -1),
        (with_long_tails(), [-1, -1, 0]),
    ],
    ids=["a field", "a population between two", "a known class"],
)
def test_other_clusters_with_no_peak_stand(parts, known):
    cluster = with_tails_returned(parts, THREE_CLUSTERS, known)
    assert np.bincount(cluster)[cluster[[0, 2000, -1]]].tolist() == list(map(len, parts))


@pytest.mark.parametrize(("earlier", "clusters"), [(5.5, 2), (12.0, 3)])
def test_a_valley_that_is_carved_twice_leaves_no_sliver(earlier, clusters):
    """The second carving starts at 5, and gets only what the first has left."""
    spread_out = np.random.default_rng(4).uniform([0, 0], [14, 1], (1000, 2))
    first, along = np.array([0]), np.array([1.0, 0.0])
    carvings = [Carving(first, along, earlier, 1, ALWAYS), Carving(first, along, 5.0, 0, 1.0)]

    def change(team, draws):
        return carve(team, draws, 0, Tree.of([(0, 1, 1.0)]), as_arrays(carvings, 2))

    assert clusters_after(change, [spread_out, bodies()[1]]).max() + 1 == clusters
