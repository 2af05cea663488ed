import anndata
import numpy as np
import openpyxl
import pandas as pd
import pytest
from readers.panels import (
    DETECTORS,
    MARKERS,
    SPILLOVER,
    spillover_keyword,
    stained,
    write_csv,
    write_fcs,
)

from dibc_mpi.config.input import Input
from dibc_mpi.config.loading import load_config
from dibc_mpi.readers.fcs.spillover import parse_matrix
from dibc_mpi.results.convert import convert

TRUE = stained(50)[0]
HEADER = "FITC-A,PE-A,APC-A\n"
ROWS = "1,0.3,0.02\n0.1,1,0.2\n0,0.15,1\n"


@pytest.fixture
def tube(tmp_path):
    return write_fcs(tmp_path / "a.fcs", TRUE @ SPILLOVER)


@pytest.mark.parametrize(
    "matrix",
    [
        HEADER + ROWS,
        "CD3,CD4,CD8\n" + ROWS,
        "FITC.A,PE.A,APC.A\n" + ROWS,
        "FITC-A :: CD3,PE-A :: CD4,APC-A :: CD8\n" + ROWS,
        "," + HEADER + "APC-A,0,15,100\nFITC-A,100,30,2\nPE-A,10,100,20\n",
        "dye;FITC-A;PE-A;APC-A\nFITC;1;0,3;0,02\nPE;0,1;1;0,2\nAPC;0;0,15;1\n",
        "APC-A,PE-A,FITC-A,note\n1,0.15,0,ok\n0.2,1,0.1,ok\n0.02,0.3,1,new\n",
    ],
    ids=["plain", "markers", "R", "FlowJo", "percent", "semicolons", "reordered"],
)
def test_a_matrix_undoes_the_spillover(tube, write, load, matrix):
    _, rows = load(tube, compensate=str(write(matrix, "m.csv")))
    np.testing.assert_allclose(rows, TRUE, atol=1e-8)


def test_channels_that_are_not_fitted_still_compensate_in_any_format(tmp_path, write, load):
    path = write_csv(tmp_path / "events.csv", TRUE @ SPILLOVER, DETECTORS)
    _, rows = load(path, columns=["PE-A"], compensate=str(write(HEADER + ROWS, "m.csv")))
    np.testing.assert_allclose(rows, TRUE[:, [1]], atol=1e-8)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ("," + HEADER + "PE,0.1,1,0.2\n", "1 rows for 3 detectors.*rows are named: PE"),
        (ROWS, "names no detectors"),
        (HEADER + "1,0.3,0.02\n0.1,1,0.2\n", "2 rows for 3 detectors"),
        (HEADER + ROWS.replace("0.15", ""), "no number in row 3 of 'PE-A'"),
        (HEADER + ROWS.replace("1,0.3", "1.1,-0.3"), "not its inverse"),
        (HEADER + "1,1,0\n1,1,0\n0,0,1\n", "has no inverse"),
        (HEADER.replace("APC", "BV421") + ROWS, "'BV421-A' in .* is no channel"),
        (HEADER + "100%,30%,2%\n10%,100%,20%\n0%,15%,100%\n", "input.compensate: .*%"),
    ],
)
def test_a_wrong_matrix_is_refused(tube, write, refused, matrix, message):
    refused(tube, message, compensate=str(write(matrix, "m.csv")))


def test_a_converted_file_is_not_compensated_twice(tmp_path, tube, write, refused):
    matrix = str(write(HEADER + ROWS, "m.csv"))
    convert(Input(path=str(tube), compensate=matrix), tmp_path / "a.h5")
    refused(tmp_path / "a.h5", "compensated already", compensate=matrix)


@pytest.mark.parametrize(("text", "value"), [("yes", True), ("'false'", False), ("m.csv", None)])
def test_the_setting_is_a_switch_or_a_path_beside_the_configuration(tmp_path, write, text, value):
    path = write(f"input: {{path: a.fcs, compensate: {text}}}\noutput: out\n", "c.yaml")
    expected = str(tmp_path / text) if value is None else value
    assert load_config(path).input.compensate == expected


@pytest.mark.parametrize(
    "matrix",
    [
        ",Nd142Di,Nd143Di,Gd158Di\nNd143Di,0.01,1,0\nNd142Di,1,0.03,0.02\n",
        ",142Nd,143Nd,158Gd,Gd160Di\n142Nd,100,3,2,0\n143Nd,1,100,0,4\n",
    ],
    ids=["rows left out", "percent, and a detector that the file lacks"],
)
def test_the_identity_has_the_rows_that_a_matrix_lacks(tmp_path, write, load, matrix):
    spillover = np.array([[1, 0.03, 0.02], [0.01, 1, 0], [0, 0, 1]])
    path = write_fcs(tmp_path / "a.fcs", TRUE @ spillover, ["Nd142Di", "Nd143Di", "Gd158Di"])
    _, rows = load(path, compensate=str(write(matrix, "m.csv")))
    np.testing.assert_allclose(rows, TRUE, atol=1e-8)


