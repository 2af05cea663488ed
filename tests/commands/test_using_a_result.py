"""predict, simulate, evaluate, export and convert."""

import json
import shutil

import h5py
import numpy as np
import pandas as pd
import pytest
from readers.forms import fcs_bytes
from sklearn.metrics import adjusted_rand_score
from support import QUICK, read, shapes, write_run

from dibc_mpi.commands import predict


@pytest.fixture
def prediction(cli, finished, tmp_path):
    cli("predict", finished, finished.parent / "test.h5", "-o", tmp_path / "p.h5").succeeded()
    return tmp_path / "p.h5"


def test_predicting_the_training_rows_in_pieces_gives_the_runs_labels(
    cli, finished, tmp_path, monkeypatch
):
    monkeypatch.setattr(predict, "_VALUES_A_PIECE", 8 * 5001)
    cli("predict", finished / "result.h5", finished.parent / "data.h5", "-o", tmp_path / "p.h5")
    np.testing.assert_array_equal(read(tmp_path / "p.h5"), read(finished))
    # A run adds float32 probabilities up by leaf first, and a prediction by cluster.
    ours, runs = read(tmp_path / "p.h5", "uncertainty"), read(finished, "uncertainty")
    np.testing.assert_allclose(ours, runs, atol=1e-6)
    np.testing.assert_allclose(read(tmp_path / "p.h5", "probabilities").sum(axis=1), 1, atol=1e-6)


def test_predict_finds_columns_by_name_or_else_by_position(cli, finished, prediction, tmp_path):
    rows = read(finished.parent / "test.h5", "data")
    pd.DataFrame({"extra": 1.5, "Y": rows[:, 1], "x": rows[:, 0]}).to_csv(tmp_path / "a.csv")
    np.save(tmp_path / "a.npy", rows)
    pd.DataFrame(rows, columns=["u", "v"]).to_parquet(tmp_path / "a.parquet")
    for arguments in ["a.csv"], ["a.npy"], ["a.parquet", "--columns", "u", "v"]:
        cli(
            "predict", finished, tmp_path / arguments[0], *arguments[1:], "-o", tmp_path / "q.h5"
        ).succeeded()
        np.testing.assert_array_equal(
            read(tmp_path / "q.h5", "log_density"), read(prediction, "log_density")
        )

    cli("predict", finished, tmp_path / "a.parquet", "-o", tmp_path / "q.h5").refused("'x'", "u")
    np.save(tmp_path / "wide.npy", np.hstack([rows, rows]))
    cli("predict", finished, tmp_path / "wide.npy", "-o", tmp_path / "q.h5").refused("4 column")


def test_predict_applies_the_stored_choice_of_columns_and_transform(cli, tmp_path):
    data = np.exp(shapes(1000)[0] / 10)
    table = np.column_stack([data[:, 1], np.sin(data[:, 0]), np.full(1000, 0.5), data[:, 0]])
    spec = {"columns": [3, 2, 0], "transform": "log"}
    cli("run", write_run(tmp_path, table, input=spec, **QUICK)).succeeded()
    cli("predict", tmp_path / "results", tmp_path / "data.h5", "-o", tmp_path / "p.h5").succeeded()
    np.testing.assert_array_equal(read(tmp_path / "p.h5"), read(tmp_path / "results"))


def test_predict_refuses_or_skips_bad_rows(cli, finished, tmp_path):
    np.save(tmp_path / "a.npy", [[6.5, 29.5], [np.nan, 1.5], [1.5e140, 2.5]])
    arguments = "predict", finished, tmp_path / "a.npy", "-o", tmp_path / "p.h5"
    cli(*arguments).refused("row 2 of a.npy")
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]
    cli(*arguments, "--set", "input.missing=skip").succeeded()
    assert (read(tmp_path / "p.h5") < 0).tolist() == [False, True, False]
    assert np.isfinite(read(tmp_path / "p.h5", "probabilities")[2]).all()


def test_simulated_rows_are_repeatable_and_carry_their_clusters(cli, finished, tmp_path):
    for name in "a.h5", "b.h5":
        cli("simulate", finished, "-n", "5e3", "--seed", 3, "-o", tmp_path / name).succeeded()
    np.testing.assert_array_equal(read(tmp_path / "a.h5", "data"), read(tmp_path / "b.h5", "data"))
    cli("predict", finished, tmp_path / "a.h5", "-o", tmp_path / "p.h5").succeeded()
    assert (read(tmp_path / "p.h5") == read(tmp_path / "a.h5")).mean() > 0.99


def test_evaluate_matches_clusters_to_classes_on_the_training_rows(
    cli, finished, prediction, tmp_path
):
    truth = read(finished.parent / "test.h5", "truth")
    scores = json.loads(
        cli("evaluate", prediction, "--truth", finished.parent / "test.h5", "--json").out
    )
    assert scores["ari"] == pytest.approx(adjusted_rand_score(truth, read(prediction)))
    assert scores["accuracy"] > 0.99

    swapped = np.array(["L", "triangle", "cross", ""])[truth]
    pd.DataFrame({"n": truth, "gate": swapped}).to_csv(tmp_path / "gates.csv", index=False)
    scores = json.loads(
        cli("evaluate", prediction, "--truth", f"{tmp_path}/gates.csv:gate", "--json").out
    )
    assert scores["ari"] > 0.99 and scores["accuracy"] == pytest.approx(1 / 3, abs=0.03)
    assert scores["n_scored"] == (truth < 3).sum()


