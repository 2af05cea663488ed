import bz2
import gzip
import io
import sys

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_array_equal

from dibc_mpi.readers.astro import fits as fits_reader

NAN = np.nan
NULL = {"values": {"null": -1}}  # older astropy needs it to write a binary VOTable
STARS = [[1.5, 12], [NAN, -700], [-3.25, NAN], [0.125, 45]]
VOTABLE = """<?xml version="1.0"?><VOTABLE version="1.4"><RESOURCE>{}</RESOURCE></VOTABLE>"""
FIELDS = '<FIELD name="a" datatype="double"/><FIELD name="b" datatype="int"/>'


def stars():
    return Table(
        [
            MaskedColumn([1.5, 0, -3.25, 0.125], "pmra", mask=[0, 1, 0, 0], unit="mas/yr"),
            MaskedColumn([12, -700, 0, 45], "flux", mask=[0, 0, 1, 0], dtype="i4", meta=NULL),
            MaskedColumn(["dwarf", "giant", "", "dwarf"], "kind", mask=[0, 0, 1, 0]),
        ]
    )


def fits_bytes(*units):
    file = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(file)
    return file.getvalue()


def binary(extension="T", **columns):
    made = [fits.Column(key, **options) for key, options in columns.items()]
    return fits.BinTableHDU.from_columns(made, name=extension)


def votable(*rows):
    cells = "".join(f"<TR>{''.join(f'<TD>{each}</TD>' for each in row)}</TR>" for row in rows)
    return f"<TABLE>{FIELDS}<DATA><TABLEDATA>{cells}</TABLEDATA></DATA></TABLE>"


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize(
    "options",
    [
        {"format": "fits"},
        {"format": "votable"},
        {"format": "votable", "tabledata_format": "binary2"},
        {"format": "ascii.ipac"},
        {"format": "ascii.mrt"},
        {"format": "ascii.ecsv"},
    ],
    ids=lambda options: " ".join(options.values()),
)
def test_what_astropy_writes_reads_back_with_its_nulls(tmp_path, write, load, options, pack):
    stars().write(tmp_path / "stars", **options)
    table, read = load(write(pack((tmp_path / "stars").read_bytes()), "table"), truth="kind")
    assert (table.columns, table.warnings) == (("pmra", "flux"), ())
    assert_array_equal(read, STARS)
    assert table.classes == {"truth": ("dwarf", "giant")}
    assert table.read_labels("truth", 0, 4).tolist() == [0, 1, -1, 0]


def test_every_kind_of_binary_field(write, load, monkeypatch):
    monkeypatch.setattr(fits_reader, "BLOCK_BYTES", 1)
    unit = binary(
        bits={"format": "11X", "array": np.ones((2, 11), bool)},
        ragged={"format": "PJ()", "array": np.array([[1], [2, 3]], object)},
        wave={"format": "C", "array": [1j, 2j]},
        good={"format": "L", "array": [True, False]},
        name={"format": "5A", "array": ["a\0xy", "a"]},
        mag={"format": "2E", "array": [[1.5, 2.5], [3.5, NAN]]},
        packed={"format": "I", "array": [-99, 10], "null": -99},
        large={"format": "K", "bzero": 2**63, "array": np.array([3, 2**63 + 2048], "u8")},
        byte={"format": "B", "array": [200, 255], "null": 255},
    )
    unit.header["TSCAL7"], unit.header["TZERO7"] = 0.25, 100
    path = write(fits_bytes(unit), "a.fits")
    table, read = load(path, truth="name", missing_values=[])
    assert table.columns == ("mag[0]", "mag[1]", "packed", "large", "byte")
    assert_array_equal(read, [[1.5, 2.5, NAN, 3, 200], [3.5, NAN, 102.5, 2**63 + 2048, NAN]])
    assert list(table.left_out) == ["bits", "ragged", "wave", "good", "name"]
    assert table.classes == {"truth": ("a",)}
    assert load(path, columns=["mag[1]", "good"])[1][0].tolist() == [2.5, 1]


def test_binary_fields_that_astropy_alone_misreads(write, load):
    stored = [(3, -(2**63) + 1, -(2**15), 0, range(4), b"T"), (5, 1, 2, 255, range(4, 8), b"")]
    rows = np.array(stored, ">i8,>i8,>i2,u1,>4i4,S1")
    cards = {"XTENSION": "BINTABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": rows.itemsize, "NAXIS2": 2}
    cards |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 8}
    cards |= {"TTYPE1": "twice", "TFORM1": "0J", "TTYPE2": "twice", "TFORM2": "0A"}
    cards |= {"TTYPE3": "scaled", "TFORM3": "K", "TSCAL3": 0.5, "TZERO3": 10, "TNULL3": 5}
    cards |= {"TTYPE4": "id", "TFORM4": "K", "TZERO4": 2**63}
    cards |= {"TTYPE5": "halved", "TFORM5": "I", "TSCAL5": 0.5, "TZERO5": 2**15}
    cards |= {"TTYPE6": "signed", "TFORM6": "B", "TZERO6": -128}
    cards |= {"TTYPE7": "grid", "TFORM7": "4J", "TDIM7": "(2,2)", "TTYPE8": "good", "TFORM8": "L"}
    unit = fits.Header(cards).tostring().encode() + rows.tobytes().ljust(2880, b"\0")
    columns = ["scaled", "halved", "signed", "grid[3]", "good"]
    table, read = load(write(fits_bytes() + unit, "a.fits"), columns=columns, sample="id")
    assert_array_equal(read, [[11.5, 2**14, -128, 3, 1], [NAN, 2**15 + 1, 127, 7, NAN]])
    assert table.samples == ("1", str(2**63 + 1))


