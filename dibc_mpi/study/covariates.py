"""How a column of the sheet is taken: as a quantity or as groups, and which group comes first."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.tables.names import fold, listing, words

DONOR = r"patient|donor|subject|participant|individual|person|volunteer|animal|mouse|rat|pt"
_NAMES_GROUPS = re.compile(
    rf"\b({DONOR}|id|batch|run|plate|lane|site|cent(re|er)|cage|litter|operator|instrument|"
    r"cohort|group|experiment|barcode|pool)(id|no)?\b"
)
_NAMES_A_QUANTITY = re.compile(r"\b(age|weight|height|bmi)\b")
# An earlier set goes before a later one: `control` is the reference even beside `naive`.
_CONTROLS = (
    {"ref", "reference", "control", "controls", "ctrl", "ctl"},
    {"wt", "wild type", "wildtype", "healthy", "baseline", "untreated", "unstim", "unstimulated",
     "vehicle", "placebo", "mock", "before", "pre"},
    {"hc", "hd", "hv", "normal", "naive", "naïve", "pbs", "dmso", "saline", "sham", "veh",
     "uninfected", "unvaccinated", "neg", "negative", "no", "none", "false"},
)  # fmt: skip
_AROUND_A_NUMBER = re.compile(r"(\D*?)([-+−]?\d+(?:[.,]\d+)?)(\D*)")


def number(text: str) -> float | None:
    try:
        value = float(text.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None
    return value if math.isfinite(value) and "_" not in text else None


def are_numbers(values: Sequence[str]) -> bool:
    return all(number(value) is not None for value in values)


def as_numbers(name: str, values: Sequence[str]) -> Floats:
    if others := [value for value in dict.fromkeys(values) if number(value) is None]:
        raise InputError(
            f"{name!r} is to be numeric, but has: {listing(others)}. Write bare numbers in the "
            "sheet, or leave such cells empty."
        )
    return np.array([number(value) for value in values])


def without_na(name: str, values: Sequence[str], is_categorical: bool) -> list[str]:
    """R writes NA for a missing value. Among codes such as PA and PT it may be one of them."""
    others = [value for value in dict.fromkeys(values) if value not in ("", "NA")]
    if is_categorical and not are_numbers(others):
        return list(values)
    are_codes = others and all(re.fullmatch("[A-Z]{2,3}", value) for value in others)
    if are_codes and list(values).count("NA") > 1:
        raise InputError(
            f"{name!r} has NA beside {listing(others)}. If NA is a group, pass --categorical "
            f"{name}. If those values are missing, leave their cells empty."
        )
    return ["" if value == "NA" else value for value in values]


def is_quantity(name: str, values: Sequence[str]) -> bool | None:
    """By its values and its name. None if it may as well be groups."""
    distinct = set(values)
    if len(distinct) <= 2 or not are_numbers(values):  # two numbers give the same test either way
        return False
    spaced = words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))
    groups, quantity = (bool(each.search(spaced)) for each in (_NAMES_GROUPS, _NAMES_A_QUANTITY))
    if groups != quantity:
        return quantity
    has_fractions = (as_numbers(name, values) % 1).any()
    if len(distinct) == len(values) or (has_fractions and 2 * len(distinct) > len(values) + 1):
        return True
    return None


def require_one_spelling(name: str, values: Sequence[str]) -> None:
    spelt: dict[str, str] = {}
    for value in values:
        if spelt.setdefault(fold(value), value) != value:
            raise InputError(
                f"{name!r} has both {spelt[fold(value)]!r} and {value!r}. Spell them alike, or "
                "make them differ by more than case and spaces."
            )


def in_order(levels: Sequence[str]) -> list[str]:
    """From the sheet's order: a control by name first, else the lowest number, else as they are."""
    amounts = _amounts(levels)
    ordered = sorted(levels, key=amounts.__getitem__) if amounts else list(levels)
    if are_numbers(levels):
        return ordered
    controls = [
        *(level for names in _CONTROLS for level in ordered if words(level) in names),
        *(level for level in ordered if any(_negates(level, other) for other in ordered)),
        *(level for names in _CONTROLS for level in ordered if names & {*words(level).split()}),
        *(level for level in ordered if number(level) == 0),
    ]
    return list(dict.fromkeys([*controls[:1], *ordered]))


def _amounts(levels: Sequence[str]) -> dict[str, float]:
    """Of numbers, also with the same text around each, as in `day 7` and `day 14`."""
    if are_numbers(levels):
        return {level: number(level) or 0.0 for level in levels}
    parts = [found for level in levels if (found := _AROUND_A_NUMBER.fullmatch(level))]
    if len(parts) < len(levels) or len({(each[1], each[3]) for each in parts}) > 1:
        return {}
    is_hyphen = all(each[1][-1:].isalpha() and each[2][0] == "-" for each in parts)  # dose-2
    return {each[0]: (number(each[2]) or 0.0) * (-1 if is_hyphen else 1) for each in parts}


def _negates(level: str, other: str) -> bool:
    """As `-` does `+`, `LPS-` does `LPS+`, and `unexposed` does `exposed`."""
    plain = re.sub("[−–]", "-", fold(level))
    if "+" in other and plain == fold(other).replace("+", "-"):
        return True
    return bool(re.fullmatch(f"(un|non|not|no|without) ?{re.escape(words(other))}", words(level)))
