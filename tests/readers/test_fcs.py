import flowio
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from readers.forms import fcs_bytes

DETECTORS = ["FL1-A", "FL2-A", "Time"]


@pytest.fixture
def fcs(write, values):
    def fcs(keywords=None, events=values, name="a.fcs"):
        return write(fcs_bytes(events, DETECTORS, keywords=keywords), name)

    return fcs


@pytest.mark.parametrize("dtype", ["<f4", ">f8", ">u2", "<u4", "u1", "<u2,u1,<u4"])
def test_values_are_those_of_flowio(fcs, load, dtype):
    stored = np.random.default_rng(2).integers(0, 5000, (20, 3))
    events = np.rec.fromarrays(stored.T, dtype) if "," in dtype else stored.astype(dtype)
    ranges = {f"$P{number}R": 200 for number in (1, 2, 3)}
    scale = "0,0" if "f" in dtype else "4,0"
    path = fcs({"$P1E": scale, "$P2G": 2.5, "$TIMESTEP": 0.01, **ranges}, events)
    assert_array_equal(load(path, columns=DETECTORS)[1], flowio.FlowData(path).as_array())


@pytest.mark.parametrize(
    ("version", "stored", "limit", "applied"),
    [
        ("3.1", [0, 512], 1024, False),
        ("3.0", [-5, 512], 1024, False),
        ("3.0", [5, 5120], 1024, False),
        ("3.0", [5, 512], 262144, False),
        ("2.0", [0, 512], 1024, True),
    ],
)
def test_floats_are_linear_unless_old_and_like_channel_numbers(
    write, load, version, stored, limit, applied
):
    events, keywords = np.array(stored, "<f4")[:, None], {"$P1E": "4,1", "$P1R": limit}
    table, read = load(write(fcs_bytes(events, ["FL1-A"], version, keywords), "a.fcs"))
    assert read.ravel().tolist() == ([1, 100] if applied else stored)
    assert f"so it is {'applied' if applied else 'ignored'}" in table.warnings[0]


def test_a_file_that_flowio_wrote(tmp_path, load, values):
    with (tmp_path / "a.fcs").open("wb") as file:
        flowio.create_fcs(file, values.ravel().tolist(), DETECTORS)
    table, read = load(tmp_path / "a.fcs")
    assert table.left_out == {"Time": "time channel"}
    assert_array_equal(read, values[:, :2].astype(np.float32))


def test_channels_by_detector_or_marker(fcs, load, refused, values):
    path = fcs({"$P2S": "CD4"})
    table, read = load(path, columns=["cd4", "fl1-a"])
    assert table.columns == ("CD4", "FL1-A")
    assert_array_equal(read, values[:, [1, 0]])
    refused(path, r"no column 'CD8'.*FL2-A \(CD4\)", columns=["CD8"])
    refused(fcs({"$P1S": "CD4", "$P2S": "CD4"}), "could mean any of FL1-A, FL2-A", columns=["CD4"])


def test_a_change_of_panel_is_mentioned(fcs, load):
    table, _ = load([fcs({"$P1S": "CD4"}), fcs({"$P1S": "CD8"}, name="b.fcs")])
    assert "'FL1-A' has different markers in different files: CD4, CD8" in table.warnings[0]


@pytest.mark.parametrize(("keyword", "names"), [("$SPILLOVER", "FL2-A,FL1-A"), ("SPILL", "2,1")])
def test_compensation_recovers_the_true_signal(fcs, load, values, keyword, names):
    observed = values.copy()
    observed[:, 0] += 0.3 * values[:, 1]
    observed[:, 1] += 0.1 * values[:, 0]
    path = fcs({keyword: f"2,{names},1,0.3,0.1,1"}, observed)
    assert_allclose(load(path, compensate=True)[1], values[:, :2], atol=1e-14)
    assert_array_equal(load(path)[1], observed[:, :2])


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (None, "no spillover matrix.*Remove input.compensate"),
        ("2,FL1-A,FL2-A,1,0,0", "malformed"),
        ("1,FL9-A,1", "'FL9-A' in its spillover matrix is no channel"),
        ("2,FL1-A,FL2-A,1,1,1,1", "no inverse"),
    ],
)
def test_compensation_is_refused(fcs, refused, matrix, message):
    refused(fcs({"$SPILLOVER": matrix}), message, compensate=True)


def test_only_fcs_is_compensated(write, refused):
    refused(write("a\n1.5\n"), "is not FCS", compensate=True)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"$TOT": 29}, r"contradicts itself: its 29 events \(\$TOT\) take 696 bytes.*720"),
        ({"$PAR": 4}, r"\$PAR is 4, but it names 3 channels"),
        (
            {"$TOT": None, "$P3B": 32, "$P3DATATYPE": "F", "$P2B": 8, "$P2DATATYPE": "I"},
            r"no \$TOT",
        ),
        ({"$TOT": "many"}, r"\$TOT is 'many', not a count"),
        ({"$BYTEORD": None}, r"keyword \$BYTEORD is missing"),
        ({"$P1E": "4"}, r"\$P1E = 4, which is not supported"),
        ({"$p1e": "4,1"}, r"contradicts itself: \$P1E is both '0,0' and '4,1'"),
        ({"$MODE": "C"}, r"\$MODE = C, which is not supported"),
        ({"$DATATYPE": "A"}, r"\$DATATYPE = A"),
        ({"$BYTEORD": "3,4,1,2"}, r"\$BYTEORD = 3,4,1,2"),
        ({"$P2B": 12}, r"\$P2B = 12"),
        ({"$P2DATATYPE": "A"}, r"\$P2DATATYPE = A"),
    ],
)
def test_bad_keywords(fcs, refused, keywords, message):
    refused(fcs(keywords), message)


@pytest.mark.parametrize("kept", [20, 100, -100, -1])
def test_a_truncated_file(fcs, write, refused, kept):
    refused(write(fcs().read_bytes()[:kept], "cut.fcs"), "truncated or damaged")


def test_a_bad_time_step_costs_only_a_warning(fcs, load):
    assert "Time is in clock ticks" in load(fcs({"$TIMESTEP": "xxx"}))[0].warnings[0]


def test_several_data_sets(write, load, refused, values):
    size = len(fcs_bytes(values, DETECTORS))
    first = fcs_bytes(values, DETECTORS, keywords={"$NEXTDATA": size})
    path = write(first + fcs_bytes(values[:7] * 2, DETECTORS), "a.lmd")
    refused(path, "2 data sets. Choose one with input.dataset, from 0 to 1")
    assert_array_equal(load(path, dataset="0")[1], values[:, :2])
    assert_array_equal(load(path, dataset="1")[1], values[:7, :2] * 2)