def ecsv(rows, **types):
    declared = [f"# - {{name: {name}, datatype: {kind}}}" for name, kind in types.items()]
    header = ["# %ECSV 1.0", "# ---", "# delimiter: ','", "# datatype:", *declared]
    return "\n".join([*header, ",".join(types), *rows, ""])


def test_ecsv_as_archives_write_it(write, load):
    rows = ['#1,null,true,"[1,null]",[1],2020-01-01,?', '#2,2.5,False,null,"[1,2]",,?']
    types = {"name": "string", "x": "float32", "good": "bool"}
    types |= {"pair": "string, subtype: 'int16[2]'", "ragged": "string, subtype: 'int16[null]'"}
    path = write(ecsv(rows, **types, day="datetime64", odd="quaternion"))
    table, read = load(path, columns=["x", "good", "pair[0]", "pair[1]"], truth="name")
    assert_array_equal(read, [[NAN, 1, 1, NAN], [2.5, 0, NAN, NAN]])
    assert table.classes == {"truth": ("#1", "#2")}
    assert {"ragged", "day", "odd"} <= set(load(path)[0].left_out)


@pytest.mark.parametrize(
    ("kind", "good", "bad"),
    [
        ("int16", "1", "70000"),
        ("uint8", "1", "-1"),
        ("int32", "1", "1.5"),
        ("string, subtype: 'int32[2]'", '"[1,2]"', '"[1.5,2]"'),
        ("string, subtype: 'int32[2]'", '"[1,2]"', '"[1,2,3]"'),
        ("string, subtype: 'float64[2]'", '"[1,2]"', '"[1,{}]"'),
    ],
)
def test_an_ecsv_cell_that_its_type_cannot_hold(write, refused, kind, good, bad):
    refused(write(ecsv([good, bad, good], a=kind)), "line 8: .* is not of its type")


@pytest.mark.parametrize("way", ["ascii.ecsv", "ascii.ipac"])
def test_labels_in_a_code_page_are_not_merged(write, load, refused, way):
    text = io.StringIO()
    Table({"x": [1.5, 2.5], "who": ["Zoë", "Zoé"]}).write(text, format=way)
    path = write(text.getvalue().encode("cp1252"))
    assert load(path)[0].columns == ("x",)
    refused(path, "cannot decode 'Zo.'.*input.encoding", truth="who")
    assert load(path, truth="who", encoding="cp1252")[0].classes == {"truth": ("Zoé", "Zoë")}


def test_an_ascii_table_with_blanks_and_implied_points(write, load, refused):
    def with_rows(*rows):
        cards = {"XTENSION": "TABLE", "BITPIX": 8, "NAXIS": 2, "NAXIS1": 14, "NAXIS2": len(rows)}
        cards |= {"PCOUNT": 0, "GCOUNT": 1, "TFIELDS": 2}
        cards |= {"TTYPE1": "x", "TBCOL1": 1, "TFORM1": "D8.2"}
        cards |= {"TTYPE2": "n", "TBCOL2": 10, "TFORM2": "I5", "TNULL2": "-99"}
        table = fits.Header(cards).tostring() + "".join(rows).ljust(2880)
        return write(fits_bytes() + table.encode(), "a.fits")

    path = with_rows(" 1.5D+01    12", "           -99", "     125      ")
    assert_array_equal(load(path)[1], [[15, 12], [NAN, NAN], [1.25, NAN]])
    refused(with_rows("    1.5x    12"), "'x' holds something that is not a number.*1.5X")


def test_choosing_among_extensions(write, load, refused):
    image = fits.CompImageHDU(np.ones((4, 4), "f4"))
    one, two = (
        binary(name, x={"format": "D", "array": [x]}) for name, x in (("A", 1.5), ("B", 2.5))
    )
    assert load(write(fits_bytes(image, one), "a.fits"))[1].tolist() == [[1.5]]
    path = write(fits_bytes(one, two), "a.fits")
    refused(path, r"several tables. Set input.dataset to one of: 1 \(A\), 2 \(B\)")
    refused(path, "has no table 'C'", dataset="C")
    assert load(path, dataset="b")[1].tolist() == load(path, dataset="2")[1].tolist() == [[2.5]]
    refused(write(fits_bytes(image), "a.fits"), "holds no table: it is a FITS image")


