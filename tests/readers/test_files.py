import os

import pytest
from numpy.testing import assert_array_equal
from readers.forms import write_matrix


def test_a_pattern_in_natural_order_below_an_awkward_folder(tmp_path, write, load):
    for number in (10, 2, 1):
        write(f"a\n{number}.5\n{number}.75\n", f"run[1]/day{number}.csv")
    write("junk", "run[1]/._day1.csv")
    table, read = load(tmp_path / "run[1]" / "*.csv")
    assert read[::2, 0].tolist() == [1.5, 2.5, 10.5]
    assert table.files[2] == (str(tmp_path / "run[1]" / "day10.csv"), 2)
    assert table.locate(3) == "row 2 of day2.csv"


def test_files_of_one_name_are_told_apart(tmp_path, write, load):
    write("a\n1.5\n", "x/a.csv")
    deep = write("a\n2.5\n", "y/z/a.csv")
    assert load(tmp_path / "**" / "a.csv")[0].locate(1) == f"row 1 of {deep}"


def test_a_list_keeps_its_order_and_matches_columns_by_name(tmp_path, write, load):
    matrix = write_matrix(tmp_path / "a.h5", [[4.5, 3.5]], ["B", "a"])
    table, read = load([write("a,b\n1.5,2.5\n", "z.csv"), write("a,b\n", "none.csv"), matrix])
    assert_array_equal(read, [[1.5, 2.5], [3.5, 4.5]])
    assert table.locate(1) == "row 1 of a.h5"
    assert table.warnings == (f"{tmp_path / 'none.csv'} has no rows.",)


def test_files_whose_columns_differ(write, load, refused):
    paths = [write("a,b\n1.5,2.5\n"), write("c,a\n3.5,4.5\n", "b.csv")]
    refused(paths, "b.csv differ from those of .*a.csv. It lacks: b. It adds: c.*input.columns")
    refused(paths, "Column 0 is 'a' in .* but 'c' in .*by name", columns=[0])
    assert load(paths, columns=["a"])[1].tolist() == [[1.5], [4.5]]


def test_a_column_that_is_text_in_one_file(write, refused):
    paths = [write("a,b\n1.5,x\n"), write("a,b\n3.5,4.5\n", "b.csv")]
    refused(paths, "a.csv, line 2: 'x' in the column 'b' is not a number")


def test_a_file_listed_twice(tmp_path, write, refused):
    path = write("a\n1.5\n")
    refused([path, tmp_path / "*.csv"], "a.csv is listed twice")
    (tmp_path / "link").symlink_to(path)
    refused([path, tmp_path / "link"], r"listed twice \(also as .*a.csv\)")


def test_paths_that_name_no_file(tmp_path, write, refused):
    write("a\n1.5\n", "events.csv")
    refused(tmp_path / "event.csv", "event.csv does not exist. Did you mean 'events.csv'")
    refused(tmp_path / "*.fcs", "No file matches")
    refused(tmp_path, "is a folder. Name its files with a pattern")
    os.mkfifo(tmp_path / "pipe")
    refused(tmp_path / "pipe", "is a pipe or a device")
    (tmp_path / "link").symlink_to("gone")
    refused(tmp_path / "link", "Cannot read .*link: No such file")


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (b"", "a.csv", "is empty"),
        (b"PK\x03\x04...", "a.xlsx", "damaged workbook.*save it as CSV"),
        (b"SIMPLE  =   T", "a.fits", "truncated or damaged"),
        (b"version https://git-lfs", "a.h5", "Git LFS pointer"),
        (b"<html>", "a.h5", "does not start as HDF5 files do"),
        (bytes(range(256)), "a.bin", "binary, in no supported format"),
    ],
)
def test_unsupported_formats(write, refused, content, name, message):
    refused(write(content, name), message)


def test_an_unwritable_scratch_folder(write, refused):
    write("in the way", "scratch")
    refused(write("a\n1.5\n"), "Cannot write to the folder .*scratch")
