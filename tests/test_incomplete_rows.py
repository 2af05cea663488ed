"""missing: partial."""

import numpy as np
import pytest
from scipy import special, stats
from sklearn.metrics import adjusted_rand_score
from support import QUICK, fitted, launch, read, shapes, summary_of, write_run

from dibc_mpi import InputError
from dibc_mpi.model.classifier import Wanted
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.fitted import FittedModel


def with_a_sparse_column(n):
    (data, truth), rng = shapes(n), np.random.default_rng(1)
    third = np.where(rng.random(n) < 0.7, np.nan, rng.normal(size=n))
    return np.column_stack([data, third]), truth


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("d", [2, 11])
def test_a_row_is_weighed_by_the_marginal_densities(d, diagonal):
    rng = np.random.default_rng(0)
    weight, mean = rng.dirichlet(np.ones(3)), rng.normal(size=(3, d))
    covariance = stats.wishart.rvs(d + 4, np.eye(d) / d, 3, rng) * (np.eye(d) if diagonal else 1)
    scaling = Scaling(rng.normal(size=d), rng.uniform(0.5, 2, d))
    posterior = Posterior(np.arange(3), weight[None], mean[None], covariance[None], scaling)
    names = tuple(map(str, range(d)))
    columns = Columns(names, False, Transform.for_columns("none", 5.0, names), tuple(range(d)))
    model = FittedModel(columns, posterior, ("",) * 3).predictor()
    rows = np.where(rng.random((60, d)) < 0.4, np.nan, rng.normal(size=(60, d)))
    rows[0] = np.nan
    out = model.predict(rows.copy(), partial=True, wanted=Wanted(probabilities=True))
    for row, label, doubt, chances, density in zip(
        rows, out.labels, out.uncertainty, out.probabilities, out.log_density, strict=True
    ):
        has = ~np.isnan(row)
        if not has.any():
            assert label == -1 and np.isnan(density)
            continue
        laws = map(stats.multivariate_normal, mean[:, has], covariance[:, has][:, :, has])
        logs = np.log(weight) + [law.logpdf(row[has]) for law in laws]
        np.testing.assert_allclose(chances, special.softmax(logs), atol=1e-4)
        assert doubt == pytest.approx(1 - special.softmax(logs).max(), abs=1e-4)
        assert density == pytest.approx(special.logsumexp(logs), abs=1e-4)


def test_every_row_is_labelled_counted_and_recut():
    data, truth = with_a_sparse_column(12_000)
    data[0] = np.nan
    model = fitted(data, missing="partial")
    assert model.labels_[0] == -1 and model.summary_["n_skipped"] == 1
    assert adjusted_rand_score(truth[1:], model.labels_[1:]) > 0.98
    assert model.summary_["cluster_sizes"] == np.bincount(model.labels_[1:]).tolist()
    assert any("lack some columns" in text for text in model.summary_["warnings"])
    np.testing.assert_array_equal(model.predict(data), model.labels_)
    assert model.recut(n_clusters=2).labels_[1:].min() == 0


def test_an_incomplete_row_keeps_its_known_class():
    data, truth = with_a_sparse_column(3000)
    known = np.where(np.arange(3000) < 200, truth, -1)
    liar = np.flatnonzero(np.isnan(data[:200, 2]))[0]
    known[liar] = (truth[liar] + 1) % 4
    model = fitted(data, known_labels=known, missing="partial", settings=QUICK)
    assert model.cluster_names_[model.labels_[liar]] == str(known[liar])


def test_a_value_that_is_wrong_is_not_taken_for_a_missing_one():
    data = np.exp(with_a_sparse_column(3000)[0] / 20)
    data[0, 0], data[1, 1] = -1, np.inf
    model = fitted(data, missing="partial", column_transform="log", settings=QUICK)
    assert np.flatnonzero(model.labels_ < 0).tolist() == [0, 1]


def test_too_few_complete_rows_are_refused():
    data = with_a_sparse_column(3000)[0]
    data[:, 2] = np.nan
    with pytest.raises(InputError, match=r"only 0 of 3,000 are\. Leave out the columns"):
        fitted(data, missing="partial")


@pytest.mark.parametrize("method", ["robust", "paper"])
def test_the_ranks_change_nothing(cli, tmp_path, method):
    settings = {"input": {"missing": "partial"}, "partition": {"subsets": 2}, "method": method}
    config = write_run(tmp_path, with_a_sparse_column(4000)[0], **settings, **QUICK)
    cli("check", config).succeeded()
    cli("run", config).succeeded()
    labels, clusters = read(tmp_path / "results"), summary_of(tmp_path / "results")["clusters"]
    assert labels.min() == 0
    launch("run", config, "--overwrite", ranks=4).succeeded()
    np.testing.assert_array_equal(read(tmp_path / "results"), labels)
    assert summary_of(tmp_path / "results")["clusters"] == clusters
