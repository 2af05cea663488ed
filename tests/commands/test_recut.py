"""Other levels of a result's tree."""

import pickle
import shutil

import numpy as np
import pytest
from sklearn.metrics import adjusted_rand_score
from support import QUICK, REPOSITORY, fitted, read, shapes, summary_of, write_run

import dibc_mpi
from dibc_mpi import InputError
from dibc_mpi.clusters.hierarchy import ROW_PROBABILITIES

DATA, TRUTH = shapes(6000)


@pytest.fixture(scope="module")
def model():
    return fitted(DATA, settings=QUICK)


@pytest.mark.parametrize("clusters", [1, 2, 4, 6])
def test_a_recut_is_the_fit_at_that_level(model, clusters):
    cut, direct = (
        model.recut(n_clusters=clusters),
        fitted(DATA, n_clusters=clusters, settings=QUICK),
    )
    assert cut.n_clusters_ == direct.n_clusters_ == len(np.unique(cut.labels_)) == clusters
    assert cut.summary_["cluster_sizes"] == sorted(np.bincount(cut.labels_), reverse=True)
    assert adjusted_rand_score(direct.labels_, cut.labels_) > 0.995
    assert (cut.predict(DATA) == cut.labels_).mean() > 0.998
    same = cut.labels_ == direct.labels_  # a tie may go either way, to a cluster that is less sure
    assert same.mean() > 0.999
    # A recut knows only each row's likeliest leaves, and those to the digits of a float16.
    unlisted = 1 - model._rows[ROW_PROBABILITIES].astype(float).sum(axis=1)
    assert (np.abs(cut.uncertainty_ - direct.uncertainty_) < unlisted + 0.002)[same].all()
    assert cut.summary_.keys() == direct.summary_.keys()
    assert sum(each["weight"]["mean"] for each in cut.summary_["clusters"]) == pytest.approx(1)
    assert model.n_clusters_ == 4


def test_a_higher_resolution_never_gives_fewer_clusters(model):
    revived = pickle.loads(pickle.dumps(model))
    found = [revived.recut(resolution=r).n_clusters_ for r in np.geomspace(0.01, 100, 17)]
    assert found == sorted(found) and (found[0], found[8]) == (1, 4) and found[-1] > 4


def test_the_command_writes_a_whole_result_that_can_be_cut_again(cli, finished, tmp_path):
    cli("recut", finished, "-o", tmp_path / "two", "--clusters", 2).succeeded()
    assert {"report.html", "config.yaml"} <= {path.name for path in (tmp_path / "two").iterdir()}
    assert 0.2 < summary_of(tmp_path / "two")["metrics"]["ari"] < 0.6
    assert set(read(tmp_path / "two", "sample/labels")) == {0, 1}
    cli("recut", tmp_path / "two", "-o", tmp_path / "back", "--resolution", 1).succeeded()
    assert (read(tmp_path / "back") == read(finished)).mean() > 0.999
    assert dibc_mpi.load(tmp_path / "two").n_clusters_ == 2
    cli("recut", finished, "-o", tmp_path / "two", "--clusters", 3).refused("--overwrite")


def test_a_recut_needs_no_input_and_keeps_skipped_and_known_rows(cli, tmp_path):
    data, known = DATA.copy(), np.where((np.arange(6000) < 200) & (TRUTH < 2), TRUTH, -1)
    data[-1] = np.nan
    roles = {"missing": "skip", "truth": "/truth", "known_labels": "/known"}
    extra = {"truth": TRUTH, "known": known}
    cli("run", write_run(tmp_path, data, extra=extra, input=roles, **QUICK)).succeeded()
    (tmp_path / "data.h5").unlink()
    old, new = tmp_path / "results", tmp_path / "new"
    assert "no scores" in cli("recut", old, "-o", new, "--clusters", 2).succeeded().err
    cut = dibc_mpi.load(new)
    assert cut.labels_[-1] == -1 and np.isnan(cut.uncertainty_[-1])
    assert (cut.cluster_names_[cut.labels_[known >= 0]] == known[known >= 0].astype(str)).all()
    cli("recut", old, "-o", tmp_path / "one", "--clusters", 1).refused("never join")


def test_what_cannot_be_recut_is_refused(cli, finished, model, tmp_path):
    shutil.copytree(REPOSITORY / "tests/release/v1/robust", tmp_path / "old")
    new = "-o", tmp_path / "new"
    cli("recut", tmp_path / "old", *new, "--clusters", 2).refused("first release", "Run the fit")
    cli("recut", finished, *new, "--clusters", 5000).refused("no level of 5000", "Ask for 1 to")
    cli("recut", finished, *new, "--resolution", "nan").refused("linking.resolution")
    cli("recut", finished, *new).refused("--clusters")
    cli("recut", finished, "-o", finished, "--clusters", 2, "--overwrite").refused("also an input")
    assert not (tmp_path / "new").exists()
    with pytest.raises(InputError, match="linking was off"):
        fitted(DATA, method="paper", settings=QUICK).recut(n_clusters=2)
    with pytest.raises(InputError, match="either n_clusters or resolution"):
        model.recut()
