"""input.keep: conditions, and the gates of auto."""

import re

import numpy as np
import pytest
import yaml
from readers.panels import write_csv, write_fcs
from support import launch, read, summary_of

from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.extras import whole_table
from dibc_mpi.prepare.opening import open_sheets
from dibc_mpi.readers.request import Request

TABLE = """\
x,FSC-A,FSC-H,NK1/1,a<b,gate,source
1,10,10,0,1,live,4295806720000000001
2,30,10,1,2,dead,4295806720000000002
3,NA,10,2,3,NA,4295806720000000003
4,-5,0,3,4,live cell,4295806720000000004
"""


def opened(folder, path, **settings):
    request = Request(Input(path=str(path), **settings), folder)
    return whole_table(open_sheets(request), request)


def kept(folder, keep):
    (folder / "t.csv").write_text(TABLE)
    table = opened(folder, folder / "t.csv", columns=["x"], keep=keep)
    return (np.flatnonzero(table.keep.first_failed(0, 4) < 0) + 1).tolist()


@pytest.mark.parametrize(
    ("keep", "rows"),
    [
        ("x<3", [1, 2]),
        ("3 <= X", [3, 4]),
        ("1 < x ≤ 3", [2, 3]),
        ("4 > x >= 2", [2, 3]),
        ("FSC-A != 10", [2, 3, 4]),
        ("FSC-A / FSC-H < 1.5", [1, 4]),
        ("FSC-A/FSC-H > 1.5", [2]),
        ("FSC-A - FSC-H >= -5e0", [1, 2, 4]),
        ("NK1/1 > 1", [3, 4]),
        ("NK1/1 * x = 2", [2]),
        ("`a<b` > 3", [4]),
        ("gate == live", [1]),
        ("gate != 'live cell'", [1, 2, 3]),
        ("source == 4295806720000000002", [2]),
        (["x > 1", "gate != dead"], [3, 4]),
        (["gate != dead", "gate != NA"], [1, 4]),
        ("FSC-A != NA", [1, 2, 4]),
        ("FSC-A == NA", [3]),
    ],
)
def test_a_condition_keeps_the_rows_that_meet_it(tmp_path, keep, rows):
    assert kept(tmp_path, keep) == rows


@pytest.mark.parametrize(
    ("keep", "words"),
    [
        ("x", "not one comparison"),
        ("x < 1 or x > 3", "not one comparison"),
        ("1 < x > 3", "not one comparison"),
        ("x < 1,5", "not a number"),
        ("FSC_A > 1", "Did you mean 'FSC-A'"),
        ("FSC-A / FSC-X > 1", "no dataset or column 'FSC-X'"),
        ("gate < 2", "does not hold only numbers"),
        ("gate == liev", "Did you mean 'live'"),
        ("open('made','w') == 1", "no dataset or column"),
        ("auto", "no channel|at least 200 events"),
    ],
)
def test_an_unclear_condition_is_refused_and_never_run(tmp_path, monkeypatch, keep, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words):
        kept(tmp_path, keep)
    assert not (tmp_path / "made").exists()


def test_other_rows_get_no_label_and_are_counted_in_order(study):
    dead = study.values[:, 5] >= 5
    np.testing.assert_array_equal(read(study.results) >= 0, study.kept)
    removed = [each["removed"] for each in summary_of(study.results)["keep"]]
    assert removed == [dead.sum(), (~study.kept & ~dead).sum()] and min(removed) > 0


@pytest.mark.slow
def test_nothing_depends_on_the_ranks(study, tmp_path):
    launch("run", study.config, "-o", tmp_path, ranks=4).succeeded()
    assert summary_of(tmp_path)["keep"] == summary_of(study.results)["keep"]
    for name in "labels", "id", "samples/state_medians", "diagnostics/keep/1/counts":
        np.testing.assert_array_equal(read(tmp_path, name), read(study.results, name))


def test_too_few_rows_left_is_one_error_on_several_ranks(study, tmp_path):
    outcome = launch("run", study.config, "-o", tmp_path, "--set", "input.keep=dye > 99", ranks=3)
    outcome.refused("leaves 0 of 3,200 rows", "dye > 99")


