"""Telling labels, identifiers and row numbers from measurements, by name and by content."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.transforms.scales import finite

CLOCK = "time channel"
MIN_ROWS = 10  # fewer rows may count up by chance
FEW_VALUES = 50
_LONG_NUMBER, _BEYOND_MEASUREMENT = 1e8, 1e15  # nothing is measured to sixteen digits
_RISING = 0.95
_LABEL = re.compile(
    r"(.* )?(labels?|class(es)?|(meta)?clusters?|truth|cell ?type|category|species)"
    r"( (id|no|number|code|true|\d+))?"
    r"|target|group|gate|pop(ulation)?|type|known|batch|sample|y (true|pred)|leiden|louvain"
)
_ROW_NUMBER = re.compile(
    r"(row|event|cell|obs|record|line|case) ?(no|nr|num|number|index|names?)?"
    r"|index|idx|unnamed \d+|(index )?level \d+|"
)
_IDENTIFIER = re.compile(
    r"(.* )?id( \d| [xy])?|(obj|object|source|sample|subject|file|row|event|cell)id"
)
# These are names even with a decimal point, as 1.1 and 1.10 are.
_NAME = re.compile(
    r"(sample|subject|patient|donor|mouse|file|well|tube|batch|cell|obj|object|source|star)"
    r" ?(id|name|no|number)"
)
_GROUP = re.compile(r"(.* )?id|sample|subject|patient|donor|mouse|file|well|tube|batch")
_ROWS_A_GROUP = 20  # at the least, on average
_CALENDAR = re.compile(r"(.* )?(date|day|datetime|timestamp)")


class Verdict(NamedTuple):
    reason: str | None = None  # to leave the column out
    doubt: str | None = None  # to warn of it


def split_words(name: str) -> str:
    """In small letters, with a space for punctuation and before an inner capital."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+", spaced.casefold()))


def are_whole(values: Floats) -> bool:
    return bool(np.all(values == np.round(values)))


def judge(name: str, samples: Sequence[NDArray[np.float64]]) -> Verdict:
    """What a column seems to be, given its runs of values in each file."""
    words = split_words(name)
    values = np.concatenate([sample.ravel() for sample in samples])
    values = values[np.isfinite(values)]
    if not len(values):
        return Verdict()
    with np.errstate(all="ignore"):
        steps = np.concatenate([np.diff(sample, axis=1).ravel() for sample in samples])
    enough = len(steps) >= MIN_ROWS - 1
    # A clock starts again with each tube, so it need not rise everywhere.
    if words == "time" and enough and np.mean(steps >= 0) >= _RISING and np.any(steps > 0):
        return Verdict(CLOCK)
    if _CALENDAR.fullmatch(words):
        return Verdict(doubt="may be a date or the time of acquisition")
    if not are_whole(values):
        is_group = _GROUP.fullmatch(words) and len(np.unique(values)) * _ROWS_A_GROUP <= len(values)
        return Verdict("looks like an identifier" if is_group or _NAME.fullmatch(words) else None)
    if _ROW_NUMBER.fullmatch(words) or (enough and np.all(steps == 1)):
        return Verdict("looks like a row number")
    if _LABEL.fullmatch(words):
        return Verdict("looks like a label")
    if _IDENTIFIER.fullmatch(words):
        return Verdict("looks like an identifier")
    distinct, span = len(np.unique(values)), float(values.max()) - float(values.min())
    if enough and (np.all(steps > 0) or np.all(steps < 0)):
        return Verdict(doubt="holds whole numbers in strict order, so it may be a row number")
    if distinct == len(values) >= 2 * MIN_ROWS and span == distinct - 1:
        return Verdict("looks like a row number")  # of rows that were shuffled since
    like_codes = distinct <= MIN_ROWS or span < 2 * distinct
    if like_codes and 1 < distinct <= min(FEW_VALUES, len(values) // 4):
        return Verdict(doubt=f"holds only {distinct} different whole numbers, so it may be a label")
    return Verdict()


def judge_integers(values: Floats) -> Verdict:
    """For a column that is stored as integers. Any large float is whole, whatever it measures."""
    sizes = np.abs(finite(values))
    # A large measurement is rounded, and so ends in zeros.
    if len(sizes) < MIN_ROWS or np.mean(sizes % 1000 == 0) > 0.5:
        return Verdict()
    if np.median(sizes) >= _BEYOND_MEASUREMENT:
        return Verdict("has the many digits of an identifier")
    all_differ = len(np.unique(sizes)) >= max(2 * MIN_ROWS, 0.99 * len(sizes))
    if all_differ and sizes.min() >= max(_LONG_NUMBER, sizes.max() / 10):
        return Verdict(doubt="holds long whole numbers that all differ, so it may be an identifier")
    return Verdict()


def without_information(names: Sequence[str], sample: Floats, is_whole: bool) -> dict[str, str]:
    """Only the whole table can show that a column is constant: it may mark a rare population."""
    reasons = {}
    for name, values in zip(names, map(finite, sample.T), strict=True):
        if is_whole and not len(values):
            reasons[name] = "empty"
        elif is_whole and np.ptp(values) == 0:
            reasons[name] = "constant"
    return reasons
