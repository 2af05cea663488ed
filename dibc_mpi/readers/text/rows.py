"""Splitting lines of text into cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple


class Row(NamedTuple):
    line: int  # where it starts, from 1
    cells: list[str]  # none for a blank line
    last_line: int  # a quoted cell may span lines

    @property
    def is_comment(self) -> bool:
        # Spreadsheets' error values, such as #N/A, are data.
        return bool(self.cells and re.match(r"#(?!N/?[AV]$|[A-Z/0]+[!?]$)", self.cells[0]))

    @property
    def is_dashes(self) -> bool:
        """Whether it has nothing else: a rule under the header, or units of plain numbers."""
        return bool(re.fullmatch(r"[-–—=_:+ ]*[-–—=_][-–—=_:+ ]*", " ".join(self.cells)[:1000]))

    @property
    def extent(self) -> int:
        """The number of cells, without the empty ones at the end."""
        return next((at for at in range(len(self.cells), 0, -1) if self.cells[at - 1]), 0)


def split_rows(lines: Iterable[str], delimiter: str, first_line: int) -> Iterator[Row]:
    """Rows of trimmed cells. Raises csv.Error at a quote that is never closed."""
    ended, line = False, first_line

    def prepared() -> Iterator[str]:
        nonlocal ended
        for number, text in enumerate(lines, first_line):
            if delimiter == " ":
                text = text.replace("\t", " ").strip() + "\n"
            text = text.replace("\0", "\ufffd").removesuffix("\x1a")  # DOS ends files with ^Z
            starts_row = number == line
            if starts_row and text.startswith("#") and text.count('"') % 2:
                text = text.replace('"', "")  # a comment must not open a quoted cell
            yield "\n" if starts_row and not text.strip(" \n") else text
        ended = True

    reader = csv.reader(prepared(), delimiter=delimiter, skipinitialspace=True)
    for cells in reader:
        if ended:
            raise csv.Error("unexpected end of data")
        yield Row(line, [cell.strip() for cell in cells], first_line + reader.line_num - 1)
        line = first_line + reader.line_num
