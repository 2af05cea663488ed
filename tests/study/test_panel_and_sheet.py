"""input.panel and input.sheet, as people save them."""

from urllib.parse import unquote

import anndata
import flowio
import numpy as np
import openpyxl
import pytest
from readers.panels import stained, write_fcs
from studies import FORMULA, MARKUP, ROWS, STATE, TYPE, read_lines, write_lines
from support import read, summary_of

from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.extras import whole_table
from dibc_mpi.prepare.opening import open_sheets
from dibc_mpi.readers.request import Request


@pytest.fixture
def opened(tmp_path):
    for name in "a1", "a2":
        write_fcs(tmp_path / f"{name}.fcs", stained(20)[0], markers=["CD3", "HLA-DR", "pS6"])

    def with_file(key, content):
        path = tmp_path / "given"
        if content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        request = Request(Input(path=str(tmp_path / "*.fcs"), **{key: str(path)}), tmp_path)
        return whole_table(open_sheets(request), request)

    return with_file


@pytest.mark.parametrize(
    "content",
    [
        "file,group\na2.fcs,07\na1.fcs,Kö\n",
        "\ufeffMy samples;;\r\n;;\r\nFile Name;group;\r\nA1;Kö;\r\n;;\r\na2.FCS; 07 ;\r\n",
        "file\tgroup\nC:\\data\\a1.fcs\tKö\nC:\\data\\a2.fcs\t07\n".encode("utf-16"),
        '"","sample_id","group"\n"1","a1","Kö"\n"2","a2","07"\n',
        '"file" "group"\n"1" "a1.fcs" "Kö"\n"2" "a2.fcs" "07"\n',
    ],
)
def test_a_sheet_is_matched_by_name_and_stays_text(opened, content):
    assert opened("sheet", content).covariates == {"group": ("Kö", "07")}


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman"])
def test_a_sheet_in_a_code_page_is_refused_by_its_line(opened, encoding):
    with pytest.raises(InputError, match=r"line 3: cannot decode 'a1.fcs,K.'.*CSV UTF-8"):
        opened("sheet", "file,group\na2.fcs,07\na1.fcs,Kö\n".encode(encoding))


def test_one_workbook_may_hold_both(opened, tmp_path):
    book = openpyxl.Workbook()
    for row in [], [None, "file_name", "batch"], [None, "a1.fcs", 1], [None, "a2.fcs", 2.0]:
        book.active.append(row)
    panel = book.create_sheet()
    for row in ["fcs_colname", "antigen", "marker_class"], ["PE.A", "DR", "Type"]:
        panel.append(row)
    book.save(tmp_path / "given")
    assert opened("sheet", None).covariates == {"batch": ("1", "2")}
    assert opened("panel", None).markers == ("DR",)


def test_files_of_one_sample_are_pooled(opened):
    table = opened("sheet", "file,sample,group\na1,mouse,x\na2,mouse,x\na3,rat,y\n")
    assert table.samples == ("mouse",) and not table.read_samples(0, 40).any()
    assert any("match nothing" in each and "a3" in each for each in table.warnings)


def test_a_panel_goes_by_markers_as_r_spells_them(opened):
    table = opened("panel", "marker;class\nHLA_DR;type\nps6;state\nCD99;none\n")
    assert (table.columns, table.state.columns) == (("HLA-DR",), ("pS6",))


@pytest.mark.parametrize(
    ("key", "content", "words"),
    [
        ("sheet", "file,g\na1.fcs,x\na22.fcs,y\n", "no line for 'a2.fcs'.*'a22.fcs'"),
        ("sheet", "file,g\na1.fcs,x\na1.fcs,y\na2.fcs,y\n", "lines 2 and 3"),
        ("sheet", "file,g\na1.fcs,x\na2.fcs,y,z\n", "line 3 has 3 cells"),
        ("sheet", "file,g,G\na1.fcs,x,x\n", "two columns"),
        ("sheet", "tube,g\na1.fcs,x\n", "`file` or `sample`.*tube, g"),
        ("sheet", "file,sample,g\na1,m,x\na2,m,y\n", "differ in 'g'"),
        ("sheet", None, "Cannot read"),
        ("panel", "marker,class\nCD33,type\n", "line 2.*Did you mean 'CD3'"),
        ("panel", "marker,class\nCD3,tpye\n", "Did you mean 'type'"),
        ("panel", "marker,class\nCD3,state\n", "no marker of the class type"),
        ("panel", "marker,class\nCD3,type\nFITC-A,state\n", "line 2 too"),
    ],
)
def test_what_does_not_match_is_named(opened, key, content, words):
    with pytest.raises(InputError, match=words):
        opened(key, content)


