"""The share of a shell that lies within the range of the data."""

import numpy as np
import pytest

from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.shells import Placement, overdensity_depths, shares_inside, shells_in_sets

CUBE = np.array([[0.0] * 3, [1.0] * 3])


@pytest.mark.parametrize("diagonal", [False, True])
def test_shares_match_those_of_points_drawn_in_the_shells(diagonal):
    rng, edges = np.random.default_rng(0), np.array([1.0, 2.0, 4.0, 8.0])
    factor = np.diag([0.05, 0.1, 0.2]) + (0 if diagonal else np.tril(np.full((3, 3), 0.06), -1))
    covariance, mean = factor @ factor.T, np.array([0.1, 0.8, 0.5])
    stored = np.diag(covariance)[None] if diagonal else covariance
    ours = shares_inside(Gaussians(np.ones(1), mean[None], stored[None]), CUBE, edges)[0]
    exact = []
    for low, high in zip([0, *edges], edges, strict=False):
        ball = rng.uniform(-high, high, (100_000, 3))
        ball = ball[(np.linalg.norm(ball, axis=1) - (low + high) / 2) ** 2 < (high - low) ** 2 / 4]
        exact.append(((mean + ball @ factor.T - 0.5) ** 2 < 0.25).all(axis=1).mean())
    np.testing.assert_allclose(ours, exact, atol=0.04)
    assert ours[0] > 0.99 and ours[-1] < 0.4


@pytest.mark.parametrize(("members", "passes"), [(0, False), (3000, True)])
def test_a_corner_of_a_flat_field_is_no_overdensity_but_a_cluster_there_is(members, passes):
    rng, centre, spread = np.random.default_rng(0), np.full(3, 0.02), 0.02
    rows = np.vstack([rng.random((3_000_000, 3)), rng.normal(centre, spread / 2, (members, 3))])
    inner = Gaussians(np.ones(1), centre[None], np.full((1, 1, 3), spread**2))
    edges = np.sqrt(np.append(0, shells_in_sets(inner, np.zeros(1, int)).limits))
    rows = rows[(rows > 0).all(axis=1)]
    counts = np.outer(
        [1, 0], np.histogram(np.linalg.norm(rows - centre, axis=1) / spread, edges)[0]
    )
    plain, corrected = (
        overdensity_depths(counts[None] / 1, 3, placement)[0, 0]
        for placement in (None, Placement(inner, CUBE))
    )
    assert (corrected > 0) == passes and corrected <= plain
    assert passes or corrected < plain - 0.1
