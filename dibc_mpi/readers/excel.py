"""Excel and OpenDocument workbooks, through python-calamine.

A sheet has titles, headers and words for missing values just as a CSV file does. So it is written
out as text, a line a row, and the text reader does the rest.
"""

import csv
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import require_writable
from dibc_mpi.readers.choice import choose_table
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.text.layout import find_layout
from dibc_mpi.readers.text.numerals import MISSING, Numerals, is_numeral
from dibc_mpi.readers.text.reader import first_lines, read_rows
from dibc_mpi.tables.names import listing

_MOST_NUMBERS_IN_NOTES = 20


def describe(path: Path, request: Request) -> Sheet:
    decimal = request.spec.decimal or "."
    require_writable(request.scratch)
    with tempfile.TemporaryFile("w+", encoding="utf-8", dir=request.scratch) as text:
        worksheet, notes = _worksheet(path, request.spec.dataset)
        rows = worksheet.iter_rows()
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
            [_spell(cell, decimal) for cell in row] for row in rows
        )

        @contextmanager
        def rewound() -> Iterator[IO[str]]:
            text.seek(0)
            yield text

        spec = request.spec.model_copy(update={"delimiter": "tab", "decimal": decimal})
        layout = find_layout(first_lines(rewound, path), spec, path)
        # Unless the mark was given, a cell of text such as 1,234 could mean two numbers.
        layout.numerals = Numerals(decimal, grouped=request.spec.decimal is not None)
        sheet = read_rows(rewound, layout, path, request)
    sheet.notes += notes
    return sheet


def sheets_as_text(path: Path) -> list[tuple[str, list[list[str]]]]:
    """The name and the cells of each visible sheet."""
    with _workbook(path) as book:
        return [
            (
                sheet.name,
                [
                    [_spell(cell, ".").strip() for cell in row]
                    for row in book.get_sheet_by_index(number).to_python(skip_empty_area=False)
                ],
            )
            for number, sheet in enumerate(book.sheets_metadata)
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]


@contextmanager
def _workbook(path: Path) -> Iterator[CalamineWorkbook]:
    try:
        with path.open("rb") as file:  # given a path, calamine would trust its suffix
            book = CalamineWorkbook.from_filelike(file)
        yield book
    except (CalamineError, OSError) as error:
        raise InputError(
            f"Cannot read {path} as a workbook ({error}). It may be damaged or have a password. "
            "Save it again, or as CSV."
        ) from None


def _worksheet(path: Path, wanted: str | None) -> tuple[Any, list[str]]:
    """The sheet to read, and a line about any that are passed over."""
    with _workbook(path) as book:
        names = {
            number: sheet.name
            for number, sheet in enumerate(book.sheets_metadata)
            if sheet.typ == SheetTypeEnum.WorkSheet
            and (wanted is not None or sheet.visible == SheetVisibleEnum.Visible)
        }
        if wanted is not None or len(names) == 1:
            names = {(number := choose_table(names, wanted, path)): names[number]}
        filled = {at: sheet for at in names if (sheet := book.get_sheet_by_index(at)).height}
    if not filled:
        raise InputError(f"There are no rows in {path}. Give a file that holds data.")
    tables = [at for at in filled if len(filled) == 1 or not _is_notes(filled[at])] or list(filled)
    chosen = choose_table({at: names[at] for at in tables}, None, path)
    others = listing([names[at] for at in filled if at != chosen])
    note = f"Read the sheet {names[chosen]!r} of {path}. Taken for notes: {others}"
    return filled[chosen], [note] if len(filled) > 1 else []


def _is_notes(worksheet: Any) -> bool:
    """Notes may give a few numbers, such as a year or a cofactor, but each beside some words."""
    numbers = words = 0
    for row in worksheet.iter_rows():
        cells = [text for cell in row if (text := str(cell).strip()) not in MISSING]
        count = sum(map(is_numeral, cells))
        numbers, words = numbers + count, words + len(cells) - count
        if numbers > _MOST_NUMBERS_IN_NOTES:
            return False
    return words >= numbers


def _spell(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    return " ".join(str(cell).splitlines())
