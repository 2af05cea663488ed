"""No command replaces or deletes a file that the user put in its output folder."""

import json
import shutil

import numpy as np
import pytest
from support import REPOSITORY, summary_of

import dibc_mpi

RELEASES = REPOSITORY / "tests/release"
NAMES = [
    *("config.yaml", "config.resolved.yaml", "proposed.yaml", "summary.json", "summary.dibc.json"),
    *("report.html", "samples.csv", "comparison.csv", "comparison.json", "run.log"),
    *(".notes.202401011200.txt", ".scratch-pad/notes.txt", "checkpoints/0123456789abcdef/a.txt"),
]
QUICK = "--set=seed=1", "--set=sampler.iterations=50", "--set=refinement.draws=10"
COMPARE = "--by", "condition", "--paired", "patient"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def mine(tmp_path):
    """A folder with a user's file under each of our names."""
    for name in NAMES:
        (tmp_path / "out" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "out" / name).write_text(f"2024-01-01 10:00:00 INFO: my {name}\n")
    return tmp_path / "out"


@pytest.fixture
def rows(tmp_path):
    values = np.random.default_rng(0).normal(size=(60, 2))
    np.savetxt(tmp_path / "rows.csv", values, delimiter=",", header="x,y", comments="")
    return tmp_path / "rows.csv"


def test_a_run_writes_beside_them_and_replaces_only_its_own(cli, mine, rows):
    before = contents(mine)
    said = cli("run", rows, "-o", mine, *QUICK).succeeded().out
    assert "The new one is summary.dibc-2.json" in said and f"Wrote {mine}/report.dibc.html" in said
    first = contents(mine)
    cli("run", rows, "-o", mine, *QUICK, "--set=seed=2", "--overwrite").succeeded()
    assert before.items() <= contents(mine).items() and contents(mine).keys() == first.keys()
    assert json.loads((mine / "summary.dibc-2.json").read_text())["seed"] == 2


def test_an_edited_proposal_outlasts_another_run(cli, rows, tmp_path):
    out = tmp_path / "out"
    cli("run", rows, "-o", out, *QUICK).succeeded()
    edited = (out / "proposed.yaml").read_text() + "# checked\n"
    (out / "proposed.yaml").write_text(edited)
    assert "proposed.dibc.yaml" in cli("run", rows, "-o", out, *QUICK, "--overwrite").err
    assert (out / "proposed.yaml").read_text() == edited
    assert [path.name for path in out.glob("*.dibc.*")] == ["proposed.dibc.yaml"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_other_commands_write_beside_them(cli, mine):
    before, study = contents(mine), RELEASES / "v3/study"
    cli("recut", study, "-o", mine, "--clusters", 2).succeeded()
    cli(
        "name", study, "-o", mine, "--table", RELEASES / "v3/markers.csv", "--overwrite"
    ).succeeded()
    assert "comparison.dibc.csv" in cli("compare", mine, *COMPARE).succeeded().out
    cli("report", mine).succeeded()
    assert "paired by patient" in (mine / "report.dibc.html").read_text()
    with pytest.warns(UserWarning, match="report.dibc.html"):
        dibc_mpi.load(study).save(mine, overwrite=True)
    assert before.items() <= contents(mine).items() and not list(mine.glob("comparison.dibc.*"))


def test_a_link_and_a_result_that_is_not_ours_stay(cli, tmp_path):
    recut = "recut", RELEASES / "v3/study", "-o", tmp_path, "--clusters", 2, "--overwrite"
    (tmp_path / "result.h5").write_text("mine")
    cli(*recut).refused("would be lost")
    (tmp_path / "result.h5").rename(tmp_path / "moved")
    (tmp_path / "summary.json").symlink_to("moved")
    cli(*recut).succeeded()
    assert (tmp_path / "summary.json").read_text() == "mine"


@pytest.mark.parametrize("result", ["v1/robust", "v2/aligned", "v3/named"])
def test_the_files_of_a_folder_with_no_ledger_are_known_by_their_result(cli, tmp_path, result):
    out = shutil.copytree(RELEASES / result, tmp_path / "out")
    (out / "config.yaml").write_text("seed: 1\n")
    cli("recut", RELEASES / "v3/study", "-o", out, "--clusters", 2, "--overwrite").succeeded()
    assert summary_of(out)["n_clusters"] == 2 and (out / "config.yaml").read_text() == "seed: 1\n"
    names = {path.name for path in out.glob("[!.]*")} - {"config.yaml", "config.resolved.yaml"}
    assert names == {"result.h5", "summary.json", "samples.csv", "report.html"}
    (out / ".dibc-files.json").unlink()
    cli("recut", RELEASES / "v3/study", "-o", out, "--clusters", 3, "--overwrite").succeeded()
    assert len(list(out.glob("[!.]*"))) == 6 and summary_of(out)["n_clusters"] == 3
