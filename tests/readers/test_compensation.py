import numpy as np
import pytest
from readers.panels import DETECTORS, SPILLOVER, stained, write_csv, write_fcs

from dibc_mpi.config.input import Input
from dibc_mpi.config.loading import load_config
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