def test_a_bad_value_in_a_removed_row_is_no_fault(cli, tmp_path):
    values = np.random.default_rng(0).normal(size=(300, 3))
    values[values[:, 2] > 1, 0] = np.nan
    write_csv(tmp_path / "t.csv", values, "abc")
    config = tmp_path / "c.yaml"
    config.write_text("input: {path: t.csv, columns: [a, b], keep: [c <= 1]}\noutput: out")
    assert f"removes {np.sum(values[:, 2] > 1)} rows" in cli("check", config).succeeded().out
    cli("check", config, "--set", "input.keep=c <= 2").refused("is missing")


def test_a_prediction_has_the_runs_conditions(cli, study, tmp_path):
    new = tmp_path / "new.h5"
    cli("predict", study.results, study.folder / "d0_Ref.csv", "-o", new).succeeded()
    np.testing.assert_array_equal(read(new) >= 0, study.kept[:400])
    np.testing.assert_array_equal(read(new, "id"), study.values[:400, 6])
    bare = write_csv(tmp_path / "bare.csv", study.values[:9, :3], ["CD3", "CD4", "CD19"])
    cli("predict", study.results, bare, "-o", new).refused("'dye'", "input.keep=null")
    cli("predict", study.results, bare, "-o", new, "--set", "input.keep=null").succeeded()
    assert (read(new) >= 0).all()


def blood(folder, shares):
    """Lymphocytes, granulocytes, debris, doublets and dead cells."""
    rng = np.random.default_rng(1)
    kind = rng.choice(5, 6000, p=shares)
    height = np.array([60e3, 130e3, 10e3, 70e3, 62e3])[kind] * rng.lognormal(0, 0.12, len(kind))
    area = height * np.where(kind == 3, 2, 1) * rng.normal(1.1, 0.04, len(kind))
    dye = rng.normal(0, 150, len(kind)) + (kind == 4) * rng.lognormal(9, 0.5, len(kind))
    events = np.column_stack([area, height, dye, rng.lognormal(7, 1, len(kind))])
    names = ["FSC-A", "FSC-H", "APC-A", "PE-A"], ["", "", "Zombie NIR", "CD3"]
    return write_fcs(folder / "blood.fcs", events, *names), kind


@pytest.mark.parametrize(
    "shares", [[0.2, 0.5, 0.15, 0.05, 0.1], [0.15, 0.05, 0.7, 0.02, 0.08], [0.4, 0.6, 0, 0, 0]]
)
def test_auto_keeps_small_and_large_cells_and_nothing_else(tmp_path, shares):
    path, kind = blood(tmp_path, shares)
    table = opened(tmp_path, path, columns=["CD3"], keep="auto")
    is_kept = table.keep.first_failed(0, len(kind)) < 0
    for k in np.unique(kind):
        assert is_kept[kind == k].mean() == pytest.approx(float(k < 2), abs=0.02)
    assert any("no gate for dead cells" in each for each in table.warnings) == (not shares[4])


def test_auto_removes_beads_debris_and_dead_cells_in_mass_cytometry(tmp_path):
    rng = np.random.default_rng(2)
    kind = rng.choice(4, 5000, p=[0.75, 0.03, 0.1, 0.12])
    levels = np.array([[0.3, 400, 3], [1500, 1, 1], [0.3, 15, 2], [0.3, 400, 300]])[kind]
    events = rng.poisson(levels * rng.lognormal(0, 0.25, levels.shape)) * rng.uniform(
        0.9, 1.1, levels.shape
    )
    names = ["Ce140Di", "Ir191Di", "Pt195Di"], ["", "DNA1", "Cisplatin"]
    table = opened(tmp_path, write_fcs(tmp_path / "m.fcs", events, *names), keep="auto")
    failed = table.keep.first_failed(0, len(kind))
    assert min(np.mean(failed[kind == k] == k - 1) for k in range(4)) > 0.98


def test_init_writes_the_gates_out_and_a_run_without_them_says_that_they_exist(cli, tmp_path):
    path, _ = blood(tmp_path, [0.2, 0.5, 0.15, 0.05, 0.1])
    config = tmp_path / "c.yaml"
    cli("init", path, "-o", config, "--set", "input.keep=[auto, CD3 > 9]").succeeded()
    gates = yaml.safe_load(config.read_text())["input"]["keep"]
    assert gates == ["auto scatter", "auto doublets", "auto viability", "CD3 > 9"]
    assert re.search(r"auto viability +# .*typically keeps Zombie NIR < \d+", config.read_text())
    assert "viability channel" not in cli("check", config).succeeded().out
    assert "viability channel" in cli("check", config, "--set", "input.keep=null").out
