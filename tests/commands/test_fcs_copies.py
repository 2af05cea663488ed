"""What other programs need of an FCS copy."""

import flowio
import numpy as np
import pytest
from readers.forms import fcs_bytes

from dibc_mpi.results.exports import fcs

EVENTS = np.random.default_rng(0).uniform(0, 5000, (200, 2)).astype("<f4")


@pytest.fixture
def copy(tmp_path):
    def labelled(start, stop):
        return np.arange(start, stop) % 3 - 1, np.full(stop - start, 0.5)

    def copy(content):
        (tmp_path / "a.fcs").write_bytes(content)
        original = fcs.Original.open(tmp_path / "a.fcs", None)
        fcs.write_copy(tmp_path / "b.fcs", original, ["", ""], labelled)
        return tmp_path / "b.fcs"

    return copy


@pytest.mark.parametrize("version", ["2.0", "3.1"])
@pytest.mark.parametrize("dtype", ["<f4", "<u2"])
def test_a_copy_with_no_events_opens(copy, version, dtype):
    path = copy(fcs_bytes(np.empty((0, 2), dtype), ["A", "B"], version))
    assert flowio.FlowData(path).as_array().shape == (0, 4)
    assert fcs.Original.open(path, None).rows == 0


def test_flowcore_s_ranges_are_given_to_the_new_channels(copy):
    ranges = {f"flowCore_$P{n}R{end}": 9 for n in (1, 2) for end in ("min", "max")}
    content = fcs_bytes(EVENTS, ["A", "B"], keywords={"transformation": "custom", **ranges})
    path = copy(content)
    assert b"|flowCore_$P4Rmax|" in path.read_bytes()  # R tells capitals apart
    read = flowio.FlowData(path)
    for number in 3, 4:
        low, high = (float(read.text[f"flowcore_p{number}r{end}"]) for end in ("min", "max"))
        values = read.as_array()[:, number - 1]
        assert low <= values.min() and values.max() <= high
    assert b"flowCore" not in copy(fcs_bytes(EVENTS, ["A", "B"])).read_bytes()


def test_a_copy_that_outgrows_version_2_has_all_that_version_3_requires(copy, monkeypatch):
    monkeypatch.setattr(fcs, "_LARGEST_IN_HEADER", 2000)
    optional = "$BEGINDATA", "$ENDDATA", "$TOT", "$P1E", "$P2E", "$P2R", "$MODE"
    keywords = dict.fromkeys(optional) | {"$BYTEORD": "1,2"}
    path = copy(fcs_bytes(EVENTS, ["A", "B"], "2.0", keywords))
    read = flowio.FlowData(path, ignore_offset_discrepancy=True)  # its limit is the real one
    required = {end + name for end in ("begin", "end") for name in ("analysis", "data", "stext")}
    required |= {f"p{number}{letter}" for number in range(1, 5) for letter in "ber"}
    assert required | {"datatype", "mode", "nextdata", "par", "tot"} <= read.text.keys()
    assert (read.version, read.text["byteord"]) == ("3.0", "1,2,3,4")
    assert int(read.text["p2r"]) > EVENTS[:, 1].max()
    np.testing.assert_array_equal(read.as_array()[:, :2], EVENTS)
