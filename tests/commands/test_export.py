"""Exports with the measurements, read back by flowio, anndata and pandas."""

import os
import shutil

import anndata
import flowio
import h5py
import numpy as np
import pandas as pd
import pytest
from readers.forms import fcs_bytes
from support import QUICK, REPOSITORY, fitted, read, shapes, write_run

import dibc_mpi
from dibc_mpi.cli import main
from dibc_mpi.results.exports.fcs import Original, write_copy

DATA, TRUTH = shapes(1500)
EVENTS = np.column_stack([DATA, np.arange(1500)]).astype("<f4")
EVENTS[[3, 900], :2] = np.nan
PARTS = {"=a.fcs": slice(0, 600), "b.fcs": slice(600, 600), "c.LMD": slice(600, 1500)}
KEYWORDS = {"$P1S": "-CD3", "$P2S": "label", "Patient Note": "é||x", "$SPILLOVER": "1,FL1,1"}
MOVED = {"par", "begindata", "enddata", "nextdata"}


def write_study(folder):
    for name, rows in PARTS.items():
        content = fcs_bytes(EVENTS[rows], ["FL1", "FL2", "Time"], keywords=KEYWORDS)
        (folder / name).write_bytes(content)
    known = np.where(np.arange(1500) % 50 == 0, np.array(["T|cell", "", "", ""])[TRUTH], "")
    pd.DataFrame({"n": TRUTH, "gate": known}).to_csv(folder / "gates.csv", index=False)
    spec = {"path": list(PARTS), "missing": "skip", "known_labels": "gates.csv:gate"}
    spec |= {"transform": "asinh", "cofactor": 100}
    assert main(["run", str(write_run(folder, DATA, input=spec, **QUICK))]) == 0
    return folder / "results"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return write_study(tmp_path_factory.mktemp("study"))


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr("dibc_mpi.tables.ranges.BLOCK_VALUES", 1000)


def events_of(data):
    return np.reshape(data.events, (-1, data.channel_count))


def test_fcs_copies_keep_events_and_keywords_and_add_the_labels(cli, results, tmp_path):
    for _ in range(2):  # an export may replace an earlier one
        cli("export", results, "--fcs", tmp_path).succeeded()
    labels, doubt = read(results), read(results, "uncertainty")
    assert labels[3] == labels[900] == -1
    for name in "=a.fcs", "c.LMD":
        old, new = (flowio.FlowData(folder / name) for folder in (results.parent, tmp_path))
        assert new.pnn_labels == [*old.pnn_labels, "dibc_label", "dibc_uncertainty"]
        assert {key for key in old.text if new.text[key] != old.text[key]} <= MOVED
        expected = np.column_stack([EVENTS, labels, np.nan_to_num(doubt, nan=1)])[PARTS[name]]
        np.testing.assert_array_equal(events_of(new), expected)
        assert "T%7Ccell" in new.text.values()
        assert b"|Patient Note|" in (tmp_path / name).read_bytes()
    assert Original.open(tmp_path / "b.fcs", None).rows == 0


@pytest.mark.parametrize("version", ["2.0", "3.1"])
@pytest.mark.parametrize("types", ["u1,u1", ">u2,>u2", "<u4,<u4", ">u2,>u4", ">f4,>f4", "<f8,<f8"])
def test_a_copy_has_the_type_and_byte_order_of_its_original(tmp_path, types, version):
    events = np.array([(1, 200), (7, 9), (3, 0)], types)
    keywords = {"$P1E": "4,1", "$P2S": "dibc_label", "$P3G": "left over"}
    (tmp_path / "a.fcs").write_bytes(fcs_bytes(events, ["A", "B"], version, keywords))
    labelled = np.array([299, -1, 0]), np.array([0.25, np.nan, 0.0])
    original = Original.open(tmp_path / "a.fcs", None)
    write_copy(tmp_path / "b.fcs", original, [""] * 300, lambda *_: labelled)

    old, new = (flowio.FlowData(tmp_path / name) for name in ("a.fcs", "b.fcs"))
    skipped = -1 if "f" in types else 511
    assert new.text["dibc_skipped_label"] == str(skipped) and new.version == version
    assert new.pnn_labels[2] == "dibc_label_2"
    np.testing.assert_array_equal(new.as_array()[:, :2], old.as_array())
    assert new.as_array()[:, 2:].tolist() == [[299, 0.25], [skipped, 1], [0, 0]]


