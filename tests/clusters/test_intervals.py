"""Intervals that allow for the tails which cross a border, and tempered probabilities."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats
from support import fitted, launch, read, summary_of, write_run

from dibc_mpi.clusters.overlap import Fitness, Overlap
from dibc_mpi.clusters.shapes import SHAPED, first_moments
from dibc_mpi.clusters.straddling import POWERS, divide, log_losses
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.moments import means, moments_from, variances
from dibc_mpi.model.posterior import Posterior, Tempering, to_mixture
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.summaries import Marginals, cluster_intervals
from dibc_mpi.paper.parameters import Allocation
from dibc_mpi.results.result import read_result

WEIGHTS = np.array([0.5, 0.3, 0.2])
CORNERS = 5 * np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])
NO_MODEL = {"parameters": {"simplify": False}}


def heavy_tailed(n, d, seed=0):
    rng = np.random.default_rng(seed)
    truth = rng.choice(3, n, p=WEIGHTS)
    data = rng.normal(size=(n, d)) / np.sqrt(rng.chisquare(4, (n, 1)) / 4)
    data[:, :2] += CORNERS[truth]
    return data, truth


def populations_of(summary):
    centres = np.array([each["centre"]["mean"][:2] for each in summary["clusters"]])
    return np.linalg.norm(centres[:, None] - CORNERS, axis=2).argmin(axis=1)


def assert_weights_are_covered(summary):
    populations = populations_of(summary)
    assert sorted(populations) == [0, 1, 2]
    for cluster, k in zip(summary["clusters"], populations, strict=True):
        weight = cluster["weight"]
        assert weight["low"] < WEIGHTS[k] < weight["high"] < weight["low"] + 0.07


def fitness_of(model):
    return Fitness(model._result.arrays["tree/fitness"][0])


def test_overlap_is_the_share_of_rows_on_which_two_draws_differ():
    one, other = np.random.default_rng(0).integers(6, size=(2, 500))
    joint, cluster = np.zeros((6, 6)), np.array([2, 0, 0, 1, 2, 2])
    np.add.at(joint, (one, other), 1)
    overlap = Overlap.of(joint).merged(cluster)
    assert overlap.pairs.tolist() == [[0, 1], [0, 2], [1, 2]]
    for pair, share in zip(*overlap, strict=True):
        differ = [{a, b} == set(pair) for a, b in zip(cluster[one], cluster[other], strict=True)]
        assert share == pytest.approx(np.mean(differ) / 2)


def test_a_border_widens_intervals_as_if_a_normal_mass_had_crossed_it():
    rng, draws, weights = np.random.default_rng(1), 100_000, np.array([0.5, 0.3, 0.2])
    weight = weights + 0.002 * rng.normal(size=(draws, 3))
    mean = np.array([0.0, 6.0, 50.0])[:, None] + 0.01 * rng.normal(size=(draws, 3, 1))
    plain = Marginals(np.arange(3), weight, mean, np.ones((draws, 3, 1)), np.ones(1))
    overlap = Overlap(np.array([[0, 1]]), np.array([0.0005]))
    widened = plain._replace(bias=overlap.bias(plain, Fitness.NONE))
    first, isolated = (cluster_intervals(widened, plain.cluster == k) for k in (0, 2))

    crossed, place = 0.003 * rng.normal(size=draws), rng.choice([2.0, 4.0], draws)
    total = weight[:, 0] + crossed
    centre = (weight[:, 0] * mean[:, 0, 0] + crossed * place) / total
    for name, reference in ("weight", total), ("centre", centre):
        ends = np.ravel([first[name]["low"], first[name]["high"]])
        expected = np.quantile(reference, [0.025, 0.975])
        np.testing.assert_allclose(ends, expected, atol=0.1 * reference.std())
    for name, interval in cluster_intervals(plain, plain.cluster == 2).items():
        np.testing.assert_allclose(list(isolated[name].values()), list(interval.values()))

    ample = Overlap(overlap.pairs, np.array([0.01]))
    none, close, gaussian = (ample.bias(plain, Fitness(k)).weight[0] for k in (0, 2, 3))
    assert none == pytest.approx(0.06) and none > 5 * close > 10 * gaussian > 0
    rival = plain._replace(weight=weight + np.array([0.1, -0.1, 0]))
    reaching = cluster_intervals(widened._replace(rival=rival), plain.cluster == 0)["weight"]
    assert reaching == first["weight"] | {"high": pytest.approx(0.6, abs=1e-4)}


@pytest.mark.parametrize("power", [0.5, 2.0])
def test_tempering_raises_each_family_to_the_power_and_keeps_the_density(power):
    rng = np.random.default_rng(2)
    weight, mean, rows = (
        rng.dirichlet(np.ones(6)),
        rng.normal(size=(6, 2)),
        rng.normal(size=(99, 2)),
    )
    cluster, family = np.array([0, 0, 1, 2, 3, 3]), np.array([0, 0, 0, 1, 2, 2])
    covariance, scaling = np.tile(np.eye(2), (1, 6, 1, 1)), Scaling(np.zeros(2), np.ones(2))
    plain = Posterior(cluster, weight[None], mean[None], covariance, scaling)
    tempered = replace(plain, tempering=Tempering(family, power))
    verdicts = Classifier.of(tempered).label_table(rows, None, Wanted(probabilities=True))

    joint = weight * np.column_stack([stats.multivariate_normal(m).pdf(rows) for m in mean])
    of_family = joint @ np.eye(3)[family]
    share = special.softmax(power * np.log(of_family), axis=1)
    expected = (joint * (share / of_family)[:, family]) @ np.eye(4)[cluster]
    np.testing.assert_allclose(verdicts.probabilities, expected, atol=1e-5)
    np.testing.assert_allclose(verdicts.sure, expected.max(axis=1), atol=1e-5)
    np.testing.assert_allclose(verdicts.log_density, np.log(joint.sum(axis=1)), atol=1e-4)


def test_the_power_that_drew_the_opinions_scores_best():
    rng = np.random.default_rng(3)
    log_odds = rng.exponential(4, 20_000)
    chances = special.expit(np.column_stack([log_odds, -log_odds]))
    opinions = rng.random((10, len(chances))) > special.expit(0.5 * log_odds)
    assert POWERS[log_losses(chances, opinions.mean(axis=0)).argmin()] == 0.5


def test_with_an_equal_say_probabilities_are_the_mean_of_the_draws():
    rng, draws = np.random.default_rng(5), 4
    weight, mean = rng.dirichlet(np.ones(5), draws), rng.normal(size=(draws, 5, 3))
    rows, cluster = 0.7 * rng.normal(size=(99, 3)), np.array([0, 0, 1, 2, 2])
    covariance, scaling = np.tile(np.eye(3), (draws, 5, 1, 1)), Scaling(np.zeros(3), np.ones(3))
    densities = [[stats.multivariate_normal(m).pdf(rows) for m in own] for own in mean]
    joint = (weight[:, None] * np.swapaxes(densities, 1, 2)) @ np.eye(3)[cluster]
    for equal_say, each in (True, joint / joint.sum(axis=2, keepdims=True)), (False, joint):
        posterior = Posterior(cluster, weight, mean, covariance, scaling, equal_say=equal_say)
        verdicts = Classifier.of(posterior).label_table(rows, None, Wanted(probabilities=True))
        expected = each.sum(axis=0) / each.sum(axis=(0, 2))[:, None]
        np.testing.assert_allclose(verdicts.probabilities, expected, atol=2e-4)
        log_density = np.log(joint.sum(axis=2).mean(axis=0))
        np.testing.assert_allclose(verdicts.log_density, log_density, atol=1e-4)


def test_a_gaussian_across_a_sharp_border_becomes_two_half_normals():
    centres, unit = np.array([[-9.0, 0], [0, 0], [9, 0], [30, 0]]), np.tile(np.eye(2), (4, 1, 1))
    moments = moments_from(np.array([100.0, 1000, 100, 100]), centres, unit)
    leaf, cluster_of_leaf = np.array([0, 1, 2, 3]), np.array([0, 0, 1, 1])
    sides = to_mixture(np.ones(2), np.array([[-20.0, 0], [20, 0]]), 9 * unit[:2])
    sides = sides._replace(root=sides.root * [[2, 0], [0, 1]])
    model = Classifier(sides, Grouping(leaf[:2], leaf[:2], np.ones(2)))
    rng, halves = np.random.default_rng(6), []
    for _ in range(40):
        divided = divide(rng, Allocation(moments, leaf), cluster_of_leaf, model)
        assert divided.cluster.tolist() == [0, 1, 2, 2, 3]
        np.testing.assert_allclose(divided.moments.sum(axis=0), moments.sum(axis=0), atol=1e-2)
        np.testing.assert_array_equal(divided.moments[[0, 3, 4]], moments[[0, 2, 3]])
        halves.append(divided.moments[1:3])
    both = np.mean(halves, axis=0)  # of 10,240 points, so a share is known to 0.005
    np.testing.assert_allclose(both[:, 0], 500, atol=20)
    np.testing.assert_allclose(means(both)[:, 0], np.array([-1, 1]) * stats.halfnorm.mean(), 0.04)
    np.testing.assert_allclose(variances(both)[:, 0], stats.halfnorm.var(), atol=0.03)


@pytest.fixture(scope="module")
def heavy():
    data, truth = heavy_tailed(5000, 12)
    return data, truth, fitted(data)


def test_heavy_tails_that_cross_a_valley_are_counted_for_their_own_cluster(heavy):
    model = heavy[2]
    assert fitness_of(model) is Fitness.CLOSE
    assert_weights_are_covered(model.summary_)
    covered = []
    for cluster, k in zip(model.summary_["clusters"], populations_of(model.summary_), strict=True):
        centre = np.append(CORNERS[k], np.zeros(10))
        covered += [(cluster["centre"]["low"] < centre) & (centre < cluster["centre"]["high"])]
    assert np.sum(covered) >= 31  # of 36; a true 95% falls short of this once in 100


def test_the_model_mends_the_uncertainty(heavy):
    data, truth, model = heavy

    def errors_too_sure(fit):
        wrong = populations_of(fit.summary_)[fit.labels_] != truth
        stated = 1 - fit.predict_proba(data).max(axis=1)
        near = (stated > 0.1) & (stated < 0.4)
        return (wrong - stated)[near].mean() / np.sqrt(wrong[near].var() / near.sum())

    assert abs(errors_too_sure(model)) < 3 < errors_too_sure(fitted(data, settings=NO_MODEL))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_far_tails_that_share_a_gaussian_go_to_their_own_clusters():
    data, truth = heavy_tailed(30_000, 6, seed=1)
    shapes = [stats.multivariate_t(np.append(each, np.zeros(4)), df=4) for each in CORNERS]
    best = (WEIGHTS * np.column_stack([each.pdf(data) for each in shapes])).argmax(axis=1)
    model = fitted(data)
    wrong = populations_of(model.summary_)[model.labels_] != truth
    assert wrong.mean() < (best != truth).mean() + 0.01
    assert wrong[model.uncertainty_ < 0.1].mean() < 0.03
    for clusters in range(2, model.summary_["n_leaves"] + 1):
        assert len(np.unique(model.recut(n_clusters=clusters).labels_)) == clusters


def test_skewed_tails_go_to_their_own_clusters_though_no_model_is_fitted():
    rng = np.random.default_rng(3)
    truth, plane = rng.choice(3, 72_000, p=WEIGHTS), np.linalg.qr(rng.normal(size=(6, 2)))[0].T
    centres = 0.9 * CORNERS @ plane
    data = centres[truth] + rng.gamma(4, 0.5, (len(truth), 6))
    chances = [stats.gamma(4, each, 0.5).pdf(data).prod(axis=1) for each in centres]
    best = (WEIGHTS * np.column_stack(chances)).argmax(axis=1)
    labels = fitted(data, settings=NO_MODEL).labels_
    assert np.mean(labels != truth) < np.mean(best != truth) + 0.015


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_stored_result_keeps_its_intervals_and_its_power_at_any_level(heavy, tmp_path):
    data, _, model = heavy
    finer = model.recut(n_clusters=5)
    for key in "weight", "centre", "spread":
        again = [each[key] for each in finer.recut(resolution=1.0).summary_["clusters"]]
        assert again == [each[key] for each in model.summary_["clusters"]]
    finer.save(tmp_path)
    stored = read_result(tmp_path / "result.h5").model.predictor().predict(data.copy())
    assert (stored.labels == finer.labels_).mean() > 0.98
    np.testing.assert_allclose(stored.uncertainty.mean(), finer.uncertainty_.mean(), atol=0.02)
    assert read(tmp_path, "posterior/power") < 0.9


def test_where_no_model_fits_only_clusters_that_overlap_are_widened():
    rng = np.random.default_rng(4)
    angle = rng.uniform(0, 2 * np.pi, 1500)
    ring = 4 * np.column_stack([np.cos(angle), np.sin(angle)]) + 0.2 * rng.normal(size=(1500, 2))
    pair = rng.normal(size=(2500, 2)) + np.repeat([[20, 0], [24, 0]], [1400, 1100], axis=0)
    model = fitted(np.vstack([ring, pair]))
    assert model.n_clusters_ == 3 and fitness_of(model) is Fitness.NONE
    for cluster in model.summary_["clusters"]:
        share, weight = cluster["size"] / 4000, cluster["weight"]
        excess = (weight["high"] - weight["low"]) / (2 * 1.96 * np.sqrt(share * (1 - share) / 4000))
        assert excess < 1.2 if cluster["centre"]["mean"][0] < 10 else excess > 2


@pytest.mark.slow
def test_a_model_of_some_subsets_serves_all_rows_on_any_number_of_ranks(cli, tmp_path):
    settings = {"partition": {"subsets": 4}, "sampler": {"iterations": 100}}
    data = heavy_tailed(24_000, 2)[0]
    cli("run", write_run(tmp_path / "one", data, **settings)).succeeded()
    launch("run", write_run(tmp_path / "many", data, **settings), ranks=3).succeeded()
    one, many = (tmp_path / name / "results" for name in ("one", "many"))
    assert read(one, "tree/fitness")[0] in (Fitness.ROUGH, Fitness.CLOSE)
    assert_weights_are_covered(summary_of(one))
    assert summary_of(one)["clusters"] == summary_of(many)["clusters"]
    np.testing.assert_array_equal(read(one, "uncertainty"), read(many, "uncertainty"))


def test_a_known_class_of_one_row_has_a_shape_to_start_from():
    row = np.array([[0.3, -1.7, 2.1]])
    rounded_below_zero = moments_from(np.ones(1), row, -1e-12 * np.eye(3)[None])
    nodes = first_moments(SHAPED, rounded_below_zero, np.zeros(1, np.int64))
    np.testing.assert_allclose(means(nodes), np.tile(row, (SHAPED.size, 1)), atol=1e-3)
