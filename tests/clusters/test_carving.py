"""Tails that share a Gaussian, on rows that are given their Gaussians by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from dibc_mpi.clusters.carving import return_tails
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.model.moments import moments_of
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.team import Team

DESIGN = SimpleNamespace(micro_clusters=MicroClusters(np.ones(2), np.ones(2)), copies=1.0, d=2)


def returned(shared, known=-1):
    """Two bodies 10 apart, and a third Gaussian with the first. Returns which of its rows move."""
    rng, team = np.random.default_rng(0), Team()
    parts = [rng.normal([x, 0], 1, (2000, 2)) for x in (0, 10)] + [shared]
    rows, label = np.vstack(parts), np.repeat([0, 1, 2], list(map(len, parts)))
    subset = SimpleNamespace(rows_in=lambda t: to_rows(rows))
    totals, classes = np.array(list(map(moments_of, parts))), np.array([known, -1, known], np.int16)
    draws = RefinedDraws([subset], [label[None].astype(np.uint8)], [None], [classes], [totals], 0)
    team.assign(1)
    tree = return_tails(team, draws, 0, Tree.of([(0, 2, -1.0), (0, 1, 1.0)]), DESIGN, 10)
    [groups] = draws.groups_of_rows(0)
    for g, moments in enumerate(draws.totals[0]):
        np.testing.assert_allclose(moments, moments_of(rows[groups == g]), rtol=1e-4, atol=0.05)
    cluster = tree.standard_cut()[groups]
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