def test_damaged_fits(write, refused):
    content = fits_bytes(binary(x={"format": "D", "array": np.arange(999) / 7}))
    refused(write(content[:9000], "a.fits"), "ends before the last of its 999 rows")
    refused(write(content.replace(b"'D  ", b"'E  "), "a.fits"), "do not fit its rows of 8 bytes")
    refused(write(content.replace(b"'D  ", b"'?  "), "a.fits"), "truncated or damaged")
    packed = gzip.compress(content)
    refused(write(packed[:-200], "a.fits.gz"), "truncated")
    for at in range(300, len(packed) - 8, 97):
        flipped = packed[:at] + bytes([packed[at] ^ 0x55]) + packed[at + 1 :]
        refused(write(flipped, "a.fits.gz"), "truncated or damaged")
    refused(write(packed[:-8] + bytes(4) + packed[-4:], "a.fits.gz"), "truncated or damaged")


def test_labels_from_a_fits_file(tmp_path, write, load):
    stars().write(tmp_path / "stars.fits")
    table, _ = load(write("a\n1.5\n2.5\n0.5\n4.5\n"), truth=f"{tmp_path}/stars.fits:kind")
    assert table.read_labels("truth", 0, 4).tolist() == [0, 1, -1, 0]


def test_words_for_null_in_a_votable_hide_no_later_slip(write, load, refused):
    rows = [("null", 1000)] * 20
    assert_array_equal(load(write(VOTABLE.format(votable(*rows))))[1], [[NAN, 1000]] * 20)
    refused(write(VOTABLE.format(votable(*rows, ("2.5x", 7)))), "2.5x")


@pytest.mark.parametrize("stated", [1, 5])
def test_a_votable_with_a_wrong_count_of_rows(write, load, stated):
    content = votable((1.5, 20), (2.5, 7)).replace("<TABLE>", f'<TABLE nrows="{stated}">')
    assert load(write(VOTABLE.format(content)))[1].tolist() == [[1.5, 20], [2.5, 7]]


def test_a_votable_among_others_and_cut_short(write, load, refused):
    overflow = '<INFO name="QUERY_STATUS" value="OVERFLOW"/>'
    path = write(VOTABLE.format(f"<TABLE>{FIELDS}</TABLE>{votable((1.5, ''), (2.5, 7))}{overflow}"))
    table, read = load(path)
    assert_array_equal(read, [[1.5, NAN], [2.5, 7]])
    assert "short at its limit on rows" in table.warnings[0]
    path = write(VOTABLE.format(votable((1.5, 2)) + votable((3.5, 4))))
    refused(path, "several tables.*0, 1")
    assert load(path, dataset="1")[1].tolist() == [[3.5, 4]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (votable((1.5, 2), (2.5,)), "a row has 1 values where 2 belong"),
        (votable((1.5, 2), ("2.5x", 2)), "2.5x"),
        (votable((1.5, 2), (2.5, "many")), "many"),
        (votable((1.5, 2), ("2,5", 2)), "2,5"),
        (votable((1.5, 2), (2.5, 2**40)), "1099511627776"),
        (votable((1.5, 2))[:-9], "truncated or damaged"),
        ('<INFO name="QUERY_STATUS" value="ERROR">No such table</INFO>', "a query that failed"),
        (
            f'<TABLE>{FIELDS}<DATA><FITS><STREAM href="file:rows.fits"/></FITS></DATA></TABLE>',
            "only points to its rows, at 'file:rows.fits'",
        ),
    ],
)
def test_bad_votables(write, refused, content, message):
    refused(write(VOTABLE.format(content), "a.vot"), message)


def test_ipac_tables_written_by_hand(write, load, refused):
    start = "\\fixlen = T\n|     a|     b|\n|double|double|\n"
    assert_array_equal(
        load(write(start + "    1.5   null\n   -2.5    3.5\n"))[1], [[1.5, NAN], [-2.5, 3.5]]
    )
    refused(
        write(start + "    1.5    2.5\n    1.5-1234.5\n"), "line 5: a value does not lie between"
    )
    refused(write(start + "    1.5    2.5e-10\n"), "line 4: a value does not lie between")
    refused(write(start + "    1.5  12"), "its last line stops short")
    refused(write(start + "    1.5   2.5x\n"), "IPAC format.*2.5x")


@pytest.mark.parametrize(
    ("content", "library", "reader", "extra"),
    [
        (b"SIMPLE  =", "astropy.io", "astro.fits", "astro"),
        (b"# %ECSV 1.0", "astropy.io", "astro.ecsv", "astro"),
        (b"\xd0\xcf\x11\xe0", "python_calamine", "excel", "excel"),
    ],
)
def test_a_missing_library_names_its_extra(
    write, refused, monkeypatch, content, library, reader, extra
):
    monkeypatch.setitem(sys.modules, library, None)
    monkeypatch.delitem(sys.modules, f"dibc_mpi.readers.{reader}", raising=False)
    refused(write(content, "table"), rf"Install the extra: dibc-mpi\[{extra}\]")
