"""`dibc compare` and `compare`."""

import numpy as np
import pandas as pd
import pytest
from reports import Page
from studies import FORMULA, MARKUP, RISE, read_lines, write_lines
from support import REPOSITORY

import dibc_mpi

PAIRED = "--by", "condition", "--paired", "patient_id"


def test_the_planted_effect_is_found_once_donors_are_allowed_for(cli, named):
    assert "Shares are relative" in cli("compare", named, *PAIRED).succeeded().out
    first, second, *_ = lines = read_lines(named / "comparison.csv")
    assert (first["name"], first["feature"], first["level"]) == ("B", "pS6", "Stim")
    assert float(first["low"]) < float(first["effect"]) == pytest.approx(RISE, abs=0.2)
    assert float(first["fdr"]) < 1e-3 and float(second["fdr"]) > 0.01
    assert {line["feature"] for line in lines} == {"share", "pS6", "pErk", "pS6+", "pErk+"}
    model = dibc_mpi.load(named)
    table = model.compare("condition", reference="stim", paired="patient_id")
    assert table["effect"][0] == pytest.approx(-float(first["effect"]))
    assert np.nanmin(model.compare("condition")["fdr"]) > 0.05


def test_the_report_keeps_the_findings_until_the_result_is_replaced(cli, study, named):
    cli("compare", named, *PAIRED).succeeded()
    cli("report", named).succeeded()
    shown = Page(named / "report.html").data["comparison"]
    table = pd.read_csv(named / "samples.csv").query("name == 'B'")
    np.testing.assert_allclose(shown["values"][0], table["median_pS6"], rtol=1e-6)
    cli("recut", study.results, "-o", named, "--clusters", 2, "--overwrite").succeeded()
    assert not list(named.glob("comparison.*"))


@pytest.mark.parametrize("key", ["file", "sample"])
def test_another_sheet_adds_covariates_which_stay_text(cli, named, tmp_path, key):
    spelling = {"file": "d{0}_{1}.csv", "sample": "{1} {0}"}[key]
    groups = {"Ref": MARKUP, "Stim": FORMULA}
    lines = [[spelling.format(donor, c), groups[c]] for donor in range(4) for c in groups]
    sheet = write_lines(tmp_path / "more.csv", [[key, "arm"], *lines])
    cli("compare", named, "--by", "arm", "--adjust", "patient_id", "--sheet", sheet).succeeded()
    first = read_lines(named / "comparison.csv")[0]
    assert (first["level"], first["reference"]) == (f"'{FORMULA}", MARKUP)
    assert float(first["effect"]) == pytest.approx(RISE, abs=0.2)
    assert "img" not in Page(named / "report.html").tags
    table = dibc_mpi.load(named).compare("arm", adjust="patient_id", sheet=pd.read_csv(sheet))
    assert table["effect"][0] == pytest.approx(float(first["effect"]))


def test_a_result_with_no_samples_is_refused(cli):
    cli("compare", REPOSITORY / "tests/release/v1/robust", "--by", "x").refused("no samples")


def test_a_slope_is_per_unit_and_is_drawn_again(cli, named, tmp_path):
    lines = [[f"{c} {d}", 10 * at] for d in range(4) for at, c in enumerate(["Ref", "Stim"])]
    sheet = write_lines(tmp_path / "more.csv", [["sample", "dose"], *lines])
    said = cli("compare", named, "--by", "dose", "--numeric", "dose", "--sheet", sheet).succeeded()
    assert "dose as a number" in said.out and "paired by patient_id" in said.out
    first = read_lines(named / "comparison.csv")[0]
    assert float(first["effect"]) == pytest.approx(RISE / 10, abs=0.02)
    cli("report", named).succeeded()
    assert Page(named / "report.html").data["comparison"]["amount"] == [0, 10] * 4
    table = dibc_mpi.load(named).compare("dose", numeric="dose", unit="patient_id", sheet=sheet)
    assert table["effect"][0] == pytest.approx(float(first["effect"]))


def test_the_sheets_order_and_its_negative_numbers_are_kept(cli, named, tmp_path):
    model = dibc_mpi.load(named)
    assert model.summary_["sheet_order"]["condition"] == ["Stim", "Ref"]
    arms = {"sample": [f"{c} {d}" for c in ("Stim", "Ref") for d in range(4)], "arm": [*"zzzzaaaa"]}
    assert set(model.compare("arm", sheet=arms)["reference"]) == {"z"}
    lines = [[f"{c} {d}", day] for d in range(4) for c, day in [("Stim", 14), ("Ref", -7)]]
    sheet = write_lines(tmp_path / "more.csv", [["sample", "day"], *lines])
    cli("compare", named, "--by", "day", "--sheet", sheet).succeeded()
    assert read_lines(named / "comparison.csv")[0]["reference"] == "-7"


def test_a_design_with_no_test_is_refused(cli, named, tmp_path):
    lines = [[f"{c} {d}", 1 * (d == 0 and c == "Ref")] for d in range(4) for c in ("Ref", "Stim")]
    sheet = write_lines(tmp_path / "more.csv", [["sample", "x"], *lines])
    cli("compare", named, "--by", "x", "--numeric", "x", "--sheet", sheet).refused("Nothing can be")
    assert not list(named.glob("comparison.*"))
