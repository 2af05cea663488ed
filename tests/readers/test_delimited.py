import bz2
import gzip
import lzma

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from dibc_mpi.readers.text import batches, decoding

PLAIN = "a,b\n1.5,2.5\n3.5,-4.5\n"
ROWS = [[1.5, 2.5], [3.5, -4.5]]


@pytest.fixture(params=[1, 2**22], ids=["line by line", "one block"])
def any_block_size(request, monkeypatch):
    monkeypatch.setattr(batches, "BLOCK_CHARACTERS", request.param)


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    "content",
    [
        PLAIN.rstrip(),
        PLAIN + "\x1a",
        PLAIN.replace("\n", "\r"),
        PLAIN.replace("\n", "\r\r\n"),
        PLAIN.replace("\n", ",,\n"),
        PLAIN.replace(",", " , "),
        PLAIN.replace(",", "|"),
        PLAIN.replace("-", "−"),
        ("\ufeff" + PLAIN).encode("utf-16-le"),
        ("\ufeff" + PLAIN).encode("utf-16-be"),
        PLAIN.encode("utf-32"),
        bz2.compress(PLAIN.encode()),
        lzma.compress(PLAIN.encode()),
        gzip.compress(PLAIN.encode("utf-16"), mtime=0),
        "Größe\n".encode("cp1252") + PLAIN.encode(),
        "sep=;\na;b\n1,5;2,5\n3,5;-4,5\n",
        "a,b\n1.5,2.5,\n3.5,-4.5,\n",
        'a,b\n"1,5","2,5"\n"3,5","-4,5"\n',
        '"a", "b"\n"1.5", "2.5"\n"3.5", "-4.5"\n',
        "Run 5,\n,\n" + PLAIN + ",\n,\n",
        "Run 5, plate 2, of 2024\n" + PLAIN,
        '# made with a 5" lens\na,b\n1.5,2.5\n# pause\n3.5,-4.5\n',
        "# a b\n1.5 2.5\n3.5 -4.5\n",
        "# a,b\n1.5,2.5\n3.5,-4.5\n",
        "   a     b\n 1.5   2.5\n 3.5  -4.5\n",
        "a b\n1,5 2,5\n3,5 -4,5\n",
        "a,b\n+15e-1,.25E1\n0.35D+01,-4.50\n",
        "a,b\nfirst,1.5,2.5\nsecond,3.5,-4.5\n",
        ",a,b\n7,1.5,2.5\n3,3.5,-4.5\n",
        'a,b,note\n1.5,2.5,"one,\n9,9,""two"""\n3.5,-4.5,5" disk\n',
        "tag,a,b\n#1,1.5,2.5\n#2,3.5,-4.5\n",
        "a,b\n---,---\n1.5,2.5\n3.5,-4.5\n",
        "=== ===\n a   b\n=== ===\n1.5 2.5\n3.5 -4.5\n",
        "| a | b |\n|:--|--:|\n| 1.5 | 2.5 |\n| 3.5 | -4.5 |\n",
        "#\n#Table\tI/355\n\na\tb\nmas\tkm/s\n----\t----\n 1.5\t+2.5\n 3.5\t-4.5\n\n",
        "#Column\ta\t(F4.1)\n\na;b\nmas; \n----;----\n 1.5;+2.5\n 3.5;-4.5\n\n#END#\n",
        "a|b\n | \n----|----\n 1.5| 2.5\n 3.5|-4.5\n",
        "kind\ta\tb\nB\t1.5\t2.5\nCD 4 T\t3.5\t-4.5\n",
    ],
)
def test_spellings_of_one_table(write, load, content):
    table, read = load(write(content))
    assert (table.columns, read.tolist(), table.warnings) == (("a", "b"), ROWS, ())


