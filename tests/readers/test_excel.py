import datetime

import numpy as np
import openpyxl
import pytest
from numpy.testing import assert_array_equal


@pytest.fixture
def workbook(tmp_path):
    def workbook(hidden=(), **sheets):
        book = openpyxl.Workbook()  # its first sheet stays empty
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            sheet.sheet_state = "hidden" if name in hidden else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book")
        return tmp_path / "book"

    return workbook


def test_a_sheet_as_people_keep_one(workbook, load):
    day = datetime.date(2024, 2, 1)
    rows = [
        [],
        [None, "Cruise 19"],
        [None, "size\n(µm)", "chl", "day", "ok", "site"],
        [None, 0.1234567890123, 2e-30, day, True, 'the "north"\tend'],
        [None, "n/a", "#DIV/0!", day, False, "south"],
        [None, 3, "4.5", day, True, "south"],
    ]
    table, read = load(workbook(data=rows), truth="site")
    assert table.columns == ("size (µm)", "chl")
    assert_array_equal(read, [[0.1234567890123, 2e-30], [np.nan, np.nan], [3, 4.5]])
    assert (table.left_out["day"], table.left_out["ok"]) == ("date or time", "text")
    assert table.classes == {"truth": ("south", 'the "north"\tend')}


def test_numbers_typed_as_text_need_their_mark(workbook, load, refused):
    path = workbook(data=[[], [], ["a", "b"], [1.234, 0.5], ["1,234", 2.5]])
    refused(path, "line 5: '1,234' in the column 'a'.*input.decimal")
    assert load(path, decimal=",")[1].tolist() == [[1.234, 0.5], [1.234, 2.5]]
    assert load(path, decimal=".")[1].tolist() == [[1.234, 0.5], [1234, 2.5]]


def test_choosing_a_sheet(workbook, load, refused):
    sheets = {"May": [["a"], [1.5]], "June": [["a"], [2.5]]}
    path = workbook(**sheets)
    refused(path, r"several tables. Set input.dataset to one of: 1 \(May\), 2 \(June\)")
    assert load(path, dataset="june")[1].tolist() == [[2.5]]
    refused(path, "no rows", dataset="0")
    assert load(workbook(hidden=["May"], **sheets))[1].tolist() == [[2.5]]


def test_a_sheet_of_notes_is_passed_over_with_a_word(workbook, load, refused):
    notes = [["Cruise 19, sorted by hand"], [], ["year", 2024], ["cofactor", 150], ["by", "AB"]]
    data = [["site", "kind", "a"], *(["north", "cell", n / 8] for n in range(30))]
    table, read = load(workbook(Notes=notes, Data=data, Key=[["a", "size in µm"]]))
    assert_array_equal(read.ravel(), np.arange(30) / 8)
    assert "sheet 'Data'" in table.notes[0] and table.notes[0].endswith("notes: Notes, Key")
    small = [["a", "b"], [1.5, 2.5], [3.5, 4.5]]
    assert load(workbook(Notes=notes, Small=small))[1].tolist() == small[1:]
    refused(workbook(Notes=notes, Data=data, Small=small), r"one of: 2 \(Data\), 3 \(Small\)")


def test_bad_workbooks(workbook, write, refused):
    refused(workbook(), "no rows")
    refused(workbook(data=[["k", "a"], ["x", 1.5], ["y", 2.5], ["Total", 4]]), "line 4.*'Total'")
    refused(write(b"\xd0\xcf\x11\xe0" + bytes(999), "a.xls"), "damaged or have a password")
