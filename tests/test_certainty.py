"""Uncertainty that includes splits and joins, and convergence."""

import numpy as np
import pytest
from support import fitted, launch, read, summary_of, write_run

from dibc_mpi.clusters.hierarchy import Hierarchy, leaf_agreement
from dibc_mpi.clusters.linking import sampling_errors
from dibc_mpi.clusters.overlap import Fitness
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.model.convergence import split_r_hat
from dibc_mpi.model.tables import Tables


def pair(distance, n=3000, seed=0, d=2):
    """Two Gaussians, and a third far from both."""
    rng = np.random.default_rng(seed)
    truth, data = rng.choice(3, n, p=[0.4, 0.3, 0.3]), rng.normal(size=(n, d))
    data[:, 0] += np.array([0, distance, -12])[truth]
    return data, truth


def test_agreement_is_the_share_of_draws_that_keep_a_leaf_in_its_cluster():
    counts = Tables.of([np.diag([50, 20, 30, 10])] * 4)
    leaves, estimate = [np.arange(4)] * 4, np.array([0, 0, 1, 1])
    same, renumbered, split, joined = [0, 0, 1, 1], [1, 1, 0, 0], [0, 2, 1, 1], [0, 0, 0, 0]
    draws = list(map(np.array, (same, renumbered, split, joined)))
    assert leaf_agreement(counts, draws, leaves, estimate).tolist() == [1, 0.75, 0.75, 0.75]
    only_joins = leaf_agreement(counts, draws, leaves, estimate, may_split=False)
    assert only_joins.tolist() == [1, 1, 0.75, 0.75]


@pytest.mark.parametrize(
    ("fitness", "clusters", "expected"),
    [(Fitness.ROUGH, 3, 0.5), (Fitness.CLOSE, 3, 1), (Fitness.CLOSE, 2, 0.5)],
)
def test_a_close_model_refutes_the_splits_of_its_own_clusters(fitness, clusters, expected):
    whole = Tree.of([(0, 1, -1), (0, 2, 1), (0, 3, 3)])
    split = Tree.of([(0, 2, 1), (0, 1, 2.5), (0, 3, 3)])
    leaves, counts = [np.arange(4)] * 2, Tables.of([np.diag([50, 20, 30, 10])] * 2)
    hierarchy = Hierarchy(whole, np.full(4, -1), [whole, split], None, leaves, None, fitness)
    level = hierarchy.level(clusters, 1.0)
    assert hierarchy.agreement(counts, level.height, level.cluster)[1] == expected


def test_a_pair_too_close_for_a_valley_is_not_taken_for_one_closely_fitted_cluster():
    data, truth = pair(2.6)
    data[truth == 2, 0] += 7.5  # it then overlaps the pair, so that shapes are tried
    model = fitted(data)
    assert model.n_clusters_ == 2
    assert model._result.arrays["tree/fitness"][0] < Fitness.CLOSE


def test_sampling_errors_are_normal_and_reach_every_chain():
    errors = sampling_errors(20)
    assert np.median(errors) == pytest.approx(0, abs=1e-12) and sampling_errors(1) == 0
    assert sampling_errors(2000).std() == pytest.approx(np.sqrt(3 / 8), rel=0.01)
    assert all(chain.min() < 0 < chain.max() for chain in errors.reshape(5, 4))


@pytest.fixture(scope="module")
def marginal():
    """A fit whose draws disagree on whether the pair is one cluster."""
    for distance in np.arange(2.9, 3.9, 0.1):
        data, truth = pair(distance)
        model = fitted(data)
        if 0.25 <= model.summary_["n_clusters_posterior"].get("3", 0) <= 0.75:
            return data, truth, model
    pytest.fail("no distance leaves the draws in doubt")


def test_rows_share_the_doubt_about_whether_their_cluster_splits(marginal):
    data, truth, model = marginal
    core = (truth == 1) & (data[:, 0] > np.median(data[truth == 1, 0]))
    assert model.uncertainty_[core].min() > 0.2 and model.uncertainty_[truth == 2].mean() < 0.03
    given_the_clusters = fitted(data, settings={"estimate": {"agreement": False}})
    assert np.array_equal(given_the_clusters.labels_, model.labels_)
    assert np.median(given_the_clusters.uncertainty_[core]) < 0.05


def test_recut_predict_and_name_give_that_doubt_too(marginal, cli, tmp_path):
    data, _, model = marginal
    again = model.recut(resolution=1.0)
    assert np.abs(again.uncertainty_ - model.uncertainty_).mean() < 0.002
    assert model.recut(n_clusters=2).uncertainty_[marginal[1] == 2].mean() < 0.03

    write_run(tmp_path, data)
    names = ["a"] * (model.n_clusters_ - 1) + ["b"]
    for i, each in enumerate((model, model.rename(dict(enumerate(names))))):
        each.save(tmp_path / f"fit{i}")
        new = tmp_path / f"new{i}.h5"
        cli("predict", tmp_path / f"fit{i}", tmp_path / "data.h5", "-o", new).succeeded()
        assert np.abs(read(new, "uncertainty") - each.uncertainty_).mean() < 0.002
        np.testing.assert_allclose(read(new, "probabilities").sum(axis=1), 1, atol=1e-5)


def test_known_labels_stay_certain(marginal):
    data, truth, _ = marginal
    known = np.where(np.arange(len(truth)) < 60, truth, -1)
    model = fitted(data, known_labels=known)
    for each in model, model.recut(resolution=4.0):
        assert not each.uncertainty_[:60].any()


@pytest.mark.parametrize("ranks", [0, 3])
def test_every_chain_is_judged_and_reported(tmp_path, ranks):
    settings = {"partition": {"subsets": 2}, "sampler": {"chains": 3, "iterations": 100}}
    launch("run", write_run(tmp_path, pair(6)[0], **settings), ranks=ranks).succeeded()
    results = tmp_path / "results"
    first, further = (
        read(results, f"diagnostics/{n}") for n in ("log_likelihood", "further_chains")
    )
    kept = np.concatenate([first[:, None], further], axis=1)[:, :, 50:]
    chains = (kept - kept.mean(axis=(1, 2), keepdims=True)).reshape(6, 50)
    convergence = summary_of(results)["convergence"]
    assert convergence["log_likelihood"]["r_hat"] == pytest.approx(split_r_hat(chains))
    assert (convergence["entropy"]["chains"], convergence["entropy"]["draws"]) == (3, 6)
    assert f"<td>{split_r_hat(chains):.2f}</td>" in (results / "report.html").read_text()


def test_a_compact_group_that_no_subset_can_see_is_found():
    data = np.random.default_rng(0).normal(size=(30_000, 5))
    data[:60] = 0.5 + 0.04 * data[:60]
    assert fitted(data, subsets=24, settings={"refinement": {"draws": 6}}).n_clusters_ == 2
