"""Users' names, made fit for another program's table."""

from collections.abc import Iterable


def inert(text: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, even in quotes, unless `'` leads."""
    return (
        f"'{text}"
        if text.lstrip().startswith(("=", "+", "-", "@")) or text[:1] in ("\t", "\r")
        else text
    )


def encodable(text: str) -> str:
    """A file's name need not be UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def distinct(names: Iterable[str], taken: Iterable[str] = ()) -> list[str]:
    """The names, with _2, _3 and so on after one that is taken already."""
    used, chosen = set(taken), []
    for name in names:
        free, number = name, 1
        while free in used:
            number += 1
            free = f"{name}_{number}"
        used.add(free)
        chosen.append(free)
    return chosen
