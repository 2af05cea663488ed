"""The float32 block kernels against float64 SciPy."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from support import NO_CLASSES, launch

from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.allocation import EXACT, Known, allocate
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.kernels.mixture import scorer_of
from dibc_mpi.kernels.sorting import order_in_space
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.moments import covariances, means, packed_size
from dibc_mpi.model.posterior import to_mixture

GAUSSIANS = 12
FIRST = np.arange(0, GAUSSIANS + 1, 3)


def scene(d, n, diagonal=False):
    """Overlapping Gaussians, one wide with almost no weight, and rows out to 10⁵ deviations."""
    rng = np.random.default_rng(d)
    weight, mean = rng.dirichlet(np.ones(GAUSSIANS)), rng.normal(size=(GAUSSIANS, d)) / np.sqrt(d)
    factor = np.eye(d) + 0.5 * rng.normal(size=(GAUSSIANS, d, d)) / d
    covariance = factor @ factor.transpose(0, 2, 1)
    weight[0], covariance[0] = 1e-200, 1.2 * covariance[1]
    # Two that all but tie far out, where float32 cannot tell them apart.
    mean[3], covariance[3] = mean[2] + 1e-4, covariance[2]
    covariance *= np.eye(d) if diagonal else 1
    reach = np.where(np.arange(n) % 5 == 4, np.geomspace(3, 1e5, n), 1.0)
    rows = to_rows(rng.normal(size=(n, d)) * reach[:, None])
    laws = map(stats.multivariate_normal, mean, covariance)
    logs = np.column_stack([law.logpdf(to_table(rows)) for law in laws])
    covariance = covariance.sum(axis=1, keepdims=True) if diagonal else covariance
    return rows, to_mixture(weight, mean, covariance), logs + np.log(weight / weight.sum())


def each_its_own(mixture):
    own = np.arange(len(mixture.mean))
    return Classifier(mixture, Grouping(own, own, np.ones(len(own))))


def weigh(rows, mixture):
    verdicts = each_its_own(mixture).label(rows, None, Wanted(probabilities=True))
    return verdicts.probabilities, verdicts.log_density


def draw(rows, mixture, key, known=NO_CLASSES):
    labels = np.empty(rows.n, np.uint16)
    moments = np.empty((GAUSSIANS, packed_size(rows.blocks.shape[1])))
    return (
        labels,
        moments,
        allocate(key, rows, Known(known, FIRST), scorer_of(mixture), labels, moments, False, EXACT),
    )


@pytest.mark.parametrize("n", [1, 63, 64, 1001])
@pytest.mark.parametrize("d", [1, 2, 3, 4, 5, 6, 7, 8, 9, 32])
@pytest.mark.parametrize("diagonal", [False, True])
def test_probabilities_match_float64(d, n, diagonal):
    rows, mixture, logs = scene(d, n, diagonal)
    probabilities, density = weigh(rows, mixture)
    assert np.abs(probabilities - special.softmax(logs, axis=1)).max() < 1e-4
    np.testing.assert_allclose(density, special.logsumexp(logs, axis=1), rtol=1e-9, atol=1e-4)


@pytest.mark.parametrize("deviation", [1.0, 1e-2, 1e-3, 1e-4])
def test_a_narrow_gaussian_far_from_the_centre_keeps_the_stated_bound(deviation):
    rng, distance = np.random.default_rng(0), 30.0
    mean = distance + deviation * rng.normal(size=(2, 1))
    values = mean[0] + deviation * rng.uniform(-4, 4, (5000, 1))
    mixture = to_mixture(np.ones(2), mean, np.full((2, 1, 1), deviation**2))
    ours = weigh(to_rows(values), mixture)[0]
    exact = special.softmax(stats.norm(mean[:, 0], deviation).logpdf(values), axis=1)
    assert np.abs(ours - exact).max() < 1e-4 + 2.5e-7 * distance / deviation


@pytest.mark.parametrize("d", [1, 2, 3, 7, 32])
def test_the_sweep_draws_each_row_from_its_probabilities(d):
    rows, mixture, logs = scene(d, 131)
    keys = np.random.default_rng(0).integers(2**53, size=4000)
    labels = np.array([draw(rows, mixture, key)[0] for key in keys])
    counts = (labels[..., None] == np.arange(GAUSSIANS)).sum(axis=0)
    law = stats.binom(len(keys), special.softmax(logs, axis=1))
    assert np.minimum(law.cdf(counts), law.sf(counts - 1)).min() > 1e-3 / counts.size


@pytest.mark.parametrize("d", [1, 2, 3, 7, 32])
def test_the_sweep_inverts_the_float64_distribution_function(d):
    """With equal Gaussians the label reveals the row's uniform, so each draw can be checked."""
    rows, mixture, logs = scene(d, 1001)
    steps = 50_000
    flat = to_mixture(np.ones(steps), np.zeros((steps, 1)), np.ones((steps, 1, 1)))
    revealed = np.empty(rows.n, np.uint16)
    origin = to_rows(np.zeros((rows.n, 1)))
    allocate(
        7,
        origin,
        Known(NO_CLASSES, FIRST),
        scorer_of(flat),
        revealed,
        np.empty((steps, 3)),
        False,
        EXACT,
    )
    uniform = (revealed + 0.5) / steps

    labels, _, log_likelihood = draw(rows, mixture, 7)
    edges = np.pad(special.softmax(logs, axis=1).cumsum(axis=1), [(0, 0), (1, 0)])
    row = np.arange(rows.n)
    assert (edges[row, labels] - 1e-4 < uniform).all()
    assert (uniform < edges[row, labels + 1] + 1e-4).all()
    assert log_likelihood == pytest.approx(special.logsumexp(logs, axis=1).sum(), rel=1e-6)


