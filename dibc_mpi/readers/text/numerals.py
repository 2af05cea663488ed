"""How numbers and missing values are spelt in text, and parsing them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from dibc_mpi.errors import InputError

_WORDS = "na n/a n.a. nan null none nil missing <na> #n/a #na #nv #div/0! #value! #num! #ref!"
_WORDS += " indef nodata \\nodata masked"  # of IRAF, the journals' tables and astropy
MISSING = frozenset(
    {spell(word) for word in _WORDS.split() for spell in (str.lower, str.upper, str.title)}
    | {"", "NaN", "-nan", "-NaN", "\\N", "-", "--", "–", "—", ".", "?", "...", "…"}
    # Fortran fills a field with stars, and fixed-width tables with dashes.
    | {sign * width for sign in "*-" for width in range(3, 17)}
) - {"Na"}  # sodium
_SPACES = " \u00a0\u202f\u2009'’"


@dataclass(frozen=True)
class Numerals:
    decimal: str = "."
    grouped: bool = False  # thousands may be set apart by the other mark, a space or an apostrophe

    @property
    def separator(self) -> str:
        return f"[{',' if self.decimal == '.' else '.'}{_SPACES}]"

    @property
    def pattern(self) -> str:
        """A regular expression that both Python and Arrow understand."""
        whole = "[0-9]+"
        if self.grouped:
            whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{self.separator}[0-9]{{3}})+)"
        digits = f"(?:{whole}(?:[{self.decimal}][0-9]*)?|[{self.decimal}][0-9]+)"
        exponent = "(?:[eE][-+−]?[0-9]+|[dD][-+][0-9]+)?"  # D is Fortran's
        return f"^[-+−]?(?:{digits}{exponent}|(?i:inf|infinity))$"

    def accepts(self, cell: str) -> bool:
        return bool(_compiled(self).match(cell))

    def parse(self, cells: pa.Array) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
        """The values, NaN where there is no number, and which cells hold other text."""
        cells = pc.if_else(pc.is_in(cells, pa.array(MISSING, cells.type)), None, cells)
        if self.decimal == ".":
            with suppress(pa.ArrowInvalid):
                _floats(cells[:64])  # a cast that fails is slow, so try it on a few
                return _floats(cells), np.zeros(len(cells), bool)
        is_number = pc.match_substring_regex(cells, self.pattern)
        plain = pc.if_else(is_number, cells, None)
        if self.grouped:
            plain = pc.replace_substring_regex(plain, self.separator, "")
        for old, new in ((self.decimal, "."), ("−", "-"), ("d", "e"), ("D", "e")):
            plain = pc.replace_substring(plain, old, new)
        return _floats(plain), ~is_number.fill_null(True).to_numpy(zero_copy_only=False)


@cache
def _compiled(numerals: Numerals) -> re.Pattern[str]:
    return re.compile(numerals.pattern)


def _floats(cells: pa.Array) -> NDArray[np.float64]:
    return cells.cast(pa.float64()).fill_null(np.nan).to_numpy()


_POINT, _COMMA = Numerals(".", grouped=True), Numerals(",", grouped=True)


def is_numeral(cell: str) -> bool:
    """Whether `cell` is a number under any convention."""
    return _POINT.accepts(cell) or _COMMA.accepts(cell)


def is_decorated_numeral(cell: str) -> bool:
    """Whether `cell` was meant as a number, such as 12%, $5, (3.5) or <0.1."""
    return is_numeral(cell.strip("<>≤≥~$€£¥%()=\"'" + _SPACES))


def find_numerals(
    cells: Iterable[tuple[int, str]], delimiter: str, given: str | None, path: Path
) -> Numerals:
    """The convention that a sample of cells, each with its line, follows."""
    if given:
        return Numerals(given, grouped=True)
    certain: dict[str, list[str]] = {".": [], ",": []}
    either: list[tuple[int, str]] = []  # such as 1,234 and 1.234
    for line, cell in cells:
        point, comma = _POINT.accepts(cell), _COMMA.accepts(cell)
        if point != comma:
            certain["." if point else ","].append(cell)
        elif point and re.search("[.,]", cell):
            either.append((line, cell))
    decimal = max(certain, key=lambda mark: len(certain[mark]))
    if certain[decimal]:
        return Numerals(decimal, not all(map(Numerals(decimal).accepts, certain[decimal])))
    for line, cell in either:
        if "," in cell or delimiter == ";":
            raise InputError(
                f"{path}, line {line}: the mark in {cell!r} may be a decimal mark or set thousands "
                "apart. Set input.decimal to '.' or ','."
            )
    return Numerals()