def test_an_inverse_is_refused_though_its_diagonal_is_one(tmp_path, load, refused):
    spillover = np.array([[1, 0.2, 0], [0, 1, 0.1], [0, 0, 1]])
    inverse = np.linalg.inv(spillover)
    matrix = str(write_csv(tmp_path / "m.csv", inverse, DETECTORS))
    keywords = spillover_keyword(matrix=inverse)
    raw = write_fcs(tmp_path / "raw.fcs", TRUE @ spillover, keywords=keywords)
    refused(raw, "not its inverse", compensate=matrix)
    refused(raw, "seems to be the inverse", compensate=True)
    # Values that were unmixed too far do need negative entries.
    overdone = write_fcs(tmp_path / "unmixed.fcs", TRUE @ inverse, keywords=keywords)
    for setting in matrix, True:
        np.testing.assert_allclose(load(overdone, compensate=setting)[1], TRUE, atol=1e-8)


@pytest.mark.parametrize("names", [DETECTORS, MARKERS, ["fitc.a", "pe.a", "apc.a"]])
@pytest.mark.parametrize("form", ["{:g}", "{:.4f}", "{:.3e}"])
@pytest.mark.parametrize("mark", ".,")
def test_spellings_of_a_file_s_own_matrix(tmp_path, load, names, form, mark):
    numerals = [form.format(value).replace(".", mark) for value in SPILLOVER.ravel()]
    keywords = {"SPILL": ",".join(["3", *names, *numerals])}
    path = write_fcs(tmp_path / "a.fcs", TRUE @ SPILLOVER, keywords=keywords)
    np.testing.assert_allclose(load(path, compensate=True)[1], TRUE, atol=1e-8)


@pytest.mark.parametrize(("rare", "fewest_read"), [(0.9, 200), (1.1, 100), (2e-5, 100)])
def test_decimal_commas_are_read_rightly_or_not_at_all(rare, fewest_read):
    rng, read = np.random.default_rng(0), 0
    for _ in range(200):
        values = rng.choice([0, 0, 0.1, 0.01, 0.25, rare, -0.02], (4, 4))
        np.fill_diagonal(values, 1)
        numerals = ",".join(f"{value:g}".replace(".", ",") for value in values.ravel())
        if matrix := parse_matrix(f"4,a,b,c,d,{numerals}"):
            np.testing.assert_array_equal(matrix.values, values)
            read += 1
    assert read >= fewest_read


@pytest.mark.parametrize("markers", [MARKERS, []])
@pytest.mark.parametrize("own", [True, False])
def test_only_the_raw_one_of_two_files_is_compensated(tmp_path, write, load, markers, own):
    copies, keywords = [f"FJComp-{name}" for name in DETECTORS], spillover_keyword()
    done = write_fcs(tmp_path / "a.fcs", TRUE, copies, markers, keywords)
    raw = write_fcs(tmp_path / "b.fcs", TRUE @ SPILLOVER, DETECTORS, markers, keywords)
    for paths in [done, raw], [raw, done]:
        table, rows = load(paths, compensate=own or str(write(HEADER + ROWS, "m.csv")))
        np.testing.assert_allclose(rows, np.vstack([TRUE, TRUE]), atol=1e-8)
        assert f"Compensated already, and taken as it is: {done}" in table.notes


@pytest.mark.parametrize("names", [DETECTORS, MARKERS])
def test_the_matrix_of_an_h5ad_file(tmp_path, load, refused, names):
    cells = anndata.AnnData(TRUE @ SPILLOVER, var=pd.DataFrame({"channel": DETECTORS}, MARKERS))
    cells.uns["meta"] = {"spill": pd.DataFrame(SPILLOVER, names, names).iloc[::-1]}
    cells.write_h5ad(tmp_path / "a.h5ad")
    np.testing.assert_allclose(load(tmp_path / "a.h5ad", compensate=True)[1], TRUE, atol=1e-8)
    cells.uns["meta"] = {"spill": SPILLOVER}
    cells.write_h5ad(tmp_path / "a.h5ad")
    refused(tmp_path / "a.h5ad", "/uns/meta/spill is no square matrix", compensate=True)


def test_a_file_beside_the_input_is_not_given_the_input_s_remedy(tmp_path, tube, refused):
    book = openpyxl.Workbook()
    for sheet in book.active, book.create_sheet():
        for row in [DETECTORS, *SPILLOVER.tolist()]:
            sheet.append(row)
    book.save(path := tmp_path / "two.xlsx")
    refused(tube, "several tables. .*save just this table as CSV", compensate=str(path))
    refused(tube, "several tables. .*save just this table as CSV", truth=f"{path}:PE-A")