@pytest.mark.parametrize(
    ("content", "settings", "rows"),
    [
        ("a;b\n1.234,5;2\n1.000;3,5\n", {}, [[1234.5, 2], [1000, 3.5]]),
        ('a,b\n"1,234.5",2\n"1,000",3.5\n', {}, [[1234.5, 2], [1000, 3.5]]),
        ("a;b\n1 234,5;2\n", {}, [[1234.5, 2]]),
        ("a;b\n1,234;2\n", {"decimal": ","}, [[1.234, 2]]),
        ("a;b\n1,234;2\n", {"decimal": "."}, [[1234, 2]]),
        ("a\n1,5\n2,25\n", {}, [[1.5], [2.25]]),
        ("a,b\n1,5\n2,25\n", {}, [[1, 5], [2, 25]]),
        ("1,5\n2,25\n", {"delimiter": ";"}, [[1.5], [2.25]]),
        ("1,5\n2,25\n", {"delimiter": ","}, [[1, 5], [2, 25]]),
        ("450,530\n1.5,2.5\n", {"header": True}, [[1.5, 2.5]]),
        ("450,530\n1.5,2.5\n", {"header": False}, [[450, 530], [1.5, 2.5]]),
        (",0,1\n0,1.5,2.5\n1,3.5,-4.5\n", {}, ROWS),
        ("Rate,100\n" + PLAIN, {"header": 2}, ROWS),
        ("NA,NA\n1.5,2.5\n3.5,-4.5\n", {}, [[np.nan, np.nan], *ROWS]),
        ("Na,K\n1.5,2.5\n3.5,-4.5\n", {}, ROWS),
        ("PAR1,b\n1.5,2.5\n3.5,-4.5\n", {}, ROWS),
        ('a\n1.5\n""\ninf\n1e999\n', {}, [[1.5], [np.nan], [np.inf], [np.inf]]),
    ],
)
def test_what_the_file_or_a_setting_settles(write, load, content, settings, rows):
    assert_array_equal(load(write(content), **settings)[1], np.array(rows, float), strict=True)


@pytest.mark.parametrize("cell", ["", "NA", "n/a", "NaN", "null", "None", "#N/A", "#DIV/0!", "?"])
def test_missing_values(write, load, cell):
    _, read = load(write(f"a,b\n{cell},2.5\n3.5,{cell}\n1.5,1.5\n"))
    assert_array_equal(read, [[np.nan, 2.5], [3.5, np.nan], [1.5, 1.5]])


@pytest.mark.usefixtures("any_block_size")
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a;b\n1,234;2\n", "line 2: the mark in '1,234'.*input.decimal"),
        ("a;b\n1.234;2\n", "line 2: the mark in '1.234'.*input.decimal"),
        (PLAIN + '"1,234",1.5\n', "line 4: '1,234' in the column 'a'.*input.decimal"),
        ("a;b;c\n1,5;2,5;0.5\n", "line 2: '0.5' in the column 'c'.*input.decimal"),
        ("1,5\n2,25\n", "line 2: '2,25' may be two numbers or one.*input.delimiter"),
        ("450,530\n1.5,2.5\n", "line 1: '450, 530' may be a header or data.*input.header"),
        ("x,2020,2021\n1.5,2.5,1.5\n", "line 1: .* may be a header or data"),
        ("a,b\nµm,V\n1.5,2.5\n", r"header may be line 1 \('a, b'\) or line 2.*input.header"),
        (b"\x81m,b\n1.5,2.5\n", "line 1: cannot decode '.m'.*input.encoding"),
        (b"\xef\xbb\xbf\xb5m,b\n1.5,2.5\n", "line 1: cannot decode '.m'.*input.encoding"),
        (PLAIN + "\n1.5,2.5x\n", "line 5: '2.5x' in the column 'b' is not a number.*write NA"),
        ("a,b\n1.5,2.5x\n" + PLAIN[4:], r"line 2 \('1.5, 2.5x'\).*input.header"),
        (PLAIN + PLAIN + PLAIN[4:], "line 4: 'a' in the column 'a' is not a number"),
        ("a,b\n1.5,12%\n2.5,3%\n", "line 2: '12%' in the column 'b' is not a number"),
        (PLAIN + "1.5", "line 4: there are 1 values where 2 belong.*truncated"),
        (PLAIN + "1,5,2.5\n" + PLAIN[4:] * 2, "line 4: there are 3 values where 2 belong"),
        ("a,b\n1.5,2.5,3.5\n4.5,5.5,6.5\n", "header has 2 names, but line 2 has 3 values"),
        ("a,b\n1.5,2.5,3.5,1.5\n4.5,5.5,6.5,1.5\n", "header has 2 names, but line 2 has 4 values"),
        ('a,b\n1.5,x\n2.5,"y\n3.5,z\n', "line 3: a quote opens and is never closed"),
        ("k,a\nx,1.5\ny,2.5\nTotal,4.0\n", "line 4: the last row is marked 'Total'.*Delete it"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-6], "truncated or damaged"),
        ("a,b\n", "no rows"),
        ("\n \n", "no rows"),
        ("a,b\nx,y\n", r"no column to fit. Left out: a \(text\), b \(text\)"),
    ],
)
def test_refusals(write, refused, content, message):
    refused(write(content), message)


