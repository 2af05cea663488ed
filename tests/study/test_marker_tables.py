"""Tables of markers as cytometrists write them."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from support import QUICK, fitted

from dibc_mpi.errors import InputError
from dibc_mpi.study.annotation import k_means

pytestmark = pytest.mark.filterwarnings("ignore:No leaf")
# T cells, and monocytes that are negative, middling and high in CD4.
CENTRES, ROWS = np.array([[5, 5, 0], [5, 0, 0], [0, 0, 5], [0, 2, 5], [0, 5, 5]]), 80
PLAIN = "population,CD3,CD4,CD14\nT4,{p},{p},{n}\nT8,{p},{n},{n}\nM,{n},,{p}\n"
GRADED = "population,CD3,CD4,CD14\nT4,{p},{p},{n}\nT8,{p},{n},{n}\n"


@pytest.fixture(scope="module")
def model():
    values = np.random.default_rng(0).normal(CENTRES.repeat(ROWS, axis=0), 0.25)
    return fitted(pd.DataFrame(values, columns=["CD3", "CD4", "CD14"]), settings=QUICK)


@pytest.fixture
def names(model, tmp_path):
    """The name that a table gives to each population."""

    def of(table):
        if isinstance(table, str):
            (tmp_path / "t.csv").write_text(table, encoding="utf-8")
            table = tmp_path / "t.csv"
        named = model.rename(table=table)
        by_row = named.cluster_names_[named.labels_].reshape(len(CENTRES), ROWS)
        return ",".join(pd.Series(each).mode()[0] for each in by_row)

    return of


@pytest.mark.parametrize(
    ("p", "n"),
    [("1", "-1"), ("Positive", "negative"), ("hi", "-"), ("hi", "lo"), ("++", "−"), ("+ve", "-ve")],
)
def test_words_and_signs_are_high_and_low(names, p, n):
    assert names(PLAIN.format(p=p, n=n)) == "T4,T8,M,M,M"


@pytest.mark.parametrize(
    ("p", "n", "levels", "expected"),
    [
        ("1", "-1", {"a": "-1", "b": "0", "c": "1"}, "a,b,c"),
        ("1", "-1", {"b": "0"}, ",b,"),
        ("1", "-1", {"a": "-1", "b": "0.5"}, "a,b,"),
        ("1", "-1", {"b": "-0.5", "c": "1"}, ",b,c"),
        ("1", "-1", {"a": "-"}, "a,a,a"),
        ("+", "-", {"a": "-", "b": "lo", "c": "hi"}, "a,b,c"),
        ("+", "-", {"b": "dim"}, ",b,"),
        ("+", "-", {"a": "-/lo", "c": "+"}, "a,a,c"),
        ("+", "-", {"a": "+/-"}, "a,a,a"),
        ("++", "-", {"a": "-", "b": "+", "c": "++"}, "a,b,c"),
    ],
)
def test_a_middling_level_names_the_middling_cells_alone(names, p, n, levels, expected):
    lines = "".join(f"{name},{n},{level},{p}\n" for name, level in levels.items())
    assert names(GRADED.format(p=p, n=n) + lines) == f"T4,T8,{expected}"


def test_a_middling_level_that_the_data_lack_names_nothing(names):
    with pytest.warns(UserWarning, match="middling"):
        assert names("population,CD3,CD14\nT,1,-1\nM,0,1\n") == "T,T,,,"


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "table",
    [
        "Population,level,CD3,CD14\nT,DC,1,-1\nM,DC,-1,1\n",
        "lineage,subset,CD3,CD14\nall,T,1,-1\nall,M,-1,1\n",
        "marker,T,M\nCD3,1,-1\nCD14,-1,1\n",
        "My panel\n,T,M,notes\nCD3,+,-,a clone\nCD4,NA,NA,\nCD14,-,+,\n",
        "T;gene;M\n1;CD3;-1\n-1;CD14;1\n",
        pd.DataFrame({"T": [1, -1], "M": [-1, 1]}, ["CD3", "CD14"]),
    ],
)
def test_parents_are_no_markers_and_populations_may_be_columns(names, table):
    assert names(table) == "T,T,M,M,M"


def test_a_marker_that_the_panel_lacks_is_ignored_and_told(names):
    with pytest.warns(UserWarning) as told:
        assert names("population,CD3,CD56,CD144\nT,1,-1,-1\nNK,,1,\n") == "T,T,,,"
    assert "CD56, CD144. Did you mean" in str(told[0].message) and "NK" in str(told[1].message)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("population,CD3\nT,1\nM,2\n", "'2' is unclear"),
        ("population,CD3\nT,1\nM,-\n", "'-' is unclear"),
        ("population,CD3\nT,+\nM,perhaps\n", "line 3, under 'CD3'"),
        ("population,CD3,CD56\nT,1,-1\nNKT,1,1\n", "not fitted: CD56"),
        ("Panel,B\n,T,M\nCD3,+,-\nCD4,+,\nCD14,-,+\n", "no header"),
        ("CD3,CD14\n+,-\n-,+\n", "no column of names"),
        ("population,CD56\nNK,1\n", "any fitted marker"),
    ],
)
def test_what_is_unclear_is_refused(names, table, words):
    with pytest.raises(InputError, match=words):
        names(table)


@pytest.mark.parametrize("k", [3, 4])
def test_the_levels_are_those_of_a_full_search(k):
    values = np.sort(np.random.default_rng(k).normal(size=9))
    splits = [np.split(values, cuts) for cuts in combinations(range(1, 9), k - 1)]
    best = min(splits, key=lambda runs: sum(len(run) * run.var() for run in runs))
    assert k_means(values[::-1], k) == pytest.approx([run.mean() for run in best])
