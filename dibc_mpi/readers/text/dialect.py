"""The delimiter of a text table."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from dibc_mpi.errors import InputError
from dibc_mpi.readers.text.numerals import is_numeral
from dibc_mpi.readers.text.rows import Row, split_rows

# In order of preference: a file with semicolons may have commas in its numbers.
DELIMITERS = {"tab": "\t", ";": ";", "|": "|", ",": ",", "space": " "}
NO_DELIMITER = "\x1f"  # for a single column
TRIAL_LINES = 100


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
