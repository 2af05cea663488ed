"""Numbers and words that stand for missing values."""

import json

import h5py
import numpy as np
import pytest
from prepare.tables import ROWS, normal, save, with_first
from support import QUICK, read, write_run

TWELVE = list(range(12))


@pytest.mark.parametrize(
    ("value", "dtype", "name"),
    [
        (-9999.99, "f4", "a.fits"),
        (99.999, "f8", "a.csv"),
        (1e20, "f4", "a.fits"),
        (-999, "f8", "a.parquet"),
        (-99, "f4", "a.vot"),
        (-9.9, "f8", "a.ecsv"),
        (-1000, "f8", "a.csv"),
        (-888, "f8", "a.csv"),
        (9.96921e36, "f4", "a.h5"),
        (-32768, "f8", "a.csv"),
    ],
)
def test_a_placeholder_is_missing_and_is_counted(look, value, dtype, name):
    columns = normal("a", "b")
    columns["b"] = with_first(columns["b"].astype(dtype), 12, value)
    seen = look(columns, name)
    assert seen.incomplete == TWELVE and seen.spec.missing == "skip"
    (warning,) = seen.table.warnings
    assert f"12 × {value:.7g} in 'b'" in warning and "input.missing_values: []" in warning


def test_one_column_may_have_two_and_a_lone_one_counts(look):
    columns = normal("g", "r")
    columns["g"] = with_first(with_first(columns["g"] + 20, 11, 99), 5, -99)
    columns["r"][11] = -9999
    assert look(columns).incomplete == TWELVE


@pytest.mark.parametrize(
    "values",
    [
        np.minimum(np.random.default_rng(1).lognormal(8, 1.5, ROWS), 9999),  # saturated
        np.minimum(np.random.default_rng(1).uniform(0, 120, ROWS), 99.9),
        np.maximum(np.random.default_rng(1).normal(0, 90, ROWS), -100),
        with_first(np.random.default_rng(1).normal(500, 50, ROWS), 30, 65535),
        with_first(np.random.default_rng(1).normal(size=ROWS), 30, 87.3),
    ],
)
def test_a_pile_at_a_limit_stays_data(look, values):
    seen = look(normal("a") | {"b": values})
    np.testing.assert_array_equal(seen.values[:, 1], values)
    assert seen.spec.missing == "error" and not seen.table.warnings


@pytest.mark.parametrize(("setting", "rows"), [([], []), ([-1.1], [12]), ([-1.1, -999], None)])
def test_the_user_may_list_them(look, setting, rows):
    columns = normal("a", "b")
    columns["b"] = with_first(columns["b"].astype("f4"), 12, -999)
    columns["b"][12] = -1.1
    expected = [*TWELVE, 12] if rows is None else rows
    assert look(columns, "a.fits", missing_values=setting).incomplete == expected


@pytest.mark.parametrize("word", ["INDEF", "...", "\\nodata", "*******", "---", "masked"])
def test_the_words_of_astronomers_tools(look, tmp_path, word):
    rows = [f"{a:.3f} {b:.3f}" for a, b in zip(*normal("a", "b").values(), strict=True)]
    rows[3] = f"0.5 {word}"
    (tmp_path / "a.dat").write_text("\n".join(["# V BV", *rows]))
    seen = look(tmp_path / "a.dat")
    assert (seen.table.columns, seen.incomplete) == (("V", "BV"), [3])


def test_a_short_file_is_judged_with_the_others(look, tmp_path):
    save(tmp_path / "1.csv", {"a": [0.5, 0.7], "b": [99.999, 99.999]})
    save(tmp_path / "2.csv", normal("a", "b"))
    assert look(tmp_path / "?.csv").incomplete == [0, 1]


@pytest.fixture
def filled():
    columns = normal("a", "b")
    return np.column_stack([columns["a"], with_first(columns["b"], 12, -999)])


def test_a_refusal_names_the_placeholder(cli, tmp_path, filled):
    config = write_run(tmp_path, filled, ["a", "b"])
    for command in "check", "run":
        cli(command, config).refused("12 × -999 in 'b'", "input.missing: skip")


def test_new_rows_are_read_as_the_run_read_its_own(cli, tmp_path, filled):
    settings = QUICK | {"input": {"missing": "skip"}}
    cli("run", write_run(tmp_path, filled, ["a", "b"], **settings)).succeeded()

    def unlabelled(name):
        output = tmp_path / name
        cli("predict", tmp_path / "results", tmp_path / "data.h5", "-o", output).succeeded()
        return np.flatnonzero(read(output) < 0).tolist()

    assert np.flatnonzero(read(tmp_path / "results") < 0).tolist() == TWELVE
    assert unlabelled("now.h5") == TWELVE
    with h5py.File(tmp_path / "results/result.h5", "r+") as file:
        config = json.loads(file.pop("config")[()])
        del config["input"]["missing_values"]  # as earlier releases stored it
        file["config"] = json.dumps(config)
    assert unlabelled("earlier.h5") == []