def test_a_copy_keeps_the_supplemental_text_and_the_analysis(tmp_path):
    more, analysis = b"|$P2S|CD4|", b"|GATE|R1|"
    end = len(fcs_bytes(EVENTS[:2, :2], ["A", "B"]))
    places = {"$BEGINSTEXT": end, "$ENDSTEXT": end + 9}
    places |= {"$BEGINANALYSIS": end + 10, "$ENDANALYSIS": end + 18}
    content = fcs_bytes(EVENTS[:2, :2], ["A", "B"], keywords=places) + more + analysis
    (tmp_path / "a.fcs").write_bytes(content)
    original = Original.open(tmp_path / "a.fcs", None)
    write_copy(tmp_path / "b.fcs", original, [""], lambda *_: (np.zeros(2), np.zeros(2)))
    assert flowio.FlowData(tmp_path / "b.fcs").analysis == {"gate": "R1"}
    assert Original.open(tmp_path / "b.fcs", None).channels[1].marker == "CD4"


def test_files_of_one_name_keep_their_folders(cli, tmp_path):
    for day, rows in ("day1", DATA[:700]), ("day2", DATA[700:]):
        (tmp_path / day).mkdir()
        (tmp_path / day / "tube.fcs").write_bytes(fcs_bytes(rows, ["A", "B"]))
    cli("run", write_run(tmp_path, DATA, input={"path": "day*/tube.fcs"}, **QUICK)).succeeded()
    cli("export", tmp_path / "results", "--fcs", tmp_path).refused("also an input")
    cli("export", tmp_path / "results", "--fcs", tmp_path / "out").succeeded()
    second = events_of(flowio.FlowData(tmp_path / "out/day2/tube.fcs"))
    np.testing.assert_array_equal(second[:, 2], read(tmp_path / "results")[700:])


