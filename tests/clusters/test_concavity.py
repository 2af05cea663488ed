"""The test of one population, and the counts that it is given, against plain references."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dibc_mpi.clusters import valleys
from dibc_mpi.clusters.thinning import level_of_subset, strides_for
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.shells import (
    density_depths,
    overdensity_depths,
    shell_counts,
    shells_around,
    shells_in_sets,
)
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.kernels.concavity import depths, shortfalls
from dibc_mpi.kernels.sets import counted_by, counted_in_pairs, sets_of
from dibc_mpi.kernels.sorting import NO_THINNING, sort_rows
from dibc_mpi.model.moments import moments_of

GRID = np.linspace(0, 1, valleys.POINTS)
EDGES = valleys.FIRST_EDGE + valleys.BIN_WIDTH * np.arange(valleys.BINS + 1)


def shortfall(counts, s=0.25):
    return shortfalls(counts[None], GRID, np.ones((1, len(GRID))), s, np.zeros(1))[0]


@pytest.mark.parametrize("law", [stats.uniform(-1, 99), stats.expon(), stats.t(3), stats.norm()])
@pytest.mark.parametrize(("start", "length"), [(0, 1), (1, 3), (3, 4)])
def test_one_population_has_no_shortfall(law, start, length):
    assert shortfall(1e9 * law.pdf(start + length * GRID)) < 1e-9


def test_a_tail_heavier_than_the_assumed_one_has_a_shortfall():
    assert shortfall(1e9 * stats.t(1).pdf(1 + 30 * GRID)) > 0.1


def test_the_shortfall_between_two_gaussians_is_the_log_of_peak_over_valley():
    counts = 1e6 * (stats.norm.pdf(4 * GRID) + stats.norm.pdf(4 * GRID - 4))
    assert shortfall(counts) == pytest.approx(np.log((1 + np.exp(-8)) / (2 * np.exp(-2))), 0.01)


@given(st.integers(0, 999), st.floats(0.05, 1), st.floats(0.1, 3))
def test_the_shortfall_is_the_largest_over_all_triples(seed, s, margin):
    rng = np.random.default_rng(seed)
    counts, place, volume = rng.uniform(3, 99, 7), np.cumsum(0.1 + rng.random(7)), rng.random(7)
    low, high = ((np.sqrt(counts) + sign * margin / 2) ** 2 / volume for sign in (-1, 1))
    expected = max(
        np.log(np.interp(place[j], place[[i, k]], low[[i, k]] ** -s) ** (-1 / s) / high[j])
        for i, j, k in itertools.combinations(range(7), 3)
    )
    found = shortfalls(counts[None], place, volume[None], s, np.array([margin]))[0]
    assert found == pytest.approx(expected)


def test_many_lines_have_the_shortfalls_that_each_has_alone():
    counts = np.random.default_rng(0).poisson(2, (150, len(GRID))).astype(float)
    together = shortfalls(counts, GRID, np.ones(counts.shape), 0.5, np.zeros(len(counts)))
    assert together.tolist() == [shortfall(line, 0.5) for line in counts]


@pytest.mark.parametrize(
    ("peak", "least", "strictness", "deep", "sure"),
    [
        (1e4, 0.6, 0, True, True),
        (1e4, 0.8, 0, False, False),
        (16, 0.6, 0, True, False),
        (400, 0.6, 0, True, True),
        (400, 0.6, 1, True, False),
        (400, 0.8, -1, True, True),
    ],
)
def test_a_border_needs_both_depth_and_rows(peak, least, strictness, deep, sure):
    counts, place = peak * np.array([[1, 0.5, 1]]), np.arange(3.0)
    found = depths(counts, place, np.ones((1, 3)), 0.5, least, 2.0, strictness)
    assert (found[:, 0] > 0).tolist() == [deep, sure]


def test_a_lenient_draw_finds_no_rows_in_an_empty_place():
    found = depths(np.array([[90.0, 50, 0, 0]]), np.arange(4.0), np.ones((1, 4)), 0.5, 0.1, 2.0, -1)
    assert (found < 0).all()


def test_smoothed_counts_have_poisson_noise():
    histograms = np.random.default_rng(0).poisson(7, (20_000, valleys.BINS)).astype(float)
    counts = valleys.smoothed_counts(histograms, np.full(20_000, 0.1))
    np.testing.assert_allclose(counts.var(axis=0) / counts.mean(axis=0), 1, atol=4 * 0.01)


def four_parts(rng, d):
    labels = rng.permutation(np.arange(4, dtype=np.uint16).repeat([100, 37, 150, 113]))
    rows = to_rows(rng.normal(size=(400, d)) + rng.normal(size=(4, d))[labels])
    return sort_rows([[(rows, labels)]], 4, d), [to_table(rows)[labels == g] for g in range(4)]


@given(st.integers(1, 12), st.integers(0, 99))
def test_lines_and_histograms_match_plain_numpy(d, seed):
    rng = np.random.default_rng(seed)
    (rows, parts), sides = four_parts(rng, d), sets_of([np.array([0, 3]), np.array([2])])
    one, other, typical = np.vstack([parts[0], parts[3]]), parts[2], 0.5 * np.eye(d) + 0.5
    widths = rng.uniform(0.1, 1, d)
    prior = typical * np.outer(widths, widths)
    scatters = [len(each) * np.atleast_2d(np.cov(each.T, bias=True)) for each in (one, other)]
    shrunk = (scatters[0] + 9 * prior) / (213 + 9) + (scatters[1] + 9 * prior) / (150 + 9)
    slopes = np.linalg.solve(shrunk + prior, other.mean(0) - one.mean(0))
    slopes /= slopes @ (other.mean(0) - one.mean(0))
    priors = valleys.Priors(np.array([np.eye(d), typical]), np.ones(1, int), widths[None], 9.0)
    moments = np.array(list(map(moments_of, parts)))
    lines, dimensions, variances = valleys.discriminants(moments, sides, priors, np.ones(d, bool))
    assert variances[0] == pytest.approx(slopes @ typical @ slopes)
    in_units = [scatter / np.outer(widths, widths) for scatter in scatters]
    assert dimensions[0] == pytest.approx(max(np.trace(s) ** 2 / (s**2).sum() for s in in_units))
    np.testing.assert_allclose(lines[0], [-slopes @ one.mean(0), *slopes], atol=1e-8)

    counts = valleys.histograms(rows, counted_in_pairs(sides), lines, NO_THINNING)[:, 0]
    expected = np.histogram((np.vstack([one, other]) - one.mean(0)) @ slopes, EDGES)[0]
    # In float32, a row on an edge may fall to the other side.
    assert np.abs(np.cumsum(counts[0] - expected)).max() <= 1

    density = stats.norm((EDGES[1:] + EDGES[:-1]) / 2, 0.1).pdf(GRID[:, None]) @ counts[0]
    smoothed = valleys.smoothed_counts(counts * 1.0, np.array([0.1]))[0]
    np.testing.assert_allclose(smoothed, density * 2 * np.sqrt(np.pi) * 0.1)


@given(st.integers(1, 12), st.booleans(), st.integers(0, 99))
def test_shell_counts_match_plain_numpy(d, diagonal, seed):
    rng = np.random.default_rng(seed)
    (rows, parts), factor = four_parts(rng, d), rng.normal(0, 0.2, (d, d))
    covariance = 0.05 * np.eye(d) + factor @ factor.T * (np.eye(d) if diagonal else 1)
    stored = np.diag(covariance)[None] if diagonal else covariance
    inner = Gaussians(np.ones(1), parts[1][:1], stored[None])
    shells = shells_around(inner, counted_by(np.zeros(3), np.array([0, 1, 3])))
    counts, edges = shell_counts(rows, shells)[:, 0], [0, *np.sqrt(shells.limits)]
    offsets = np.vstack([parts[0], parts[1], parts[3]]) - parts[1][0]
    distances = np.sqrt((offsets @ np.linalg.inv(covariance) * offsets).sum(axis=1))
    assert np.abs(np.cumsum(counts[0] - np.histogram(distances, edges)[0])).max() <= 1


@pytest.mark.parametrize("d", [1, 2, 5, 20, 50])
def test_exact_shell_counts_show_an_overdensity_only_on_a_plateau(d):
    unit = Gaussians(np.ones(1), np.zeros((1, d)), np.ones((1, 1, d)))
    edges = np.append(0, np.sqrt(shells_in_sets(unit, np.zeros(1, int)).limits.astype(float)))

    def depth(share_within):
        counts = np.outer([1e9, 0], np.diff(share_within))
        return overdensity_depths(counts[None], d)[1, 0]

    gaussian = stats.chi(d).cdf(edges)
    assert depth(gaussian) < 0
    # In many columns a shell is too coarse for the very heaviest tail that is allowed.
    for degrees, scale in itertools.product([2, 3, 10] if d < 10 else [3, 10], [0.5, 1, 3]):
        assert depth(stats.f(d, degrees).cdf((edges / scale) ** 2 / d)) < 0
    assert depth(gaussian + 0.2 * (np.minimum(edges, edges[8]) / edges[5]) ** d) > 0


@pytest.mark.parametrize(("d", "filled"), [(3, 1), (5, 2), (8, 4)])
def test_shells_that_leave_a_thin_population_fall_short_but_show_no_overdensity(d, filled):
    unit = Gaussians(np.ones(1), np.zeros((1, d)), np.ones((1, 1, d)))
    edges = np.append(0, np.sqrt(shells_in_sets(unit, np.zeros(1, int)).limits.astype(float)))
    counts = np.outer([1e6, 0], np.diff(edges[:9] ** filled, append=[edges[8] ** filled] * 4))[None]
    assert density_depths(counts, d, None, 4.5, np.zeros(1))[1, 0] > 0
    assert overdensity_depths(counts, d)[1, 0] <= 0  # a power of r is just on the bound


@pytest.mark.parametrize("strictness", [-1.0, 0.0, 1.0])
def test_a_compact_group_beside_few_rows_seems_deep_so_that_they_wait_to_join_it(strictness):
    counts = np.outer([1.0, 0], [26, 46, 22, 2, 0, 4, 0, 4, 0, 0, 0, 0])[None]
    seems, stands = overdensity_depths(counts, 5, strictness=strictness)[:, 0]
    assert seems > 0 > stands


@pytest.mark.parametrize("subsets", [1, 7, 12, 120])
def test_thinned_counts_are_unbiased_and_state_their_variance(subsets):
    """Over the draws every subset is in a sample equally often, so the means are exact."""
    rng, strides = np.random.default_rng(0), strides_for(subsets)
    parts = [(to_rows(rng.random((50, 1))), np.zeros(50, np.uint16)) for _ in range(subsets)]
    each_level = counted_by(
        np.arange(len(strides)), np.zeros(len(strides)), np.arange(len(strides))
    )
    lines, unit = np.tile([0.0, 1.0], (len(strides), 1)), np.ones((len(strides), 1, 1))
    shells = shells_around(Gaussians(unit[:, 0, 0], 0 * unit[:, 0], unit / 100), each_level)
    counts = []
    for draw in range(subsets):
        levels = [level_of_subset(s, draw, strides) for s in range(subsets)]
        samples = [
            [p for p, own in zip(parts, levels, strict=True) if own == k]
            for k in range(len(strides))
        ]
        rows = sort_rows(samples, 1, 1)
        on_line = valleys.histograms(rows, each_level, lines, strides)
        counts.append(np.concatenate([on_line, shell_counts(rows, shells, strides)], axis=2))
    mean = np.mean(counts, axis=0)
    assert strides[-1] == subsets and mean[0, 0].sum() == 2 * 50 * subsets
    np.testing.assert_allclose(mean[:, 0], np.tile(mean[0, 0], (len(strides), 1)))
    np.testing.assert_allclose(mean[:, 1], np.outer(strides - 1, mean[0, 0]))


@pytest.mark.parametrize(("further", "stands"), [((300, 9000, 0, 0), True), ((0, 0, 0, 0), False)])
def test_a_group_in_nearly_empty_surroundings_is_judged_by_the_shells_beyond(further, stands):
    counts = np.array([18, 21, 31, 3, 2, 1, 6, 16, *further], float)
    assert (overdensity_depths(np.array([[counts, 0 * counts]]), 5)[1, 0] > 0) == stands
