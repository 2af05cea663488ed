"""The spillover matrix in the keywords of an FCS file."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from dibc_mpi.readers.sheet import Matrix

KEYWORDS = ("$SPILLOVER", "SPILLOVER", "SPILL", "$SPILL")
MALFORMED = "its spillover matrix is malformed"


def parse_matrix(text: str) -> Matrix | None:
    """From `n, n detector names, n² values by row`. None if it is malformed."""
    count, *entries = (entry.strip() for entry in text.strip().rstrip(",").split(","))
    try:
        size = int(count)
        numerals = entries[size:]
        if len(numerals) > size**2 and not any("." in each for each in numerals):
            numerals = _with_decimal_commas(numerals, size)
        values = np.array(numerals, dtype=np.float64).reshape(size, size)
    except ValueError:
        return None
    return Matrix(entries[:size], values) if size > 0 else None


def _with_decimal_commas(pieces: Sequence[str], size: int) -> list[str]:
    """Some locales write 0,25 in a list that commas divide. Only a sole reading is accepted."""
    if len(pieces) == 2 * size**2:
        return list(map(".".join, zip(pieces[::2], pieces[1::2], strict=True)))
    # By the number of pieces used so far. Two readings are enough to show a doubt.
    readings: dict[int, list[list[str]]] = {0: [[]]}
    for entry in range(size**2):
        longer: dict[int, list[list[str]]] = {}
        for used, starts in readings.items():
            for count, numeral in _numerals(pieces[used : used + 2], entry % (size + 1) == 0):
                found = longer.setdefault(used + count, [])
                found += [[*start, numeral] for start in starts][: 2 - len(found)]
        readings = longer
    whole = readings.get(len(pieces), [])
    return whole[0] if len(whole) == 1 else []


def _numerals(pieces: Sequence[str], on_diagonal: bool) -> Iterator[tuple[int, str]]:
    """The entries that these pieces could start with, and how many pieces each takes."""
    alone = "1" if on_diagonal else r"-?(0|\d[eE]-\d+)"
    joined = r"1\.00+" if on_diagonal else r"-?(\d\.(\d*[1-9]\d*|00+)|[1-9]\.\d+[eE]-\d+)"
    if pieces and re.fullmatch(alone, pieces[0]):
        yield 1, pieces[0]
    if len(pieces) == 2 and re.fullmatch(joined, numeral := ".".join(pieces)):
        yield 2, numeral
