"""The tutorials, run as written, find what was planted in their data."""

import glob
import json
import runpy
import shlex
from pathlib import Path

import flowio
import numpy as np
import pandas as pd
import pytest
from astropy.table import Table
from sklearn.metrics import adjusted_rand_score
from support import REPOSITORY, read

from dibc_mpi.cli import build_parser
from dibc_mpi.examples import cytometry, sky

steps = runpy.run_path(REPOSITORY / "tools/follow_page.py")["steps"]


@pytest.fixture
def follow(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(page):
        for language, text in steps(REPOSITORY / "docs" / page):
            if language == "python":
                exec(text, {})
            else:
                words = shlex.split(text, comments=True)[1:]
                expanded = (sorted(glob.glob(word)) if "*" in word else [word] for word in words)
                cli(*(word for each in expanded for word in each)).succeeded()

    return run


def test_the_cytometry_tutorial_gates_names_and_finds_the_treatments_effect(follow):
    follow("tutorial-cytometry.md")
    cells, truth = pd.read_csv("cells.csv"), pd.read_csv("study/truth.csv")["truth"]
    for fault in "debris", "doublet", "dead":
        assert (cells["label"][truth == fault] == -1).mean() > 0.9, fault
    for name in cytometry.POPULATIONS:
        named, true = cells["name"] == name, truth == name
        assert (named & true).sum() > 0.9 * (named | true).sum(), name

    strongest = pd.read_csv("named/comparison.csv")[:2].set_index("feature")
    assert set(strongest.index) == {"share", "Ki-67"}
    assert set(strongest["name"]) == {cytometry.RESPONDING} and strongest["fdr"].max() < 0.001
    assert strongest["effect"]["share"] == pytest.approx(np.log2(cytometry.EXPANSION), abs=0.3)
    assert strongest["effect"]["Ki-67"] == pytest.approx(np.log(cytometry.KI67_RISE), abs=0.3)
    assert len(list(Path("labelled").glob("*.fcs"))) == 12

    labels, truth = read("aligned"), pd.read_csv("runs/truth.csv")["truth"]
    good = truth.isin(cytometry.POPULATIONS) & (labels >= 0)
    assert adjusted_rand_score(truth[good], labels[good]) > 0.98
    strongest = pd.read_csv("aligned/comparison.csv")[:2]
    assert set(strongest["feature"]) == {"share", "Ki-67"} and strongest["fdr"].max() < 0.01


def test_the_sky_tutorial_lists_each_clusters_members(follow):
    follow("tutorial-sky.md")
    members = Table.read("members.fits").to_pandas()
    stars = pd.read_csv("sky/truth.csv").merge(pd.read_csv("sky/stars.csv")).query("ruwe < 1.4")
    assert json.loads(read("results", "config"))["input"]["errors"]
    assert members["source_id"].isin(stars.query("truth != 'field'")["source_id"]).mean() > 0.9
    for name in sky.CLUSTERS:
        true = set(stars["source_id"][stars["truth"] == name])
        label = members["label"][members["source_id"].isin(true)].mode()[0]
        found = set(members["source_id"][members["label"] == label])
        assert len(found & true) > 0.85 * len(found | true), name


def test_the_readmes_commands_have_only_flags_that_exist():
    commands = [shlex.split(text, comments=True) for _, text in steps(REPOSITORY / "README.md")]
    names = [build_parser().parse_args(c[c.index("dibc") + 1 :]).command for c in commands]
    assert {"example", "run", "name", "compare"} <= set(names)


def test_another_reader_opens_the_generated_fcs_files(cli, tmp_path):
    cli("example", tmp_path, "--kind", "cytometry", "--rows", 1207).succeeded()
    tubes = [flowio.FlowData(path) for path in sorted(tmp_path.glob("*.fcs"))]
    assert sum(len(tube.as_array()) for tube in tubes) == 1207
    assert tubes[0].pns_labels[3:-1] == list(cytometry.MARKERS)
    assert 50_000 < np.median(tubes[0].as_array()[:, 0]) < 120_000


@pytest.mark.parametrize(("kind", "name"), [("cytometry", "panel.csv"), ("sky", "stars.csv")])
def test_an_example_may_be_written_again_but_replaces_no_other_file(cli, tmp_path, kind, name):
    arguments = "example", tmp_path, "--kind", kind, "--rows", 1000
    cli(*arguments).succeeded()
    cli(*arguments).succeeded()
    cli(*arguments, "--seed", 1).refused("is not this example's")
    (tmp_path / name).write_text("edited")
    (tmp_path / "truth.csv").unlink()
    cli(*arguments).refused(name, "Choose another folder")
    assert (tmp_path / name).read_text() == "edited" and not (tmp_path / "truth.csv").exists()


@pytest.mark.parametrize("rows", [999, 1_000_001])
def test_a_tutorials_data_has_a_bounded_size(cli, tmp_path, rows):
    cli("example", tmp_path, "--kind", "sky", "--rows", rows).refused("from 1000 to 1000000")
