"""`dibc name` and `rename`."""

import pickle

import numpy as np
import pandas as pd
import pytest
from reports import Page
from studies import FORMULA, KINDS, MARKUP, read_lines, write_lines
from support import REPOSITORY, read, summary_of

import dibc_mpi
from dibc_mpi.study import annotation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def best_lines(high, signs, weight):
    """For markers of two levels. A sign of 0 allows either."""
    chances = [np.column_stack([1 - each, each]) for each in high.T]
    allowed = [np.column_stack([each <= 0, each >= 0]) for each in signs.T]
    return annotation.best_lines(chances, allowed, weight)


def names_of(result):
    return np.array([*(name.decode() for name in read(result, "cluster_names")), ""])[read(result)]


def test_markers_name_what_fits_a_line_and_nothing_else(study):
    expected = np.array([*KINDS[:3], ""])[study.kind]
    assert np.mean((names_of(study.named) == expected)[study.kept]) > 0.99
    summary = summary_of(study.named)
    assert summary["cluster_sizes"] == np.bincount(read(study.named)[study.kept]).tolist()
    assert summary["cluster_sizes"] == sorted(summary["cluster_sizes"], reverse=True)


def test_markers_part_what_a_level_joined(study):
    coarse = dibc_mpi.load(study.results).recut(n_clusters=1)
    parted = coarse.rename(table=pd.read_csv(study.folder / "markers.csv", index_col=0))
    np.testing.assert_array_equal(parted.labels_, read(study.named))
    for k, cluster in enumerate(parted.summary_["clusters"]):
        centre = study.values[parted.labels_ == k, :3].mean(axis=0)
        assert cluster["centre"]["mean"] == pytest.approx(centre, abs=0.2)
        assert cluster["support"] > 0.9


def test_the_line_with_more_evidence_wins_and_a_contradiction_rules_one_out():
    signs = np.array([[1, 0, 0], [1, 1, 0], [-1, 0, 1]])
    high = np.array([[0.99, 0.01, 0.5], [0.99, 0.99, 0.5], [0.01, 0.01, 0.3], [0.01, 0.01, 0.05]])
    assert best_lines(high, signs, np.ones(4)).tolist() == [0, 1, 2, -1]


def test_a_rare_population_is_not_drawn_into_a_common_one_of_the_opposite_sign():
    high = np.array([[0.99, 0.01], [0.99, 0.7]])
    assert best_lines(high, np.array([[1, -1], [1, 1]]), np.array([1e3, 1])).tolist() == [0, 1]


def test_a_leaf_that_fits_two_lines_goes_with_the_leaves_that_it_is_like():
    signs = np.array([[1, 0, 0], [0, 1, 0]])
    high = np.array([[0.99, 0.01, 0.01], [0.01, 0.99, 0.99], [0.9, 0.9, 0.01], [0.9, 0.9, 0.99]])
    assert best_lines(high, signs, np.ones(4)).tolist() == [0, 1, 0, 1]


def test_equal_names_merge_exactly_and_reach_a_prediction(cli, study, tmp_path):
    lines = [["cluster", "name"], [0, FORMULA], [1, MARKUP], [2, MARKUP]]
    names, out = write_lines(tmp_path / "names.csv", lines), tmp_path / "out"
    cli("name", study.named, "-o", out, "--names", names).succeeded()
    before = read(study.named)
    expected = np.array([FORMULA, MARKUP, MARKUP, *[""] * before.max()])[before]
    np.testing.assert_array_equal(names_of(out), expected)
    assert summary_of(out)["n_clusters"] == before.max()
    assert (read(out, "uncertainty") <= read(study.named, "uncertainty") + 1e-3)[before >= 0].all()
    assert {line["name"] for line in read_lines(out / "samples.csv")} == {"", f"'{FORMULA}", MARKUP}
    assert "img" not in Page(out / "report.html").tags
    cli("predict", out, study.folder / "d0_Ref.csv", "-o", tmp_path / "new.h5").succeeded()
    assert np.mean(names_of(tmp_path / "new.h5") == expected[:400]) > 0.99
    cli("name", study.named, "-o", out, "--names", names).refused("--overwrite")
    cli("name", out, "-o", out, "--names", names, "--overwrite").refused("also an input")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("cluster,name\n0,NA\n1,null\n2,\n", ["NA", "null", ""]),
        ('"","cluster","name"\n"1",0,"NA"\n"2",1,NA\n"3",2,NA\n', ["NA", "", ""]),  # by R
        (
            f"cluster,name,leaves\n0,'1-2,\n1,''a,\n2,{'long ' * 60}x,\n",
            ["1-2", "'a", "long " * 60 + "x"],
        ),
    ],
)
def test_any_text_is_a_name_unless_a_program_meant_none_by_it(study, tmp_path, content, expected):
    (tmp_path / "names.csv").write_text(content)
    renamed = dibc_mpi.load(study.named).rename(tmp_path / "names.csv")
    assert renamed.cluster_names_.tolist()[:3] == expected