def test_a_panel_beside_columns_is_refused(cli, study):
    cli("check", study.config, "--set", "input.columns=[CD3]").refused("both say what to fit")


@pytest.mark.parametrize("which", ["results", "named"])
def test_state_markers_are_summarised_and_not_fitted(study, which):
    folder = getattr(study, which)
    labels, sample = read(folder), np.arange(len(study.kind)) // ROWS
    assert summary_of(folder)["columns"] == list(TYPE)
    names = [f"{condition} {donor}" for donor in range(4) for condition in ("Ref", "Stim")]
    for line in read_lines(folder / "samples.csv"):
        rows = (sample == names.index(line["sample"])) & (labels == int(line["cluster"]))
        assert line["sample"] == f"{line['condition']} {line['patient_id'][1]}"
        assert line[f"'{FORMULA}"] == MARKUP
        if rows.any():
            state = study.values[rows, 3], np.arcsinh(study.values[rows, 4] / 5)
            found = [float(line[f"median_{name}"]) for name in STATE]
            assert found == pytest.approx(np.median(state, axis=1))


def test_covariates_and_names_reach_the_exports(cli, study, tmp_path):
    for name in "out.csv", "out.h5ad":
        cli("export", study.named, "-o", tmp_path / name).succeeded()
    lines, obs = read_lines(tmp_path / "out.csv"), anndata.read_h5ad(tmp_path / "out.h5ad").obs
    conditions = np.tile(np.repeat(["Ref", "Stim"], ROWS), 4).tolist()
    assert [line["condition"] for line in lines] == obs["condition"].tolist() == conditions
    assert lines[0][f"'{FORMULA}"] == obs[FORMULA].iloc[0] == MARKUP
    assert (
        {line["name"] for line in lines}
        == {"", *obs["name"].dropna()}
        == {"", "B", "CD4 T", "CD8 T"}
    )


def test_covariates_reach_the_copies_of_fcs_files(cli, tmp_path):
    values = {"a1": "Kö/=|", "a2": MARKUP}
    for name in values:
        write_fcs(tmp_path / f"{name}.fcs", stained(200)[0])
    write_lines(tmp_path / "s.csv", [["file", FORMULA], *values.items()])
    (tmp_path / "c.yaml").write_text("input: {path: '*.fcs', sheet: s.csv}\noutput: out\n")
    cli("run", tmp_path / "c.yaml").succeeded()
    cli("export", tmp_path / "out", "--fcs", tmp_path / "copies").succeeded()
    for name, value in values.items():
        keywords = flowio.FlowData(str(tmp_path / f"copies/{name}.fcs")).text
        assert list(map(unquote, keywords["dibc_covariate_1"].split("="))) == [FORMULA, value]


def test_a_sheet_may_describe_a_column_of_samples_that_init_finds(cli, tmp_path):
    rows = [[*values, f"m{at % 2}"] for at, values in enumerate(stained(200)[0])]
    cells = write_lines(tmp_path / "cells.csv", [["a", "b", "c", "sample_id"], *rows])
    sheet = write_lines(tmp_path / "s.csv", [["sample", "diet"], ["m1", "fat"], ["m0", "lean"]])
    cli("init", cells, "-o", tmp_path / "c.yaml", "--set", f"input.sheet={sheet}").succeeded()
    assert "the 2 sample(s): diet" in cli("check", tmp_path / "c.yaml").succeeded().out