@pytest.mark.parametrize("d", [9, 12, 20])
@pytest.mark.parametrize("diagonal", [False, True])
def test_scores_left_unfinished_change_no_probability(d, diagonal):
    """A chain of Gaussians across the columns, so that rows have every size of share."""
    rng = np.random.default_rng(d)
    along = np.linalg.qr(rng.normal(size=(d, 1)))[0][:, 0]
    mean, unit = (
        np.outer(np.arange(GAUSSIANS) * 2.0, along),
        np.ones((1, d)) if diagonal else np.eye(d),
    )
    mixture = to_mixture(np.ones(GAUSSIANS), mean, np.tile(unit, (GAUSSIANS, 1, 1)))
    table = rng.normal(size=(2000, d)) + np.outer(np.linspace(0, 2 * GAUSSIANS, 2000), along)
    rows = to_rows(table)
    exact = special.softmax(-0.5 * ((to_table(rows)[:, None] - mean) ** 2).sum(axis=2), axis=1)
    np.testing.assert_allclose(weigh(rows, mixture)[0], exact, rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("d", [1, 2, 5])
def test_rows_that_meet_only_near_gaussians_get_the_probabilities_of_all(d):
    """Thin, tilted Gaussians are the hard case for a bound by boxes."""
    rng, count = np.random.default_rng(d), 300
    mean, factor = rng.uniform(0, 4 * count ** (1 / d), (count, d)), rng.normal(size=(count, d, d))
    covariance = factor @ factor.transpose(0, 2, 1) / d + 0.01 * np.eye(d)
    mixture, own = to_mixture(np.ones(count), mean, covariance), rng.integers(count, size=4000)
    table = mean[own] + np.einsum("nij,nj->ni", factor[own], rng.normal(size=(4000, d))) / d
    table = table.astype(np.float32).astype(float)
    logs = np.column_stack(
        [
            stats.multivariate_normal(*each).logpdf(table)
            for each in zip(mean, covariance, strict=True)
        ]
    )
    classifier, wanted = each_its_own(mixture), Wanted(leaves=4, probabilities=True)
    in_order, as_given = (
        classifier.label_table(table, None, wanted),
        classifier.label(to_rows(table), None, wanted),
    )
    exact = special.softmax(logs, axis=1)
    assert np.abs(in_order.probabilities - exact).max() < 1e-3
    np.testing.assert_array_equal(in_order.probabilities, as_given.probabilities)
    np.testing.assert_allclose(in_order.leaves.probabilities, -np.sort(-exact)[:, :4], atol=1e-3)
    np.testing.assert_array_equal(in_order.labels, in_order.leaves.which[:, 0])


@given(n=st.integers(1, 700), d=st.integers(1, 4), levels=st.sampled_from([1, 3, 10**6]))
def test_the_order_in_space_has_each_row_once_and_sorts_one_column_by_blocks(n, d, levels):
    table = np.random.default_rng(n).integers(levels, size=(n, d))
    order = order_in_space(to_rows(table))
    assert sorted(order) == list(range(n))
    runs = np.array_split(table[order, 0], range(16, n, 16))
    assert d > 1 or all(a.max() <= b.min() for a, b in itertools.pairwise(runs))


def test_a_known_row_is_drawn_within_its_class():
    rows, mixture, logs = scene(2, 3)
    known = np.array([2, -1, 3], np.int32)
    labels = np.array([draw(rows, mixture, key, known)[0][2] for key in range(3000)])
    assert set(labels) == {9, 10, 11}
    expected = 3000 * special.softmax(logs[2, 9:])
    assert stats.chisquare(np.bincount(labels)[9:], expected).pvalue > 1e-3


@given(d=st.integers(1, 40), n=st.integers(1, 200), seed=st.integers(0, 99))
def test_moments_match_a_plain_sum(d, n, seed):
    rng = np.random.default_rng(seed)
    rows, labels = to_rows(rng.normal(size=(n, d))), rng.integers(4, size=n).astype(np.uint16)
    augmented = np.column_stack([np.ones(n), to_table(rows)])
    for g, moments in enumerate(moments_by_label(rows, labels, 5)):
        own = augmented[labels == g]
        np.testing.assert_allclose(moments, (own.T @ own)[np.tril_indices(d + 1)], atol=1e-11)


@given(d=st.integers(1, 40), n=st.integers(1, 200))
def test_uncorrelated_moments_keep_the_means_and_variances_alone(d, n):
    rng = np.random.default_rng(n)
    rows, labels = to_rows(rng.normal(size=(n, d))), rng.integers(4, size=n).astype(np.uint16)
    ours, whole = (
        moments_by_label(rows, labels, 5, correlated=False),
        moments_by_label(rows, labels, 5),
    )
    np.testing.assert_array_equal(ours[:, 0], whole[:, 0])
    np.testing.assert_allclose(means(ours), means(whole), atol=1e-11)
    np.testing.assert_allclose(covariances(ours), covariances(whole) * np.eye(d), atol=1e-11)


def test_the_sweep_returns_the_moments_of_its_labels():
    rows, mixture, _ = scene(5, 333)
    labels, moments, _ = draw(rows, mixture, 1)
    np.testing.assert_array_equal(moments, moments_by_label(rows, labels, GAUSSIANS))


@pytest.mark.slow
def test_a_processor_with_narrow_vectors_gets_the_same_probabilities():
    here = f"{__file__}::test_probabilities_match_float64"
    baseline = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    launch("-q", "-p", "no:cacheprovider", here, program=["-m", "pytest"], env=baseline).succeeded()