@pytest.mark.filterwarnings("error::anndata.OldFormatWarning")
def test_h5ad_has_the_data_labels_probabilities_and_samples(cli, results, tmp_path):
    cli("export", results, "-o", tmp_path / "cells.h5ad").succeeded()
    cells, labels = anndata.read_h5ad(tmp_path / "cells.h5ad"), read(results)
    np.testing.assert_array_equal(cells.X, EVENTS[:, :2])
    np.testing.assert_allclose(cells.layers["transformed"], np.arcsinh(cells.X / 100))
    assert list(cells.var_names) == ["-CD3", "label"] and list(cells.var["channel"]) == [
        "FL1",
        "FL2",
    ]
    np.testing.assert_array_equal(cells.obs["label"], labels)
    np.testing.assert_array_equal(cells.obs["cluster"].cat.codes, labels)
    assert list(cells.obs["sample"]) == ["=a.fcs"] * 600 + ["c.LMD"] * 900

    model, chances = dibc_mpi.load(results), cells.obsm["probabilities"]
    named = (model.cluster_names_[labels] != "") & (labels >= 0)
    np.testing.assert_array_equal(cells.obs["name"] == "T|cell", named)
    assert np.isnan(chances[labels < 0]).all()
    np.testing.assert_allclose(chances[labels >= 0].sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(chances.argmax(axis=1)[labels >= 0], labels[labels >= 0])
    unknown = np.arange(1500) % 50 > 0
    np.testing.assert_allclose(chances[unknown], model.predict_proba(cells)[unknown], atol=1e-5)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_tables_take_the_measurements_and_keep_names_as_text(cli, results, tmp_path, suffix):
    cli("export", results, "-o", tmp_path / f"a.{suffix}", "--measurements").succeeded()
    table, lead = getattr(pd, f"read_{suffix}")(tmp_path / f"a.{suffix}"), "'" * (suffix == "csv")
    np.testing.assert_allclose(table[[f"{lead}-CD3", "label_2"]], EVENTS[:, :2], 1e-12)
    np.testing.assert_array_equal(table["label"], read(results))
    assert table["sample"][0] == f"{lead}=a.fcs"


def test_an_export_never_replaces_an_input_or_a_file_of_the_users(cli, results, tmp_path):
    study = results.parent
    before = {path: path.read_bytes() for path in study.iterdir() if path.is_file()}
    (tmp_path / "link").symlink_to(study)
    for folder in study, tmp_path / "link":
        cli("export", results, "--fcs", folder).refused("also an input")
        cli("export", results, "-o", folder / "gates.csv").refused("also an input")
    shutil.copy(study / "c.LMD", tmp_path)
    cli("export", results, "--fcs", tmp_path, "-o", tmp_path / "a.csv").refused("no earlier export")
    assert {path.name for path in tmp_path.iterdir()} == {"link", "c.LMD"}
    assert before == {path: path.read_bytes() for path in study.iterdir() if path.is_file()}


def test_an_input_that_has_changed_is_refused_also_after_a_recut_or_a_save(cli, tmp_path):
    results, out = write_study(tmp_path), tmp_path / "out"
    cli("recut", results, "-o", tmp_path / "cut", "--clusters", 2).succeeded()
    dibc_mpi.load(results).save(tmp_path / "saved")
    (tmp_path / "gates.csv").unlink()
    cli("export", results, "-o", tmp_path / "a.h5ad").succeeded()

    swapped = fcs_bytes(EVENTS[600:][::-1], ["FL1", "FL2", "Time"], keywords=KEYWORDS)
    (tmp_path / "c.LMD").write_bytes(swapped)
    for result in results, tmp_path / "cut", tmp_path / "saved":
        for how in ["--fcs", out], ["-o", out / "a.h5ad"], ["-o", out / "a.csv", "--measurements"]:
            cli("export", result, *how).refused("c.LMD has changed", "dibc predict")
    (tmp_path / "=a.fcs").unlink()
    cli("export", results, "--fcs", out).refused("=a.fcs is gone")
    assert not list(out.iterdir())
    cli("export", results, "-o", out / "labels.csv").succeeded()


def test_a_prediction_exports_the_files_that_it_labelled(cli, results, tmp_path):
    (tmp_path / "new.fcs").write_bytes(fcs_bytes(EVENTS[:50, ::-1], ["Time", "FL2", "FL1"]))
    prediction, both = tmp_path / "p.h5", ("-o", tmp_path / "a.h5ad", "--fcs", tmp_path / "out")
    cli("predict", results, tmp_path / "new.fcs", "-o", prediction).succeeded()
    cli("export", prediction, *both).succeeded()
    cells, copy = anndata.read_h5ad(tmp_path / "a.h5ad"), flowio.FlowData(tmp_path / "out/new.fcs")
    np.testing.assert_array_equal(cells.X, EVENTS[:50, :2])
    np.testing.assert_array_equal(cells.obsm["probabilities"], read(prediction, "probabilities"))
    np.testing.assert_array_equal(events_of(copy)[:, 3], read(prediction))
    (tmp_path / "new.fcs").write_bytes(fcs_bytes(EVENTS[50:100], ["FL1", "FL2", "Time"]))
    cli("export", prediction, *both).refused("new.fcs has changed")


def test_a_result_of_the_first_release_is_checked_by_its_rows(cli, tmp_path, monkeypatch):
    shutil.copytree(REPOSITORY / "tests/release/v1", tmp_path / "v1")
    monkeypatch.chdir(tmp_path / "v1")
    with h5py.File("paper/result.h5", "a") as file:
        file["source/files"][0] = str(tmp_path / "v1/rows.csv")
    assert "no checksums" in cli("export", "paper", "-o", "a.h5ad").succeeded().err
    np.testing.assert_array_equal(anndata.read_h5ad("a.h5ad").obs["label"], read("paper"))
    pd.read_csv("rows.csv")[1:].to_csv("rows.csv", index=False)
    cli("export", "paper", "-o", "a.h5ad").refused("has changed", "1,199 rows")


def test_labels_that_were_named_with_their_file_are_not_taken_for_measurements(cli, tmp_path):
    pd.DataFrame({"n": TRUTH * 1000, "x": DATA[:, 0], "y": DATA[:, 1]}).to_parquet(
        tmp_path / "a.parquet"
    )
    spec = {"path": "a.parquet", "truth": "a.parquet:n"}
    cli("run", write_run(tmp_path, DATA, input=spec, **QUICK)).succeeded()
    cli("export", tmp_path / "results", "-o", tmp_path / "a.h5ad").succeeded()
    np.testing.assert_array_equal(anndata.read_h5ad(tmp_path / "a.h5ad").X, DATA)


def test_a_file_name_that_is_not_utf8_is_found_again(cli, tmp_path):
    names = "a.fcs", os.fsdecode(b"caf\xe9.fcs")
    for name, rows in zip(names, np.split(DATA, 2), strict=True):
        (tmp_path / name).write_bytes(fcs_bytes(rows, ["A", "B"]))
    cli("run", write_run(tmp_path, DATA, input={"path": "*.fcs"}, **QUICK)).succeeded()
    both = "-o", tmp_path / "a.h5ad", "--fcs", tmp_path / "out"
    cli("export", tmp_path / "results", *both).succeeded()
    assert set(os.listdir(tmp_path / "out")) == set(names)
    assert anndata.read_h5ad(tmp_path / "a.h5ad").obs["sample"].iloc[-1].startswith("caf")


def test_what_cannot_be_exported_is_refused(cli, tmp_path):
    cli("run", write_run(tmp_path, DATA, **QUICK)).succeeded()
    results, out = tmp_path / "results", tmp_path / "out"
    cli("export", results).refused("-o FILE", "--fcs DIR")
    cli("export", results, "--fcs", out, "--measurements").refused("Name one with -o")
    cli("export", results, "-o", tmp_path / "a.fcs").refused("--fcs DIR")
    cli("export", results, "--fcs", out).refused("data.h5 is not one")
    fitted(DATA, settings=QUICK).save(tmp_path / "python")
    cli("export", tmp_path / "python", "-o", tmp_path / "a.h5ad").refused("fitted in Python")
    assert not out.exists()
