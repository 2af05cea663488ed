"""FCS as instruments write it, which is not always as the standard says."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from readers.forms import fcs_bytes

STORED = np.random.default_rng(3).integers(1, 1024, (40, 2)).astype("<u2")
LOGARITHMIC = 10 ** (4 * STORED / 1024)
BASE = "|$BYTEORD|1,2,3,4|$DATATYPE|I|$PAR|2|$P1N|A|$P1B|16|$P1R|1024|$P2B|16|$P2R|1024|"
PLAIN = BASE + "$P2N|B|$TOT|40|"
TEXT_START, DATA_START = 58, 600


def laid_out(text, data=None, header=None, version="3.0", after=b"", pad=True):
    """TEXT with {first} and {last} for the true offsets of DATA, which follows it."""
    data = STORED.tobytes() if data is None else data
    size = len(text.format(first=0, last=0).encode("latin-1"))
    first = DATA_START if pad else TEXT_START + size
    last = first + len(data) - 1
    segment = text.format(first=first, last=last).encode("latin-1")
    offsets = (TEXT_START, TEXT_START + len(segment) - 1, *(header or (first, last)), "", "")
    start = f"FCS{version}    " + "".join(f"{offset:>8}" for offset in offsets)
    return (start.encode() + segment).ljust(first) + data + after


@pytest.fixture
def fcs(write):
    return lambda *parts, **options: write(laid_out(*parts, **options), "a.fcs")


@pytest.mark.parametrize("delimiter", ["|", "\\", "/", "\x0c", "*", "^"])
@pytest.mark.parametrize(
    ("before", "marker"),
    [
        ("$P2S||", ""),
        ("$P2S||$P1S||", ""),
        ("$P2S||&7Prefix||&8Doc|x|", ""),
        ("$P2S|CD3||CD4|", "CD3|CD4"),
        ("$P2S|CD3|CD4|", "CD3|CD4"),
        ("$P2S|CD3|||", "CD3|"),
        ("$FIL|||home||a|$DATE|1|2|$P2S|µ|", "µ"),
        ("$FIL|C:|data||", ""),
        ("$COM|$5|$P2S|spill|     ", "spill"),
        ("$P2E|4.0,01|", ""),
    ],
)
def test_no_value_hides_the_next_keyword(fcs, load, delimiter, before, marker):
    path = fcs(f"{PLAIN}{before}$P2E|4,1|$P1E|4,0|".replace("|", delimiter))
    name = marker.replace("|", delimiter) or "B"
    table, read = load(path, columns=["A", name])
    assert table.columns == ("A", name)
    assert_allclose(read, LOGARITHMIC, rtol=1e-15)


@pytest.mark.parametrize("ending", ["", "|", "|   ", "|\0\0", "|\xe5", "|DOC||", "|$P2S||"])
def test_endings_of_the_text(fcs, load, ending):
    table, read = load(fcs(f"{BASE}$TOT|40|$P2N|B{ending}"))
    assert table.columns == ("A", "B")
    assert_array_equal(read, STORED)


def test_a_channel_with_no_detector_takes_its_marker(fcs, load):
    assert load(fcs(f"{BASE}$P2S|CD4|"))[0].columns == ("A", "CD4")


@pytest.mark.parametrize("order", ["little", "big"])
@pytest.mark.parametrize("sizes", [(3, 3), (3, 1), (8, 5)])
def test_integers_of_any_whole_number_of_bytes(fcs, load, order, sizes):
    rows = [[2 ** (8 * size - 2) + 4096 * (size > 1) * n for size in sizes] for n in (5, 2, 9)]
    data = b"".join(v.to_bytes(n, order) for row in rows for v, n in zip(row, sizes, strict=True))
    text = f"|$BYTEORD|{'1,2,3' if order == 'little' else '3,2,1'}|$DATATYPE|I|$PAR|2|$TOT|3|"
    for number, size in enumerate(sizes, 1):
        text += f"$P{number}N|c{number}|$P{number}B|{8 * size}|$P{number}R|{256**size}|"
    assert load(fcs(text, data))[1].tolist() == rows


def test_each_channel_of_version_3_2_may_have_its_own_type(write, load):
    events = np.rec.fromrecords([(1.5, 776, 0.1), (2.5, 719, 0.3)], "<f4,<u4,<f8")
    types = {"$P2DATATYPE": "I", "$P3DATATYPE": "D", "$MODE": None}
    path = write(fcs_bytes(events, "ABC", "3.2", types), "a.fcs")
    assert load(path)[1].tolist() == [[1.5, 776, 0.1], [2.5, 719, 0.3]]


@pytest.mark.parametrize(
    ("more", "header"),
    [
        ("", None),
        ("", (600, 760)),
        ("$TOT|40|$BEGINDATA|{first:04}|$ENDDATA|{last:04}|", ("", "")),
        ("$TOT|40|$BEGINDATA|{first:04}|$ENDDATA|{last:04}|", (0, 0)),
        ("$TOT|40|$BEGINDATA|600|$ENDDATA|760|$NEXTDATA| |$BEGINSTEXT||", None),
    ],
    ids=["no $TOT", "end one too far", "blank header", "zero header", "ends one apart"],
)
def test_offsets_and_counts_that_leave_no_doubt(fcs, load, more, header):
    table, read = load(fcs(f"{BASE}$P2N|B|{more}", header=header))
    assert_array_equal(read, STORED)
    assert not table.warnings


@pytest.mark.parametrize(
    ("in_text", "header", "used"),
    [
        ((600, 900), None, "HEADER"),
        ((646, 805), None, "HEADER"),  # the right size, but beyond the file
        ((100, 259), None, "HEADER"),  # the right size, but over the TEXT
        ((600, 759), (600, 99999999), "TEXT"),
        ((600, 759), (555, 759), "TEXT"),
    ],
)
def test_of_two_offsets_the_one_that_fits_is_used(fcs, load, in_text, header, used):
    table, read = load(fcs(PLAIN + "$BEGINDATA|{}|$ENDDATA|{}|".format(*in_text), header=header))
    assert_array_equal(read, STORED)
    assert f"The {used} offsets are used" in table.warnings[0]


def test_of_two_offsets_that_fit_only_one_may_follow_the_text_directly(fcs, load, refused):
    def claiming(first):
        return PLAIN + f"$BEGINDATA|{first:04}|$ENDDATA|{first + 159:04}|"

    end = TEXT_START + len(claiming(0))
    table, read = load(fcs(claiming(end + 46), after=bytes(99), pad=False))
    assert_array_equal(read, STORED)
    assert "right after the TEXT" in table.warnings[0]
    both = r"two places.*600 to 759 \(HEADER\).*646 to 805 \(TEXT\)"
    refused(fcs(claiming(646), after=bytes(99)), both)
    refused(fcs(claiming(600), header=(end, end + 159)), "two places")  # only padding follows it


def test_without_a_count_two_sizes_are_refused(fcs, refused):
    refused(fcs(BASE + "$BEGINDATA|600|$ENDDATA|679|"), "two places")


@pytest.mark.parametrize("start", ["|", ""])
def test_supplemental_text(fcs, load, refused, start):
    def with_supplement(more, kept=None):
        text = f"{PLAIN}$BEGINSTEXT|760|$ENDSTEXT|{759 + len(start + more)}|"
        return fcs(text, after=(start + more).encode()[:kept])

    path = with_supplement("$SPILLOVER|2,A,B,1,0.5,0,1|$P1G|2|")
    first = STORED[:, 0] / 2
    assert_allclose(load(path, compensate=True)[1], np.c_[first, STORED[:, 1] - first / 2])
    refused(with_supplement("$P1B|32|"), r"\$P1B is both '16' and '32'")
    assert "supplemental TEXT" in load(with_supplement("$P1G|2|", 2))[0].warnings[0]
    assert_array_equal(load(with_supplement("PK\x03\x04|\x00||x"))[1], STORED)


def test_an_lmd_file_gives_its_finer_copy(write, load, refused):
    def lmd(fine):
        size = len(fcs_bytes(STORED, "AB"))
        coarse = fcs_bytes(STORED, "AB", "2.0", {"$NEXTDATA": size})
        return write(coarse + fcs_bytes(fine, "AB", "3.0", {"$P1R": 2**20, "$P2R": 2**20}), "a.lmd")

    fine = STORED.astype("<u4") * 1024 + 7
    table, read = load(lmd(fine))
    assert_array_equal(read, fine)
    assert "holds its events twice" in table.warnings[0]
    assert_array_equal(load(lmd(fine), dataset="0")[1], STORED)
    refused(lmd(fine[:-1]), "2 data sets")


def test_a_second_data_set_that_is_not_there(fcs, load, refused):
    path = fcs(PLAIN + "$NEXTDATA|760|")
    assert "ends before the second data set" in load(path)[0].warnings[0]
    refused(path, "truncated or damaged", dataset="1")


@pytest.mark.parametrize("end", [0, 599, 600, 700, 99_999_999])
@pytest.mark.parametrize("after", [b"", b"00000000"])
def test_a_wrong_end_is_overruled_by_events_that_fill_the_file(fcs, load, refused, end, after):
    text = PLAIN + f"$BEGINDATA|600|$ENDDATA|{end}|"
    table, read = load(fcs(text, header=(600, end), after=after))
    assert_array_equal(read, STORED)
    assert "wrong end for its DATA segment" in table.warnings[0]
    for count in 39, 43:
        path = fcs(text.replace("|40|", f"|{count}|"), header=(600, end), after=after)
        refused(path, "contradicts itself|truncated or damaged")
