"""Matching, ordering and listing the names that users give to columns, files and classes."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np

from dibc_mpi.errors import InputError

MAX_LISTED = 40


def texts(values: Any) -> list[str]:
    """An array's values as text."""
    return [
        each.decode(errors="backslashreplace") if isinstance(each, bytes) else str(each)
        for each in np.ravel(values).tolist()
    ]


def fold(name: str) -> str:
    """`name` without the differences of case, spacing and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def words(name: str) -> str:
    """`name` in small letters, with one space for any punctuation."""
    return " ".join(re.findall(r"[^\W_]+", fold(name)))


def natural_key(name: str) -> tuple[list[str | int], str]:
    """Sorts `run2` before `run10`, the same in every locale."""
    pieces = re.split(r"([0-9]{1,50})", name.casefold())
    return [int(piece) if at % 2 else piece for at, piece in enumerate(pieces)], name


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(name[:80] for name in names[:MAX_LISTED]) or "none"
    return shown + (f" and {len(names) - MAX_LISTED:,} more" if len(names) > MAX_LISTED else "")


def with_marker(name: str, marker: str) -> str:
    return name if marker in ("", name) else f"{name} ({marker})"


def by_reason(left_out: dict[str, str]) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for name, reason in left_out.items():
        names.setdefault(reason, []).append(name)
    return names


def suggestion(name: str, available: Sequence[str]) -> str:
    """A sentence with the nearest name and a space after it, or nothing."""
    folded = {fold(each): each for each in available}
    nearest = difflib.get_close_matches(fold(name), folded, 1)
    return f"Did you mean {folded[nearest[0]]!r}? " if nearest else ""


def find_name(name: str, spellings: Sequence[Sequence[str]], where: str) -> int | None:
    """The position that `name` means, where each position has a name and then its aliases."""
    folded = fold(name)
    for matches in (
        lambda names: name == names[0],
        lambda names: name in names,
        lambda names: folded in map(fold, names),
    ):
        found = [position for position, names in enumerate(spellings) if matches(names)]
        if len(found) > 1:
            raise InputError(
                f"{name!r} could mean any of {listing([spellings[at][0] for at in found])} in "
                f"{where}. Give the exact name, or the position."
            )
        if found:
            return found[0]
    return None


def match_columns(wanted: Sequence[str | int], available: Sequence[str], where: str) -> list[int]:
    """The position in `available` of each wanted name or position."""
    return match_spellings(wanted, [(name,) for name in available], where)


def match_spellings(
    wanted: Sequence[str | int], spellings: Sequence[Sequence[str]], where: str
) -> list[int]:
    positions: list[int] = []
    for each in wanted:
        position = _position(each, spellings, where)
        if position in positions:
            raise InputError(
                f"The column {spellings[position][0]!r} of {where} is asked for twice. "
                "Name it once."
            )
        positions.append(position)
    return positions


def _position(wanted: str | int, spellings: Sequence[Sequence[str]], where: str) -> int:
    by_name = find_name(str(wanted), spellings, where)
    if not isinstance(wanted, str) and 0 <= wanted < len(spellings):
        if by_name not in (None, wanted):
            raise InputError(
                f"{wanted} is both a name and a position in {where}. Write '{wanted}' in quotes "
                f"for the column of that name, or '{spellings[wanted][0]}' for the other."
            )
        return int(wanted)
    if by_name is not None:
        return by_name
    there = listing([f"{name} ({rest[0]})" if rest else name for name, *rest in spellings])
    if isinstance(wanted, str):
        hint = suggestion(wanted, [name for names in spellings for name in names])
        raise InputError(f"There is no column {wanted!r} in {where}. {hint}Choose from: {there}.")
    raise InputError(
        f"There is no column {wanted} in {where}: positions run from 0 to {len(spellings) - 1}. "
        f"Choose from: {there}."
    )