def test_evaluate_takes_other_training_classes_and_names_surplus_clusters(
    cli, finished, prediction, tmp_path
):
    for name in "data", "test":
        np.save(tmp_path / name, np.minimum(read(finished.parent / f"{name}.h5", "truth"), 1))
    truth = "--truth", tmp_path / "test.npy"
    cli("evaluate", prediction, *truth).refused("--train-truth")
    table = (
        cli("evaluate", prediction, *truth, "--train-truth", tmp_path / "data.npy").succeeded().out
    )
    assert "unknown1" in table and "unknown2" in table and "unknown3" not in table
    cli("evaluate", finished, *truth).refused("6,000 labels", "24,000 rows")


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_export_traces_rows_to_files_and_keeps_names_as_text(cli, tmp_path, suffix):
    data, truth = shapes(1000)
    names = np.array(["=1+1", '<script>"a", b', "", ""])[truth]
    frame = pd.DataFrame(
        {"x": data[:, 0], "y": data[:, 1], "gate": np.where(np.arange(1000) % 9, "", names)}
    )
    frame.loc[5, "x"] = np.nan
    frame[:400].to_csv(tmp_path / "part1.csv", index=False)
    frame[400:].to_csv(tmp_path / "part2.csv", index=False)
    spec = {"path": "part*.csv", "known_labels": "gate", "missing": "skip"}
    cli("run", write_run(tmp_path, data, input=spec, **QUICK)).succeeded()
    cli("export", tmp_path / "results", "-o", tmp_path / f"labels.{suffix}").succeeded()

    table = getattr(pd, f"read_{suffix}")(tmp_path / f"labels.{suffix}")
    np.testing.assert_array_equal(table["label"], read(tmp_path / "results"))
    np.testing.assert_allclose(
        table["uncertainty"], read(tmp_path / "results", "uncertainty"), 1e-6
    )
    assert table["row"].tolist() == [*range(400), *range(600)]
    assert table["file"][400].endswith("part2.csv")
    formula = "'=1+1" if suffix == "csv" else "=1+1"
    assert set(table["name"].dropna()) - {""} == {formula, '<script>"a", b'}
    if suffix == "csv":
        cli("export", tmp_path / "results", "-o", tmp_path / "part1.csv").refused("also an input")


def test_convert_writes_a_matrix_with_its_columns(cli, tmp_path):
    (tmp_path / "a.csv").write_text("a;b;c\n1,5;2,5;7,25\n3,25;4,5;1,75\n")
    arguments = "convert", tmp_path / "a.csv", "-o", tmp_path / "a.h5"
    assert "Columns used: c, a" in cli(*arguments, "--columns", "c", "a").succeeded().out
    assert read(tmp_path / "a.h5", "data").tolist() == [[7.25, 1.5], [1.75, 3.25]]
    cli(*arguments, "--set", "input.transform=log").refused("would have no effect")


def test_what_is_not_a_result_or_would_destroy_one_is_refused(cli, finished, tmp_path):
    data, out = finished.parent / "data.h5", tmp_path / "out.h5"
    cli("simulate", tmp_path, "-n", 5, "-o", out).refused("does not exist")
    cli("simulate", data, "-n", 5, "-o", out).refused("not a result")
    cli("simulate", finished, "-n", 0, "-o", out).refused("from 1 up")
    cli("export", finished, "-o", tmp_path / "a.xlsx").refused(".csv or .parquet")
    copy = shutil.copy(finished / "result.h5", tmp_path)
    cli("predict", finished, data, "-o", copy).refused("a run's result")
    cli("convert", data, "-o", copy).refused("a run's result")
    with h5py.File(copy, "a") as file:
        file.attrs["format_version"] += 1
    cli("report", copy).refused("later release")
    (tmp_path / "result.h5").write_bytes((finished / "result.h5").read_bytes()[:5000])
    cli("report", tmp_path).refused("damaged")


def test_predict_compensates_an_fcs_file_whatever_its_suffix(cli, tmp_path):
    events = shapes(1500)[0] @ [[1, 0.6], [0, 1]]
    content = fcs_bytes(events, ["A", "B"], keywords={"$SPILLOVER": "2,A,B,1,0.6,0,1"})
    (tmp_path / "tube.B08").write_bytes(content)
    config = write_run(tmp_path, events, input={"path": "tube.B08", "compensate": True}, **QUICK)
    cli("run", config).succeeded()
    cli("predict", tmp_path / "results", tmp_path / "tube.B08", "-o", tmp_path / "p.h5").succeeded()
    np.testing.assert_array_equal(read(tmp_path / "p.h5"), read(tmp_path / "results"))
