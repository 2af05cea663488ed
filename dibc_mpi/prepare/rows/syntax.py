"""The text of a condition of `input.keep`. It is split at its signs, and never run as code."""

import re
from typing import NamedTuple

from dibc_mpi.errors import InputError

EXAMPLES = "Write it like `ruwe < 1.4`, `FSC-A / FSC-H < 1.5`, `1 < Plx <= 2` or `gate == live`."
_QUOTED = r"""(?<![^\s<>=/*])(?:"[^"]*"|'[^']*'|`[^`]*`)"""
_COMPARISON = r"[<>=!]=|[<>=≤≥≠]"
_ARITHMETIC = r"[/*]|(?<=\s)[-+](?=\s)"  # a hyphen with no spaces is part of a name
_SPELLINGS = {"=": "==", "≤": "<=", "≥": ">=", "≠": "!="}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<=", "==": "==", "!=": "!="}
_NUMBER = re.compile(r"[-+−]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


class Parsed(NamedTuple):
    subject: str  # a column, or two with a sign of arithmetic
    comparisons: list[tuple[str, str]]  # each sign, and what stands to its right


def parse(text: str) -> Parsed:
    cuts = _signs(text, _COMPARISON)
    edges = [0, *(end for cut in cuts for end in cut.span()), len(text)]
    sides = [text[start:stop].strip() for start, stop in zip(edges[::2], edges[1::2], strict=True)]
    signs = [_SPELLINGS.get(cut[0], cut[0]) for cut in cuts]
    is_number = [number(side) is not None for side in sides]
    if all(sides):
        if len(signs) == 1 and not is_number[0]:
            return Parsed(sides[0], [(signs[0], sides[1])])
        if is_number == [True, False]:
            return Parsed(sides[1], [(_MIRRORED[signs[0]], sides[0])])
        if is_number == [True, False, True] and {sign[0] for sign in signs} in ({"<"}, {">"}):
            return Parsed(sides[1], [(_MIRRORED[signs[0]], sides[0]), (signs[1], sides[2])])
    raise InputError(f"It is not one comparison. {EXAMPLES} List several to require them all.")


def readings(subject: str) -> list[tuple[str, str, str]]:
    """Each way to read it as two columns and a sign. Names such as NK1/1 hold signs too."""
    return [
        (unquoted(subject[: cut.start()]), cut[0], unquoted(subject[cut.end() :]))
        for cut in _signs(subject, _ARITHMETIC)
    ]


def number(text: str) -> float | None:
    return float(text.replace("−", "-")) if _NUMBER.fullmatch(text) else None


def unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if re.fullmatch(_QUOTED, text) else text


def quoted(name: str) -> str:
    """A column's name as a condition must spell it."""
    is_plain = number(name) is None and not re.search(_COMPARISON, name)
    return name if is_plain else f"`{name}`"


def _signs(text: str, pattern: str) -> list[re.Match[str]]:
    """Those outside quotes."""
    return [found for found in re.finditer(f"{_QUOTED}|({pattern})", text) if found[1]]
