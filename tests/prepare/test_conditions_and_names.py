"""Conditions compare as they were written, and samples' names are text."""

import numpy as np
import pandas as pd
import pytest
from prepare.tables import ROWS, normal, save, with_first

from dibc_mpi.errors import InputError

TENTHS = np.arange(ROWS) % 10


@pytest.mark.parametrize(
    ("condition", "tenths"),
    [
        ("p >= 0.7", [7, 8, 9]),
        ("p < 0.7", range(7)),
        ("0.1 < p <= 0.3", [2, 3]),
        ("p == 0.9", [9]),
        ("p - q >= 0.6", [7, 8, 9]),
        ("p > 0.69999999", [7, 8, 9]),
        ("p >= 0.70000001", [8, 9]),
    ],
)
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_precision_does_not_move_a_limit(look, condition, tenths, dtype):
    tested = {"p": (TENTHS / 10).astype(dtype), "q": np.full(ROWS, 0.1, dtype)}
    seen = look(normal("a", "b") | tested, "a.parquet", columns=["a", "b"], keep=[condition])
    assert seen.kept == np.flatnonzero(np.isin(TENTHS, tenths)).tolist()


@pytest.mark.parametrize("name", ["a.csv", "a.fits"])
def test_a_blank_is_not_bad(look, name):
    flags = np.array(["", "bad", "ok", ""] * (ROWS // 4))
    seen = look(normal("a", "b") | {"flag": flags}, name, keep=["flag != bad"])
    assert seen.kept == np.flatnonzero(flags != "bad").tolist()


@pytest.mark.parametrize("condition", ["z != -99", "z < 50"])
def test_a_condition_on_a_placeholder_removes_it(look, condition):
    tested = {"z": with_first(normal("z", seed=2)["z"], 9, -99)}
    seen = look(normal("a", "b") | tested, columns=["a", "b"], keep=[condition])
    assert seen.kept == list(range(9, ROWS))


@pytest.mark.parametrize(
    ("column", "names"),
    [
        ("sample_id", ["1.1", "1.2", "1.10", "2.1"]),
        ("Sample", ["1.0", "1.1", "2.0", "2.10"]),
        ("sample", ["001", "01", "2", "3"]),
    ],
)
def test_samples_are_named_as_they_are_spelt(look, tmp_path, column, names):
    sheet = save(tmp_path / "sheet.csv", {"sample": names, "arm": list("wxyz")})
    columns = normal("a", "b") | {column: np.repeat(names, ROWS // 4)}
    seen = look(columns, sheet=str(sheet))
    assert seen.table.columns == ("a", "b")
    arms = dict(zip(seen.table.samples, seen.table.covariates["arm"], strict=True))
    assert arms == dict(zip(names, "wxyz", strict=True))


def test_a_column_of_any_name_may_hold_such_samples(look):
    columns = normal("a", "b") | {"visit": np.repeat(["1.1", "1.10"], ROWS // 2)}
    seen = look(columns, sample="visit", keep=["visit == 1.10"])
    assert seen.table.samples == ("1.1", "1.10") and seen.kept == list(range(100, ROWS))


def test_a_measurement_of_a_sample_is_fitted(look):
    assert look(normal("sample_mass", "well")).table.columns == ("sample_mass", "well")


@pytest.fixture
def arms(look, tmp_path):
    """By sample, from files of these names and a workbook with these cells."""

    def arms(files, cells):
        for name in files:
            save(tmp_path / f"{name}.csv", normal("a", "b"))
        sheet = pd.DataFrame({"file": cells, "arm": list("xyz")[: len(cells)]})
        sheet.to_excel(tmp_path / "sheet.xlsx", index=False)
        table = look(tmp_path / "*.csv", sheet=str(tmp_path / "sheet.xlsx")).table
        return dict(zip(table.samples, table.covariates["arm"], strict=True))

    return arms


@pytest.mark.parametrize(
    ("files", "cells"), [(["010", "001"], [10, 1]), (["2.10", "2.2"], [2.1, 2.2])]
)
def test_a_workbook_may_have_lost_zeros(arms, files, cells):
    assert arms(files, cells) == {f"{files[0]}.csv": "x", f"{files[1]}.csv": "y"}


def test_a_number_that_two_files_could_mean_is_refused(arms):
    with pytest.raises(InputError, match=r"'1' may be meant for.*format that column as text"):
        arms(["01", "001", "002"], [1, 2])
