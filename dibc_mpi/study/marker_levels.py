"""What a cell of a table of markers asks for: a range of levels, from -1 for low to 1 for high."""

import re
from collections.abc import Collection, Sequence

from dibc_mpi.readers.small_table import BLANK
from dibc_mpi.study.covariates import number
from dibc_mpi.tables.names import fold

Range = tuple[float, float]
EITHER, NEGATIVE, MIDDLING, HIGH = (-1.0, 1.0), (-1.0, -1.0), (0.0, 0.0), (1.0, 1.0)
_SPELLINGS = {
    "negative": "neg negative -ve -- absent",
    "dash": "-",
    "low": "lo low",
    "middling": "mid middle middling med medium int intermediate dim weak moderate",
    "positive": "+ pos positive +ve present",
    "high": "hi high bright br bri strong ++ +++ ++++",
    "either": "± any either var variable ?",
}
_MEANING = {word: meaning for meaning, each in _SPELLINGS.items() for word in each.split()}


def _parts(cell: str) -> list[str | float | None]:
    """The meaning or the number of each alternative, as in `-/lo`. None if it has neither."""
    if cell in BLANK:
        return ["either"]
    text = re.sub("[−–—]", "-", fold(cell))
    return [
        _MEANING.get(part) or number(part) for part in re.split(r"\s*/\s*|\s+(?:to|or)\s+", text)
    ]


def meanings(cells: Sequence[str]) -> set[str | float | None]:
    return {part for cell in cells for part in _parts(cell)}


def ranges(column: Sequence[str], in_table: Collection[str | float | None]) -> list[Range | None]:
    """None for a cell that is unclear. `in_table` has the `meanings` of all the table's cells."""
    known: dict[str | float | None, Range] = {
        "either": EITHER, "negative": NEGATIVE, "middling": MIDDLING, "high": HIGH,
    }  # fmt: skip
    # Beside -1 a dash stands for an empty cell. Beside 1 or `neg` alone, it may.
    if -1 in in_table:
        known["dash"] = EITHER
    elif {"positive", "high", "low", "middling"} & {*in_table}:
        known["dash"] = NEGATIVE
    own = meanings(column)
    has_negative = -1 in own or any(known.get(each) == NEGATIVE for each in own)
    known["low"] = MIDDLING if has_negative else NEGATIVE
    known["positive"] = (0.0, 1.0) if "high" in own else HIGH
    # In a table of only 0 and 1, the 0 may be low.
    has_low_end = any(
        each < 0 if isinstance(each, float) else known.get(each) == NEGATIVE for each in in_table
    )
    for each in own:
        if isinstance(each, float) and abs(each) <= 1 and (each == 1 or has_low_end):
            known[each] = each, each

    def joined(cell: str) -> Range | None:
        parts = _parts(cell)
        if not all(part in known for part in parts):
            return None
        return min(known[part][0] for part in parts), max(known[part][1] for part in parts)

    return list(map(joined, column))