def test_a_missing_name_in_python_is_none_and_two_of_na_are_merged_with_a_warning(study):
    names = pd.DataFrame({"cluster": [0, 1, 2], "name": ["NA", "NA", np.nan]})
    with pytest.warns(UserWarning, match="'NA' is taken as a name, so its 2 clusters"):
        assert dibc_mpi.load(study.named).rename(names).cluster_names_.tolist()[:2] == ["NA", ""]


def test_new_names_alone_change_nothing_else_and_outlast_a_recut(study):
    model = dibc_mpi.load(study.named)
    renamed = pickle.loads(pickle.dumps(model.rename({1: "second"})))
    assert renamed.cluster_names_.tolist()[:3] == ["CD4 T", "second", "B"]
    np.testing.assert_array_equal(renamed.uncertainty_, model.uncertainty_)
    np.testing.assert_array_equal(renamed.samples_["median_pS6"], model.samples_["median_pS6"])
    finest = renamed.recut(n_clusters=model.summary_["n_leaves"])
    assert set(finest.cluster_names_) == set(renamed.cluster_names_)
    assert renamed.recut(n_clusters=1).cluster_names_.tolist() == [""]


@pytest.mark.parametrize("result", ["v1/robust", "v1/paper", "v2/robust"])
def test_a_released_result_can_be_named(cli, tmp_path, result):
    old = REPOSITORY / "tests/release" / result
    names = write_lines(
        tmp_path / "n.csv", [["original_cluster", "new_cluster"], [0, "a"], [1, "a"]]
    )
    cli("name", old, "-o", tmp_path / "out", "--names", names).succeeded()
    np.testing.assert_array_equal(names_of(tmp_path / "out") == "a", np.isin(read(old), [0, 1]))


@pytest.mark.parametrize(
    ("flag", "content", "words"),
    [
        ("--names", "cluster,name\n99,x\n", "no cluster '99'"),
        ("--names", "cluster,name\n0,x\n0,y\n", "another name"),
        ("--names", "cluster,name,rows\n0,x,7\n", "another result or level"),
        ("--names", "cluster,name,leaves\n0,x,[999]\n", "no such leaves"),
        ("--table", "population,CD3,CD19\nB,0,1\n", "'0' is unclear"),
        ("--table", "population,CD3\nB,NA\nT,1\n", "line 2 needs"),
        ("--table", "population,CD3,CD4,Remarks\nB,-1,1,checked\nTotal,1,1,\n", "sum up"),
        ("--table", "population,CD3\nB,1\nT,+\n", "same fitted markers"),
    ],
)
def test_an_unclear_table_is_refused(cli, study, tmp_path, flag, content, words):
    (tmp_path / "t.csv").write_text(content)
    cli("name", study.results, "-o", tmp_path / "out", flag, tmp_path / "t.csv").refused(words)
    assert not (tmp_path / "out").exists()


def test_a_marker_that_was_not_fitted_and_an_absent_population_are_told(study):
    table = {"B": {"CD19": 1, "pS6": 1}, "both": {"CD19": 1, "CD4": 1}}
    with pytest.warns(UserWarning) as told:
        model = dibc_mpi.load(study.results).rename(table=table)
    assert [str(each.message).rpartition(": ")[2] for each in told] == ["pS6.", "both."]
    assert set(model.cluster_names_) == {"B", ""}
