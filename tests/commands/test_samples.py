"""A study's table of samples, from a run and from a recut."""

import shutil

import numpy as np
import pandas as pd
import pytest
from readers.forms import fcs_bytes
from support import QUICK, launch, read, shapes, summary_of, write_run

from dibc_mpi.commands import job

DATA = shapes(3000)[0]
NAMES = np.array(["=SUM(A1)", "@b", 'c, "é"'])


def table_of(results):
    return pd.read_csv(results / "samples.csv", float_precision="round_trip")


def assert_describes(results, sample, values):
    """`sample` is each row's name as samples.csv should have it."""
    table, labels = table_of(results).set_index(["sample", "cluster"]), read(results)
    kept = (labels >= 0) & (sample != "")
    groups = pd.DataFrame(values[kept]).groupby([sample[kept], labels[kept]])
    assert table["count"][table["count"] > 0].to_dict() == groups.size().to_dict()
    np.testing.assert_array_equal(
        table.filter(like="median_"), groups.median().reindex(table.index)
    )
    np.testing.assert_allclose(
        table["share"], table["count"] / table["count"].groupby("sample").transform("sum")
    )
    assert ((table["share_low"] <= table["share"]) & (table["share"] <= table["share_high"])).all()
    np.testing.assert_array_equal(read(results, "samples/counts").ravel(), table["count"])


@pytest.fixture
def tubes(tmp_path):
    """A run's configuration, and its rows' samples."""
    for name, events in zip("abc", np.split(DATA, [700, 1500]), strict=True):
        content = fcs_bytes(events, ["FL1", "FL2"], keywords={"$P1S": "CD3"})
        (tmp_path / f"{name}.fcs").write_bytes(content)
    config = write_run(tmp_path, DATA, input={"path": "*.fcs"}, **QUICK)
    return config, np.repeat(["a.fcs", "b.fcs", "c.fcs"], [700, 800, 1500])


def test_each_file_is_a_sample_and_columns_go_by_their_markers(cli, tubes, tmp_path):
    assert "CD3" in cli("run", tubes[0]).succeeded().out
    assert_describes(tmp_path / "results", tubes[1], DATA)
    assert list(table_of(tmp_path / "results"))[-2:] == ["median_CD3", "median_FL2"]
    assert not any("sample" in each for each in summary_of(tmp_path / "results")["warnings"])

    cli("run", tubes[0], "--set", f"input.path={tmp_path}/c.fcs", "--overwrite").succeeded()
    assert not (tmp_path / "results/samples.csv").exists()


@pytest.mark.slow
def test_a_column_of_samples_gives_one_table_on_any_number_of_ranks(cli, tmp_path):
    frame = pd.DataFrame({"x": DATA[:, 0], "copy": DATA[:, 0], "y": DATA[:, 1]})
    frame["tube"] = NAMES[np.arange(3000) % 3]
    frame.loc[:9, "tube"], frame.loc[20:24, "y"] = "", np.nan
    frame.to_parquet(tmp_path / "rows.parquet")
    spec = {"path": "rows.parquet", "sample": "tube", "missing": "skip", "transform": "asinh"}
    config = write_run(tmp_path, DATA, input=spec, partition={"subsets": 2}, **QUICK)
    assert "no sample: 10 are" in cli("run", config).succeeded().err
    as_text = frame["tube"].replace({name: f"'{name}" for name in NAMES[:2]}).to_numpy()
    assert_describes(tmp_path / "results", as_text, np.arcsinh(DATA / 5))
    assert [name.decode() for name in read(tmp_path / "results", "samples/name")] == list(NAMES)

    launch("run", config, "--set", f"output={tmp_path}/ranks", ranks=3).succeeded()
    one, three = (tmp_path / name / "samples.csv" for name in ("results", "ranks"))
    assert one.read_bytes() == three.read_bytes()


def test_a_shift_is_warned_of_at_the_levels_that_show_it(cli, tmp_path):
    sample = np.arange(1200) // 300
    rows = np.random.default_rng(0).normal(size=(1200, 2)) + 9 * (sample[:, None] > 1)
    config = write_run(
        tmp_path, rows, extra={"sample": sample}, input={"sample": "/sample"}, **QUICK
    )
    said = cli("run", config).succeeded().err
    assert "a column `batch`" in said and "align: true" not in said
    for name, clusters, expected in ("results", 0, 1), ("one", 1, 0), ("two", 2, 1):
        if clusters:
            cli("recut", tmp_path / "results", "-o", tmp_path / name, "--clusters", clusters)
        warnings = summary_of(tmp_path / name)["warnings"]
        assert sum("follow samples: 2 of 4" in each for each in warnings) == expected


def test_a_recut_has_the_whole_table_and_without_its_input_all_that_still_holds(
    cli, tubes, tmp_path
):
    cli("run", tubes[0]).succeeded()
    shutil.copy(tmp_path / "a.fcs", tmp_path / "later.fcs")
    cli("recut", tmp_path / "results", "-o", tmp_path / "three", "--clusters", 3).succeeded()
    assert_describes(tmp_path / "three", tubes[1], DATA)

    (tmp_path / "b.fcs").unlink()
    outcome = cli("recut", tmp_path / "results", "-o", tmp_path / "blind", "--clusters", 3)
    assert "b.fcs is gone" in outcome.succeeded().err
    whole, blind = table_of(tmp_path / "three"), table_of(tmp_path / "blind")
    pd.testing.assert_frame_equal(whole.iloc[:, :7], blind.iloc[:, :7])
    joined = blind["cluster"] == 0
    assert blind["median_CD3"].isna().equals(joined)
    np.testing.assert_allclose(
        blind["median_CD3"][~joined], whole["median_CD3"][~joined], atol=0.05
    )


def test_the_users_own_samples_csv_is_kept(cli, tubes, tmp_path):
    (tmp_path / "samples.csv").write_text("sample,donor\n")
    assert "samples.dibc.csv" in cli("run", tubes[0], "--set", f"output={tmp_path}").succeeded().out
    assert (tmp_path / "samples.csv").read_text() == "sample,donor\n"
    assert pd.read_csv(tmp_path / "samples.dibc.csv")["count"].sum() == 3000


def test_an_input_that_goes_during_the_fit_costs_only_the_medians(cli, tmp_path, monkeypatch):
    def fit_and_remove(*arguments, fit=job.fit):
        outcome = fit(*arguments)
        (tmp_path / "data.h5").unlink()
        return outcome

    monkeypatch.setattr(job, "fit", fit_and_remove)
    extra = {"sample": np.arange(3000) % 2}
    config = write_run(tmp_path, DATA, extra=extra, input={"sample": "/sample"}, **QUICK)
    assert "no medians" in cli("run", config).succeeded().err
    assert table_of(tmp_path / "results")["count"].sum() == 3000
