"""Valleys in histograms, and the plain gaps of a table."""

import numpy as np
import pytest
from scipy import stats

from dibc_mpi.density import gaps


def valley(values):
    counts, low, width = gaps.column_histograms(values[:, None])
    found = gaps.deepest_valleys(counts[None], gaps.VALLEY_HEIGHT)
    return found.depth.item(), found.dip.item(), low + width * found.places[0, 0]


@pytest.mark.parametrize(
    ("draw", "stands"),
    [
        (lambda rng, n: rng.normal(size=n) + 4 * (rng.random(n) < 0.5), True),
        (lambda rng, n: rng.normal(size=n) + 6 * (rng.random(n) < 0.05), True),
        (lambda rng, n: rng.normal(size=n) + 2.7 * (rng.random(n) < 0.5), False),
        (lambda rng, n: rng.random(n), False),
        (lambda rng, n: rng.standard_t(3, n), False),
        (lambda rng, n: rng.lognormal(size=n), False),
    ],
)
@pytest.mark.parametrize("n", [5000, 200_000])
def test_only_a_deep_valley_stands(draw, stands, n):
    assert (valley(draw(np.random.default_rng(0), n))[0] > 0) == stands


def test_the_dip_and_the_places_are_those_of_the_density():
    rng = np.random.default_rng(0)
    _, dip, places = valley(rng.normal(size=10**6) + 5 * (rng.random(10**6) < 0.5))
    peak, middle = stats.norm.pdf([0, 5]).sum(), 2 * stats.norm.pdf(2.5)
    assert dip == pytest.approx(np.log(peak / middle), abs=0.08)
    np.testing.assert_allclose(places, [0, 2.5, 5], atol=0.2)


@pytest.mark.parametrize("rows", [50, 300, 3000])
@pytest.mark.parametrize("lines", [5, 40])
def test_chance_seldom_makes_a_valley_on_flat_lines(rows, lines):
    counts = np.random.default_rng(0).poisson(rows / gaps.BINS, (200, lines, gaps.BINS))
    depth = gaps.deepest_valleys(counts, gaps.VALLEY_HEIGHT).depth
    assert (depth.max(axis=1) > 0).mean() <= 0.05


def purity(table, truth):
    parts = gaps.plain_parts(np.random.default_rng(0), table)
    return len(parts), sum(np.bincount(truth[part.rows]).max() for part in parts) / len(table)


@pytest.mark.parametrize(("groups", "d"), [(2, 30), (5, 10), (9, 20)])
def test_a_line_of_groups_is_found_however_the_columns_are_mixed(groups, d):
    rng = np.random.default_rng(groups)
    truth, table = rng.integers(groups, size=6000), rng.normal(size=(6000, d))
    table[:, 0] += 14 * truth
    assert purity(table @ rng.normal(size=(d, d)), truth) == (groups, pytest.approx(1, abs=0.01))


def test_a_long_line_of_groups_gets_a_closer_look():
    rng = np.random.default_rng(0)
    truth = rng.integers(60, size=6000)
    parts, pure = purity((14.0 * truth + rng.normal(size=6000))[:, None], truth)
    assert pure == 1 and parts <= 60 * 1.05  # chance may cut one part in twenty


@pytest.mark.parametrize("seed", range(10))
def test_pursuit_makes_no_gap_in_few_rows_of_many_columns(seed):
    table = np.random.default_rng(seed).normal(size=(120, 30))
    assert purity(table, np.zeros(120, int))[0] == 1
