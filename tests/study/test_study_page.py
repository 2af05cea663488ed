"""What the page holds of a study, and a comparison after `name` and `recut`."""

import shlex

import numpy as np
import pytest
from reports import Page
from studies import RISE, ROWS, read_lines, write_lines
from support import read

PAIRED = "--by", "condition", "--paired", "patient_id"


def renamed(cli, result, *names):
    table = write_lines(result.parent / "names.csv", [["cluster", "name"], *enumerate(names)])
    cli("name", result, "-o", result.parent / "again", "--names", table).succeeded()
    return result.parent / "again"


def test_state_markers_and_covariates_are_those_of_the_rows_shown(study):
    page, rows = Page(study.named / "report.html"), read(study.named, "sample/row")
    shown = page.unfitted()
    assert list(shown) == ["pS6", "pErk", "dye"]
    np.testing.assert_allclose(shown["pErk"], np.arcsinh(study.values[rows, 4] / 5), atol=1e-3)
    assert page.data["unfitted"]["columns"][1]["scale"] == "asinh(x / 5)"
    (condition,) = (each for each in page.data["groupings"] if each["name"] == "condition")
    given = np.array(condition["values"])[condition["codes"] - 1]
    np.testing.assert_array_equal(given == "Stim", rows // ROWS % 2 == 1)


def test_each_samples_gate_adds_up_to_its_own_rows(study):
    counts = Page(study.named / "report.html").data["gates"][0]["picture"]["sampleCounts"]
    removed = (study.values[:, 5] >= 5).reshape(8, ROWS).sum(axis=1)
    np.testing.assert_array_equal(counts.reshape(8, 2, -1).sum(axis=2).T, [ROWS - removed, removed])


def test_a_finding_on_a_marker_has_its_histogram_in_each_group(cli, study, named):
    cli("compare", named, *PAIRED).succeeded()
    shown = Page(named / "report.html").data["comparison"]
    histograms, feature = shown["histograms"], shown["features"].index("pS6")
    at = next(at for at, test in enumerate(shown["tests"]) if test["feature"] == feature)
    place, marker = histograms["ofTest"][at], histograms["markers"][0]
    inside = read(named) == shown["tests"][at]["cluster"]
    for group, is_stimulated in enumerate([False, True]):
        values = study.values[inside & (np.arange(len(inside)) // ROWS % 2 == is_stimulated), 3]
        expected = np.histogram(values.clip(*marker["ends"]), 48, marker["ends"])[0]
        np.testing.assert_allclose(histograms["counts"][2 * place + group], expected, atol=1)
        assert histograms["above"][place, group] == (values > marker["threshold"]).sum()
    assert all(
        (place is None) == (test["feature"] == 0)
        for test, place in zip(shown["tests"], histograms["ofTest"], strict=True)
    )


def test_a_comparison_is_made_again_for_new_names_and_for_another_level(cli, named, tmp_path):
    cli("compare", named, *PAIRED, "--within", "B", "CD4 T", "CD8 T").succeeded()
    again = renamed(cli, named, "T", "T", "B cells")
    first, *_ = lines = read_lines(again / "comparison.csv")
    assert (first["name"], first["feature"]) == ("B cells", "pS6")
    assert float(first["effect"]) == pytest.approx(RISE, abs=0.2)
    assert {line["name"] for line in lines} == {"T", "B cells"}
    cli("report", again).succeeded()
    assert "Shares are within T, B cells" in Page(again / "report.html").text
    cli("recut", again, "-o", tmp_path / "fine", "--clusters", 4).succeeded()
    assert read_lines(tmp_path / "fine/comparison.csv")[0]["name"] == "B cells"


def test_a_question_of_clusters_that_are_gone_becomes_a_command(cli, named, monkeypatch):
    cli("compare", named, *PAIRED, "--within", "B", "CD4 T").succeeded()
    again = renamed(cli, named, "T", "T")
    command = "dibc compare . --by condition --paired patient_id --within CLUSTER"
    assert command in Page(again / "report.html").text and not list(again.glob("comparison.*"))
    monkeypatch.chdir(again)
    cli(*shlex.split(command.replace("CLUSTER", "T B"))[1:]).succeeded()
