"""Users' names, made fit for another program's table."""

import re
from collections.abc import Callable, Iterable

_SIGNED_NUMBER = re.compile(r"[-+]([0-9]+([.,][0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")


def inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, even in quotes, unless `'` leads."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
    return f"'{text}" if is_formula and not _SIGNED_NUMBER.fullmatch(text) else text


def encodable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def distinct(
    names: Iterable[str], taken: Iterable[str] = (), key: Callable[[str], str] = str
) -> list[str]:
    """The names, with _2, _3 and so on after one that is taken already, as `key` sees it."""
    used, chosen = set(map(key, taken)), []
    for name in names:
        free, number = name, 1
        while key(free) in used:
            number += 1
            free = f"{name}_{number}"
        used.add(key(free))
        chosen.append(free)
    return chosen
