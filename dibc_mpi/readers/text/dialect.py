"""The delimiter of a text table, and splitting its lines into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from dibc_mpi.errors import InputError
from dibc_mpi.readers.text.numerals import is_numeral

# In order of preference: a file with semicolons may have commas in its numbers.
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
NO_DELIMITER = "\x1f"  # for a single column
TRIAL_LINES = 100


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


def sample_rows(lines: Sequence[str], delimiter: str) -> list[Row]:
    """The rows that hold something, as far as these lines can be split."""
    rows = []
    try:
        for row in split_rows(lines, delimiter, 1):
            if row.extent:
                rows.append(row)
    except csv.Error:
        pass  # the sample may end inside a quoted cell; reading the whole file will tell
    return rows


def body_of(rows: Sequence[Row]) -> list[Row]:
    """Rows that are surely data: of the usual width, and well below any title or header."""
    late = [row for row in rows if not row.is_comment] or list(rows)
    late = late[len(late) // 2 :][-TRIAL_LINES:]
    widths = Counter(len(row.cells) for row in late)
    usual = max(widths, key=lambda width: (widths[width], width), default=0)
    return [row for row in late if len(row.cells) == usual]


def find_delimiter(lines: Sequence[str], given: str | None, path: Path) -> str:
    """The delimiter under which the most text is numbers."""
    if given:
        return DELIMITERS[given]
    if declared := re.match(r'"?sep=([;,|\t])', lines[0], re.IGNORECASE):  # for Excel
        return declared[1]
    scores: dict[str, float] = {}
    for delimiter in DELIMITERS.values():
        rows = sample_rows(lines, delimiter)
        body = body_of(rows)
        if not body or len(body[0].cells) < 2:
            continue
        cells = [cell for row in body for cell in row.cells]
        numbers = [cell for cell in cells if is_numeral(cell)]
        if delimiter == " ":  # spaces are also in names and dates, so they need more evidence
            mostly_text = 2 * len(numbers) <= len(cells)
            if any(scores.get(other) for other in "\t;|") or not numbers:
                continue
            if mostly_text and (scores or len(rows[0].cells) == 1):
                continue
        if delimiter == "," and _has_decimal_commas(rows, body, scores, path):
            return NO_DELIMITER
        scores[delimiter] = sum(len(cell) + 1 for cell in numbers) / len(body)
    return max(scores, key=scores.__getitem__, default=NO_DELIMITER)


def _has_decimal_commas(
    rows: Sequence[Row], body: Sequence[Row], rivals: dict[str, float], path: Path
) -> bool:
    """Whether lines such as `1,5` are a single column."""
    pairs = all(re.fullmatch(r"-?\d+,\d+([eE][-+]?\d+)?", ",".join(row.cells)) for row in body)
    if rivals or not pairs:
        return False
    above = [row for row in rows if row.line < body[0].line and not is_numeral(row.cells[0])]
    if above:
        return len(above[-1].cells) == 1
    raise InputError(
        f"{path}, line {body[0].line}: {','.join(body[0].cells)!r} may be two numbers or one with "
        "a decimal comma. Set input.delimiter to ',' for two, or to ';' for one."
    )
