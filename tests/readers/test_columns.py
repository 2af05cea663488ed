import numpy as np
import pytest
from readers.forms import write_matrix

from dibc_mpi.errors import InputError
from dibc_mpi.tables.names import match_columns

COUNTS = np.random.default_rng(3).integers(0, 1024, 60)
CODES = np.arange(60) // 20


@pytest.fixture
def beside_a_measurement(tmp_path):
    def save(name, column):
        measured = np.random.default_rng(4).normal(size=len(column))
        return write_matrix(tmp_path / "a.h5", np.column_stack([measured, column]), ["fsc", name])

    return save


@pytest.mark.parametrize(
    ("name", "column", "reason"),
    [
        ("n", np.arange(1, 9001), "looks like a row number"),
        ("n", np.random.default_rng(5).permutation(60), "looks like a row number"),
        ("Time", np.arange(60) / 7, "time channel"),
        ("Unnamed: 0", COUNTS, "looks like a row number"),
        ("Event #", COUNTS, "looks like a row number"),
        ("Cluster_ID", CODES, "looks like a label"),
        ("trueLabel", CODES, "looks like a label"),
        ("source_id", COUNTS, "looks like an identifier"),
    ],
)
def test_suspects_are_left_out_unless_asked_for(beside_a_measurement, load, name, column, reason):
    path = beside_a_measurement(name, column)
    assert load(path)[0].left_out == {name: reason}
    assert load(path, columns=["fsc", name])[0].columns == ("fsc", name)


@pytest.mark.parametrize(
    ("name", "column", "doubt"),
    [
        ("y", CODES, "only 3 different whole numbers, so it may be a label"),
        ("y", np.arange(30_000) // 10_000, "only 3 different whole numbers"),
        ("n", np.cumsum(COUNTS + 1), "may be a row number"),
        ("day", COUNTS + 45_000, "may be a date"),
    ],
)
def test_doubtful_columns_are_fitted_with_a_warning(
    beside_a_measurement, load, name, column, doubt
):
    table, _ = load(beside_a_measurement(name, column))
    assert table.columns == ("fsc", name)
    assert doubt in table.warnings[0]


@pytest.mark.parametrize(
    ("name", "column"), [("CD3", COUNTS), ("index", COUNTS / 7), ("lipid", COUNTS)]
)
def test_measurements_pass_without_a_word(beside_a_measurement, load, name, column):
    table, _ = load(beside_a_measurement(name, column))
    assert (table.left_out, table.warnings) == ({}, ())


def test_every_column_is_accounted_for(write, load):
    path = write(",a,b,who,when,gap\n1,1.5,2.5,x,2024-02-01,\n2,3.5,4.5,y,2024-02-02,\n")
    reasons = {"x0": "row names", "who": "text", "when": "date or time", "gap": "empty"}
    assert load(path)[0].left_out == reasons
    others = dict.fromkeys(["x0", "a", "when", "gap"], "not in input.columns")
    assert load(path, columns=[2], truth="who")[0].left_out == {**others, "who": "truth"}


def test_repeated_names(write, load, refused):
    path = write("a,a\n1.5,2.5\n")
    assert load(path)[0].columns == ("a#0", "a#1")
    assert load(path, columns=["a#1"])[1].tolist() == [[2.5]]
    refused(path, "'a' could mean any of a#0, a#1", columns=["a"])


def test_columns_that_cannot_be_fitted(tmp_path, write, refused):
    path = write("a,k\n1.5,1\n2.5,2\n")
    refused(path, "'k' is both input.truth and in input.columns", columns=["a", "k"], truth="k")
    text = write_matrix(tmp_path / "a.h5", np.array([b"x", b"y"]))
    refused(text, r"'x0' of .* cannot be fitted \(text\)", columns=[0])


@pytest.mark.parametrize("width", [257, 2000])
def test_the_limit_on_columns(tmp_path, load, refused, width):
    path = write_matrix(tmp_path / "a.h5", np.full((2, width), 0.5))
    refused(path, f"has {width:,} columns, and the limit is 256", transposed=False)
    refused(path, "input.columns lists 257", transposed=False, columns=list(range(257)))
    assert load(path, transposed=False, columns=list(range(256)))[1].shape == (2, 256)


def test_matching():
    available = ["pe", "PE", " Chl ", "2024", "µm"]
    assert match_columns(["PE", "chl", 0, 2024, "μm"], available, "it") == [1, 2, 0, 3, 4]


@pytest.mark.parametrize(
    ("wanted", "message"),
    [
        (["Pe"], "'Pe' could mean any of pe, PE in the frame"),
        (
            ["chll"],
            "no column 'chll' in the frame. Did you mean 'chl'. Choose from: pe, PE, chl, 1",
        ),
        ([4], "positions run from 0 to 3"),
        ([-1], "positions run from 0 to 3"),
        ([1], "1 is both a name and a position"),
        (["chl", 2], "'chl' of the frame is asked for twice"),
    ],
)
def test_matching_is_refused(wanted, message):
    with pytest.raises(InputError, match=message):
        match_columns(wanted, ["pe", "PE", "chl", "1"], "the frame")
