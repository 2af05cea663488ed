"""What each release wrote opens whole, and what it stored is still stored."""

import json
import pickle
import shutil

import h5py
import numpy as np
import pytest
import yaml
from release.removed import REMOVED_KEYS
from sklearn.metrics import adjusted_rand_score
from support import REPOSITORY, read, summary_of

import dibc_mpi

RELEASED = REPOSITORY / "tests/release"
RUNS = {"v1": ["robust", "paper"]} | dict.fromkeys(("v2", "v3"), ("robust", "paper", "aligned"))
each_release = pytest.mark.parametrize("release", RUNS)
each_run = pytest.mark.parametrize(
    ("release", "method"), [(release, run) for release, runs in RUNS.items() for run in runs]
)


@pytest.fixture(autouse=True)
def study(release, tmp_path, monkeypatch):
    """A copy of the released files, as the working folder."""
    shutil.copytree(RELEASED / release, tmp_path / "study")
    monkeypatch.chdir(tmp_path / "study")
    return tmp_path / "study"


def rows():
    return np.loadtxt("rows.csv", delimiter=",", skiprows=1, usecols=range(3))


def released_score():
    return f"ARI {json.loads(read('robust', 'summary'))['metrics']['ari']:.4f}"


def stored_names(path):
    """Every group, dataset and attribute, with each dataset's kind and number of axes."""
    names = set()

    def note(name, node):
        form = (node.dtype.kind, node.ndim) if isinstance(node, h5py.Dataset) else None
        names.update({(name, form), *((name, key) for key in node.attrs)})

    with h5py.File(path, "r") as file:
        note("/", file)
        file.visititems(note)
    return names


def leaves(tree, path=""):
    """{dotted key: value}; a list of records counts as its first."""
    if isinstance(tree, list) and tree and isinstance(tree[0], dict):
        tree = tree[0]
    if not isinstance(tree, dict) or path.endswith("n_clusters_posterior."):
        return {path: tree}
    return {k: v for key in tree for k, v in leaves(tree[key], f"{path}{key}.").items()}


@each_run
def test_a_result_opens_whole(method, study):
    model = dibc_mpi.load(method)
    assert model.summary_ == summary_of(study / method)
    np.testing.assert_array_equal(model.labels_, read(method))
    np.testing.assert_array_equal(model.uncertainty_, read(method, "uncertainty"))
    model.save("again")
    with h5py.File(f"{method}/result.h5") as old, h5py.File("again/result.h5") as new:
        for name, form in stored_names(f"{method}/result.h5"):
            if isinstance(form, tuple) and name not in ("summary", "config"):
                np.testing.assert_array_equal(new[name][()], old[name][()], err_msg=name)


@each_run
def test_a_result_serves_every_command(cli, method, study):
    cli("report", method).succeeded()
    cli("simulate", method, "-n", 50, "-o", "simulated.h5").succeeded()
    cli("export", method, "-o", "labels.csv").succeeded()
    scores = cli("evaluate", method, "--truth", "rows.csv:kind", "--json").succeeded().out
    assert json.loads(scores)["ari"] == summary_of(study / method)["metrics"]["ari"]
    assert read("simulated.h5", "data").shape == (50, 3)
    assert "<canvas" in (study / method / "report.html").read_text()
    exported = np.loadtxt("labels.csv", delimiter=",", skiprows=1, usecols=1)
    np.testing.assert_array_equal(exported, read(method))


@each_release
def test_a_result_predicts_as_it_did_and_its_prediction_opens(cli):
    cli("predict", "robust", "rows.csv", "-o", "new.h5").succeeded()
    assert stored_names("prediction.h5") <= stored_names("new.h5")
    for name in "labels", "probabilities", "log_density":
        np.testing.assert_allclose(read("new.h5", name), read("prediction.h5", name), 1e-5, 1e-3)
    cli("export", "prediction.h5", "-o", "labels.csv").succeeded()
    assert released_score() in cli("evaluate", "prediction.h5", "--truth", "rows.csv:kind").out


@pytest.mark.parametrize("release", ["v2", "v3"])
@pytest.mark.parametrize("method", ["robust", "aligned"])
def test_a_stored_tree_is_recut_and_a_stored_template_aligns(cli, method):
    cli("recut", method, "-o", "same", "--resolution", 1).succeeded()
    np.testing.assert_array_equal(read("same"), read(method))
    cli("recut", method, "-o", "coarse", "--clusters", 2).succeeded()
    assert set(read("coarse")) == {0, 1}
    cli("predict", method, "rows.csv", "-o", "new.h5").succeeded()
    assert (read("new.h5") == read(method)).mean() > 0.995


@each_release
def test_converted_data_opens_and_is_still_written_alike(cli):
    cli("convert", "rows.csv", "-o", "new.h5", "--set", "input.truth=kind").succeeded()
    assert stored_names("converted.h5") <= stored_names("new.h5")
    cli("predict", "robust", "converted.h5", "-o", "predicted.h5").succeeded()
    np.testing.assert_array_equal(read("predicted.h5"), read("prediction.h5"))
    assert released_score() in cli("evaluate", "robust", "--truth", "converted.h5").out


@each_release
def test_a_pickled_estimator_opens_whole(study):
    model, then = pickle.loads((study / "estimator.pickle").read_bytes()), np.load("estimator.npz")
    assert isinstance(model, dibc_mpi.DIBC) and model.resolution == 1.5
    np.testing.assert_array_equal(model.labels_, then["labels"])
    np.testing.assert_allclose(model.score_samples(rows()), then["density"], 1e-5, 1e-3)
    assert adjusted_rand_score(model.fit_predict(rows()), then["labels"]) > 0.95


@each_run
def test_a_resolved_configuration_runs_as_written_and_every_name_is_still_stored(
    cli, method, study
):
    cli("run", f"{method}.resolved.yaml", "--set", "output=new").succeeded()
    assert stored_names(f"{method}/result.h5") <= stored_names("new/result.h5")
    assert leaves(summary_of(study / method)).keys() <= leaves(summary_of(study / "new")).keys()
    written, obeyed = (
        leaves(yaml.safe_load((study / name).read_text()))
        for name in (f"{method}.resolved.yaml", "new/config.yaml")
    )
    changed = {key for key in written if obeyed.get(key, "gone") != written[key]}
    assert changed == {"input.path.", "output.", *(f"{key}." for key in REMOVED_KEYS)}


@pytest.mark.parametrize("configuration", ["yaml", "resolved.yaml"])
@pytest.mark.parametrize("stage", ["sampling", "refinement"])
@each_run
def test_a_checkpoint_finishes_under_todays_method(cli, method, stage, configuration, study):
    output = f"{method}-{stage}"
    log = cli("run", f"{method}.{configuration}", "--set", f"output={output}").succeeded().err
    assert "Resuming" in log and "damaged" not in log
    for key in "seed", "n_subsets":
        assert summary_of(study / output)[key] == summary_of(study / method)[key]
    assert adjusted_rand_score(read(output), read(method)) > 0.8
    if method == "paper":  # which has not changed, so its chains are kept
        now, then = (read(each, "diagnostics/log_likelihood")[0] for each in (output, method))
        np.testing.assert_allclose(now[:20] - now[0], then[:20] - then[0], atol=1e-9)
