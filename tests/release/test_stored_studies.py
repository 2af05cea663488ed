"""The third release's errors, names, comparison and alignment open whole, and serve commands."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from support import REPOSITORY, read, summary_of

import dibc_mpi


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A copy of the released files, as the working folder."""
    shutil.copytree(REPOSITORY / "tests/release/v3", tmp_path / "released")
    monkeypatch.chdir(tmp_path / "released")
    return tmp_path / "released"


def datasets(path):
    with h5py.File(path, "r") as file:
        names = []
        file.visit(names.append)
        return {name: file[name][()] for name in names if isinstance(file[name], h5py.Dataset)}


def names_of_rows(path):
    return [name.decode() for name in read(path, "cluster_names")[read(path)]]


def kinds(*paths):
    return pd.concat(map(pd.read_csv, paths))["kind"].tolist()


def tubes(folder):
    return sorted(folder.glob("tubes/*.csv"))


def assert_predicts_alike(new, old):
    assert datasets(old).keys() <= datasets(new).keys()
    for name in "labels", "probabilities", "log_density":
        np.testing.assert_allclose(read(new, name), read(old, name), 1e-5, 1e-3)


@pytest.mark.parametrize("result", ["errors", "study", "named"])
def test_a_result_opens_whole(result, folder):
    model = dibc_mpi.load(result)
    assert model.summary_ == summary_of(folder / result)
    np.testing.assert_array_equal(model.labels_, read(result))
    model.save("again")
    saved = datasets("again/result.h5")
    for name, values in datasets(f"{result}/result.h5").items():
        if name not in ("summary", "config"):
            np.testing.assert_array_equal(saved[name], values, err_msg=name)


@pytest.mark.parametrize("result", ["errors", "study", "named"])
def test_a_result_serves_every_command(cli, result, folder):
    cli("report", result).succeeded()
    assert "<canvas" in (folder / result / "report.html").read_text()
    cli("simulate", result, "-n", 50, "-o", "simulated.h5").succeeded()
    assert len(read("simulated.h5", "data")) == 50
    cli("export", result, "-o", "labels.csv").succeeded()
    np.testing.assert_array_equal(pd.read_csv("labels.csv")["label"], read(result))
    truth = kinds("measured.csv") if result == "errors" else kinds(*tubes(folder))
    pd.DataFrame({"kind": truth}).to_csv("truth.csv", index=False)
    scores = cli("evaluate", result, "--truth", "truth.csv:kind", "--json").succeeded().out
    assert json.loads(scores)["ari"] == summary_of(folder / result)["metrics"]["ari"]
    cli("recut", result, "-o", "coarse", "--clusters", 2).succeeded()
    assert set(read("coarse")) == {0, 1}


@pytest.mark.parametrize("result", ["errors", "study"])
def test_a_resolved_configuration_runs_as_written(cli, result):
    cli("run", f"{result}.resolved.yaml", "--set", "output=new").succeeded()
    assert datasets(f"{result}/result.h5").keys() <= datasets("new/result.h5").keys()
    assert adjusted_rand_score(read("new"), read(result)) > 0.95


def test_a_fit_with_errors_predicts_with_them_and_keeps_its_identifiers(cli):
    cli("predict", "errors", "measured.csv", "-o", "new.h5").succeeded()
    assert_predicts_alike("new.h5", "errors-prediction.h5")
    exact = "--set", "input.errors=null"
    cli("predict", "errors", "measured.csv", "-o", "exact.h5", *exact).succeeded()
    assert np.abs(read("exact.h5", "log_density") - read("new.h5", "log_density")).max() > 1
    for stored in "errors", "errors-prediction.h5":
        cli("export", stored, "-o", "labels.csv").succeeded()
        identifiers = pd.read_csv("labels.csv")["source_id"]
        assert identifiers.tolist() == list(range(2**60, 2**60 + 600))


@pytest.mark.parametrize("configuration", ["yaml", "resolved.yaml"])
@pytest.mark.parametrize("stage", ["sampling", "refinement"])
def test_a_checkpoint_with_errors_finishes(cli, stage, configuration):
    output = f"errors-{stage}"
    log = cli("run", f"errors.{configuration}", "--set", f"output={output}").succeeded().err
    assert "Resuming" in log and "damaged" not in log
    now, then = (read(each, "diagnostics/log_likelihood") for each in (output, "errors"))
    np.testing.assert_allclose(now[:2, :20], then[:2, :20], rtol=1e-9)
    assert adjusted_rand_score(read(output), read("errors")) > 0.95


def test_stored_names_reach_exports_and_another_level(cli, folder):
    cli("export", "named", "-o", "labels.csv").succeeded()
    exported = pd.read_csv("labels.csv")
    assert exported["name"].tolist() == kinds(*tubes(folder))
    assert (exported["patient"] + "_" + exported["condition"]).equals(exported["sample"])
    cli("recut", "named", "-o", "same", "--clusters", 3).succeeded()
    assert names_of_rows("same") == names_of_rows("named")


def test_a_stored_study_is_named_as_it_was(cli):
    cli("name", "study", "-o", "new", "--table", "markers.csv").succeeded()
    assert names_of_rows("new") == names_of_rows("named")
    then = pd.read_csv("named/samples.csv")
    pd.testing.assert_frame_equal(pd.read_csv("new/samples.csv")[then.columns], then)


def test_a_stored_comparison_is_drawn_again(cli, folder):
    def report():
        cli("report", "named").succeeded()
        return (folder / "named/report.html").read_text()

    stored = report()
    (folder / "named/comparison.json").unlink()
    assert "paired by patient" in stored and "paired by patient" not in report()


def test_a_stored_comparison_is_replaced_by_one_with_its_findings(cli):
    key = ["name", "feature"]
    then = pd.read_csv("named/comparison.csv", index_col=key)
    cli("compare", "named", "--by", "condition", "--paired", "patient").succeeded()
    now = pd.read_csv("named/comparison.csv", index_col=key)
    assert set(then.columns) <= set(now.columns)
    np.testing.assert_allclose(now.loc[then.index, "effect"], then["effect"], atol=1e-6)
    assert (now.loc[[("B", "pS6"), ("NK", "share")], "fdr"] < 0.05).all()


def test_a_stored_template_aligns_a_new_sample(cli):
    cli("predict", "named", "later.csv", "-o", "new.h5").succeeded()
    assert_predicts_alike("new.h5", "named-prediction.h5")
    assert names_of_rows("new.h5") == kinds("later.csv")
    cli("export", "named-prediction.h5", "-o", "labels.csv").succeeded()
    assert pd.read_csv("labels.csv")["name"].tolist() == kinds("later.csv")