def test_a_slip_far_below_the_sample_is_found(write, load, refused):
    path = write("a,b\n" + "1.5,2.5\n" * 3000 + "1.5,oops\n")
    refused(path, "line 3002: 'oops'")
    assert load(path, columns=["a"])[0].n_rows == 3001


def test_a_slip_in_a_column_of_whole_numbers_is_refused_but_names_are_text(write, load, refused):
    refused(write("a,n\n1.5,12\n2.5,30\n3.5,l7\n"), "line 4: 'l7' in the column 'n'")
    assert load(write("a,n\n1.5,A1\n2.5,B2\n0.5,C3\n3.5,7\n"))[0].left_out == {"n": "text"}


def test_a_header_line_that_is_not_there(write, refused):
    refused(write(PLAIN), "no header on line 9", header=9)


def test_limits(write, refused, monkeypatch):
    refused(write(",".join(["0.5"] * 5001)), "5,001 columns, and the limit is 5,000")
    monkeypatch.setattr(decoding, "MAX_LINE", 100)
    refused(write("x" * 2**20), "a line of over 100 characters")


@pytest.mark.parametrize(
    ("content", "settings", "warning"),
    [
        ("a,b\nµm,V\n1.5,2.5\n", {"header": 1}, "line 2: 'µm, V' is skipped"),
        ("Cruise 19\n1.5,2.5\n3.5,4.5\n", {}, "line 1: 'Cruise 19' is skipped"),
        ("a,b\n1.5,2.5\n,\n3.5,4.5\n", {}, "get no label; the first is line 3"),
        (
            "a,b\n-,-\n1.5,-\n2.5,3.5\n",
            {},
            "line 2: the dashes are read as a row of missing values",
        ),
    ],
)
def test_doubtful_lines_are_mentioned(write, load, content, settings, warning):
    (found,) = load(write(content), **settings)[0].warnings
    assert warning in found


@pytest.mark.parametrize("header", [None, True, 1])
@pytest.mark.parametrize("units", ["-,-,", "–,–,–", "--,,-"])
def test_a_line_of_dashes_for_units_is_no_row(write, load, units, header):
    table, read = load(write(f"a,b,site\n{units}\n1.5,2.5,x\n3.5,-4.5,-\n"), header=header)
    assert (table.columns, read.tolist()) == (("a", "b"), ROWS)
    assert "line 2" in table.warnings[0] and "is skipped" in table.warnings[0]


def test_a_missing_first_row_below_a_ruled_line_is_kept(write, load):
    assert_array_equal(load(write("a,b\n---,---\nNA,NA\n1.5,2.5\n"))[1], [[np.nan] * 2, ROWS[0]])


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman"])
def test_a_header_in_a_code_page_is_read_once_that_is_named(write, load, refused, encoding):
    path = write("größe;µ €\n1,5;2,5\n3,5;-4,5\n".encode(encoding))
    refused(path, f"line 1: cannot decode 'gr.*CSV UTF-8.*input.encoding.*{encoding}")
    refused(path, "cannot decode", encoding="utf-8")
    table, read = load(path, encoding=encoding)
    assert (table.columns, read.tolist(), table.warnings) == (("größe", "µ €"), ROWS, ())


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_mark_is_read_once_it_is_named(write, load, refused, encoding):
    path = write(PLAIN.encode(encoding))
    refused(path, f"UTF-16 with no byte-order mark.*input.encoding.*{encoding}")
    assert load(path, encoding=encoding)[1].tolist() == ROWS


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_mark_overrules_a_code_page_that_is_set_for_another_file(write, load, encoding):
    path = write(PLAIN.replace("a", "µ").encode(encoding))
    assert load(path, encoding="cp1252")[0].columns == ("µ", "b")


@pytest.mark.parametrize("cells", [("1\u00a0234,5", "2\u00a0345,5", "3\u00a0456,5"), "––7", "7––"])
def test_numbers_in_a_code_page_are_not_taken_for_text(write, load, refused, cells):
    path = write("a;b\n1,5;{}\n2,5;{}\n3,5;{}\n".format(*cells).encode("cp1252"))
    refused(path, "line [23]: cannot decode.*input.encoding")
    assert load(path, encoding="cp1252")[0].columns == ("a", "b")


def test_a_code_page_is_needed_only_for_text_that_is_used(write, load, refused):
    path = write("a,who\n1.5,Zoë\n2.5,Zoé\n".encode("cp1252"))
    assert load(path)[0].left_out == {"who": "text"}
    refused(path, "line 2: cannot decode 'Zo.'.*input.encoding", truth="who")
    assert load(path, truth="who", encoding="cp1252")[0].classes == {"truth": ("Zoé", "Zoë")}
