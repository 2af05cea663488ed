"""More clusters than the local samplers have Gaussians."""

import itertools
import json

import h5py
import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from support import fitted, launch, read, summary_of, write_run

from dibc_mpi import load
from dibc_mpi.cli import main
from dibc_mpi.density import growth
from dibc_mpi.density.growth import OverdensitySearch

CLUSTERS = 450


def scattered(count=CLUSTERS, n=20_000):
    """Unit Gaussians on a jittered grid in three columns."""
    rng = np.random.default_rng(0)
    centres = 14.0 * np.column_stack(np.unravel_index(range(count), (8, 8, 8)))
    truth = rng.integers(count, size=n)
    return (centres + rng.uniform(-2, 2, centres.shape))[truth] + rng.normal(size=(n, 3)), truth


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("many")
    assert main(["run", str(write_run(folder, scattered()[0], ["a", "b", "c"]))]) == 0
    return folder / "results"


def test_every_cluster_is_found_with_no_warning(results):
    summary = summary_of(results)
    assert summary["n_clusters"] == CLUSTERS > summary["max_clusters"] and not summary["warnings"]
    assert adjusted_rand_score(scattered()[1], read(results)) > 0.999
    assert summary["convergence"]["entropy"]["r_hat"] is None  # the draws are of one chain
    assert summary["credible_ball"]["upper"]["counts"] is None
    assert (results / "report.html").stat().st_size < 2_000_000


@pytest.mark.slow
def test_the_ranks_change_nothing(results, tmp_path):
    launch("run", results.parent / "config.yaml", "-o", tmp_path, ranks=3).succeeded()
    for name in "labels", "uncertainty":
        np.testing.assert_array_equal(read(tmp_path, name), read(results, name))


def test_nothing_has_a_column_for_each_cluster(cli, results, tmp_path):
    cli("predict", results, results.parent / "data.h5", "-o", tmp_path / "new.h5").succeeded()
    with h5py.File(tmp_path / "new.h5") as file:
        assert "probabilities" not in file
        np.testing.assert_array_equal(file["labels"], read(results))
        clusters, chances = file["likeliest/clusters"][:500], file["likeliest/probabilities"][:500]
    every = load(results).predict_proba(scattered()[0][:500])
    np.testing.assert_array_equal(clusters[:, 0], every.argmax(axis=1))
    np.testing.assert_allclose(chances, -np.sort(-every)[:, :6], atol=1e-6)
    exported = cli("export", tmp_path / "new.h5", "-o", tmp_path / "new.h5ad").succeeded()
    with h5py.File(tmp_path / "new.h5ad") as file:
        assert not file["obsm"].keys() and "no table of probabilities" in exported.err


def test_it_can_be_recut(cli, results, tmp_path):
    cli("recut", results, "-o", tmp_path, "--clusters", 250).succeeded()
    assert len(json.loads((tmp_path / "summary.json").read_text())["clusters"]) == 250
    assert len(set(zip(read(results), read(tmp_path), strict=True))) == CLUSTERS


@pytest.mark.slow
def test_a_field_with_more_overdensities_than_one_search_seeds():
    """They are so tight that one thin Gaussian can span two."""
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(41), [24_000] + [80] * 40)
    data = rng.uniform(0.1, 0.9, (41, 4))[truth] + rng.normal(0, 0.006, (len(truth), 4))
    data[truth == 0] = rng.random((24_000, 4))
    model = fitted(data)
    assert model.n_clusters_ in (40, 41) and adjusted_rand_score(truth, model.labels_) > 0.98


@pytest.mark.slow
def test_the_limit_on_gaussians_is_a_warning(monkeypatch):
    monkeypatch.setattr(growth, "MOST_COMPONENTS", 160)
    warnings = fitted(scattered(n=14_000)[0]).summary_["warnings"]
    assert any("reached its limit of 160" in text for text in warnings)


@pytest.mark.slow
def test_the_search_ends_where_each_seed_only_replaces_another(monkeypatch):
    """Any piece of a thin ring is compact, so there is always another to confirm."""
    seed, searches = OverdensitySearch._seed, itertools.count()

    def counted(*arguments):
        assert next(searches) < 15
        seed(*arguments)

    monkeypatch.setattr(OverdensitySearch, "_seed", counted)
    # Whether the first search confirms enough for more to follow would be up to chance.
    monkeypatch.setattr(OverdensitySearch, "_passing_shells", lambda own, _: own._chain.totals)
    rng = np.random.default_rng(0)
    ring, angle = rng.integers(3, size=9000), rng.uniform(0, 2 * np.pi, 9000)
    data = (1 + ring[:, None] / 10) * np.column_stack([np.cos(angle), np.sin(angle)])
    assert adjusted_rand_score(ring, fitted(data, 1).labels_) > 0.99
    assert next(searches) > 1
