"""The model of each whole cluster, against least squares, closed forms and resampling."""

import numpy as np
import pytest
from scipy import stats

from dibc_mpi.clusters.shapes import GAUSSIAN, SHAPED, draw_marginals, draw_nodes, first_moments
from dibc_mpi.density.design import Design
from dibc_mpi.model.moments import means, moments_of
from dibc_mpi.model.scaling import Scaling

DRAWS = 4000  # of identical clusters, in one call
MIXING = np.array([[1.0, 0.6], [0.0, 0.5]])


def by_label(rows, labels, count):
    return np.array([moments_of(rows[labels == j]) for j in range(count)])


def assert_mean(draws, expected):
    error = draws.std(axis=0) / np.sqrt(len(draws))
    np.testing.assert_array_less(np.abs(draws.mean(axis=0) - expected), 4.5 * error + 1e-9)


def test_one_node_has_the_normal_inverse_wishart_posterior():
    rng, n = np.random.default_rng(0), 30
    rows = rng.normal(size=(n, 2)) @ MIXING + [100, -3]
    drawn = draw_nodes(rng, GAUSSIAN, np.tile(moments_of(rows), (DRAWS, 1, 1)))
    scatter = n * np.cov(rows.T, bias=True)
    reference = stats.invwishart(n + 4, scatter + np.diag(np.diag(scatter)) / n)
    covariance = np.linalg.inv(drawn.root.swapaxes(1, 2) @ drawn.root)
    assert_mean(covariance, reference.mean())
    assert_mean((covariance - reference.mean()) ** 2, reference.var())
    apart = drawn.mean - rows.mean(axis=0)
    assert_mean(apart, 0)
    assert_mean(apart[:, :, None] * apart[:, None], reference.mean() / n)


def test_the_nodes_lie_where_a_weighted_ridge_regression_puts_them():
    rng, n = np.random.default_rng(1), 300
    node = rng.integers(SHAPED.size, size=n)
    terms, root = SHAPED.terms[node], np.sqrt(SHAPED.scale[node, None])
    rows = terms @ rng.normal(size=(4, 2)) + root * (rng.normal(size=(n, 2)) @ MIXING)
    design = np.vstack([terms / root, np.diag(np.sqrt(SHAPED.pull))])
    fitted = np.linalg.lstsq(design, np.vstack([rows / root, np.zeros((4, 2))]), rcond=None)[0]

    drawn = draw_nodes(rng, SHAPED, np.tile(by_label(rows, node, SHAPED.size), (DRAWS, 1, 1)))
    apart = drawn.mean.reshape(DRAWS, -1, 2) - SHAPED.terms @ fitted
    assert_mean(apart, 0)
    covariance = np.linalg.inv(drawn.root.swapaxes(1, 2) @ drawn.root).reshape(DRAWS, -1, 2, 2)
    shared = covariance / SHAPED.scale[:, None, None]
    np.testing.assert_allclose(shared, shared[:, :1].repeat(SHAPED.size, axis=1))
    leverage = np.diag(SHAPED.terms @ np.linalg.inv(design.T @ design) @ SHAPED.terms.T)
    assert_mean(apart**2 / np.einsum("tjii->tji", shared), leverage[:, None])

    weight = np.exp(drawn.log_weight).reshape(DRAWS, len(SHAPED.scales), -1).sum(axis=2)
    dirichlet = stats.dirichlet(np.bincount(node // len(SHAPED.places)) + 0.5)
    assert_mean(weight / weight.sum(axis=1, keepdims=True), dirichlet.mean())


def test_a_curved_cluster_starts_along_its_curve():
    rng = np.random.default_rng(2)
    rows = rng.normal(size=(20_000, 5))
    rows[:, 3] += 0.5 * rows[:, 1] ** 2
    group = np.digitize(rows[:, 1], np.linspace(-2.5, 2.5, 11))
    start = first_moments(SHAPED, by_label(rows, group, 12), np.zeros(12, int))
    spine, bend = np.linalg.lstsq(SHAPED.terms, means(start), rcond=None)[0][1:3]
    assert abs(spine[1]) > 0.98 * np.linalg.norm(spine) and bend[3] > 0.98 * np.linalg.norm(bend)
    assert start[:, 0].sum() == pytest.approx(len(rows))


def test_with_few_rows_a_shape_starts_in_the_directions_of_its_neighbours():
    rng, d = np.random.default_rng(4), 20
    rows, cluster = rng.normal(size=(3000, d)), np.repeat(np.arange(3), 1000)
    rows[:, 1] += 0.3 * rows[:, 0] ** 2
    rows[:, :2] += np.array([[0, 0], [6, 0], [0, 6]])[cluster]
    start = first_moments(SHAPED, by_label(rows, np.arange(3000), 3000), cluster)
    spine, bend = np.linalg.lstsq(SHAPED.terms, means(start[: SHAPED.size]), rcond=None)[0][1:3]
    assert abs(spine[0]) > 0.9 * np.linalg.norm(spine) and bend[1] > 0.9 * np.linalg.norm(bend)


def test_marginals_vary_as_those_of_new_samples_would_with_heavy_tails():
    rng, n, deviations = np.random.default_rng(3), 4000, np.array([1.0, 3.0])

    def sample(shape):
        node = (rng.random(shape) < 0.1).astype(int)
        return rng.normal(size=shape) * deviations[node], node

    rows, node = sample(100 * n)
    nodes = by_label(rows[:, None], node, 2)[None] * np.array([0.01, 0.03])[:, None, None]
    design = Design(None, None, 0.0, Scaling(np.array([5.0]), np.array([2.0])))
    weight, mean, variance = draw_marginals(rng, DRAWS, nodes, nodes.sum(axis=1), design)
    again = 5 + 2 * sample((1000, n))[0]
    assert weight[:, 0].std() == pytest.approx(stats.beta(n, 3 * n).std(), rel=0.05)
    for drawn, reference in (mean, again.mean(axis=1)), (variance, again.var(axis=1)):
        assert drawn[:, 0, 0].mean() == pytest.approx(reference.mean(), rel=0.02)
        assert drawn[:, 0, 0].std() == pytest.approx(reference.std(), rel=0.1)  # 4 errors
