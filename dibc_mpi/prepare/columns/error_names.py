"""Which columns are the errors of others: by what the header says, and else by their names."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.suspects import split_words
from dibc_mpi.readers.sheet import Column
from dibc_mpi.tables.names import fold

# Each may stand anywhere in a name: psfMagErr_g, MAGERR_AUTO_G, FLUX_IVAR_G, w1sigmpro.
_PLAIN_MARKS = ("errors", "error", "errs", "err", "uncertainty", "uncert", "ivar", "invvar")
_OTHER_MARKS = ("sigma", "sig", "sigcom", "cmsig", "unc", "stderr", "stddev", "stdev")
_WORD_MARKS = ("e", "er", "se", "sd", "std", "var", "variance")  # only as words of their own
# Bare letters, as in plxe and erfeh. After a short stem they make other words: Fe, Age.
_LETTERS = re.compile(r"er(?P<a>\w{2,})|e(?!lon|lat)(?P<b>\w{3,})|(?P<c>\w{3,})e")
_SIDE = re.compile(r"lower|upper|low|high|lo|hi|up|down|minus|plus|neg|pos|min|max|[12lmpu]")
_JOINED = re.compile(r"[_.#]([0-9]|[xy]|left|right)$")  # what a join adds to a name that clashes
_MAGNITUDE = re.compile(r"mag|_m$")  # which its error's name may omit: gerr, e_J, j_cmsig
_SURE = re.compile(r"\b(\w*err|errors?|uncertainty|ivar)\d?\b")
_INVERSE_VARIANCE = re.compile(r"ivar\b|\bivar|\binv(erse)? ?var")
_VARIANCE = re.compile(r"\bvar(iance)?\b")
_MOST_NEGATIVE = 0.25  # of the values of an error whose name leaves a doubt


class Spread(Enum):
    """What a column of errors holds, as the power of the standard deviation."""

    DEVIATION = 1
    VARIANCE = 2
    INVERSE_VARIANCE = -2


@dataclass
class Pairing:
    """By the names of columns."""

    # One error, or a lower and an upper one.
    of: dict[str, list[str]] = field(default_factory=dict)
    errors: set[str] = field(default_factory=set)  # also those that are not used, or of no column


def spread_of(column: Column) -> Spread:
    words = split_words(column.name)
    if _INVERSE_VARIANCE.search(words):
        return Spread.INVERSE_VARIANCE
    is_variance = _VARIANCE.search(words) or "stat.variance" in column.ucd.lower()
    return Spread.VARIANCE if is_variance else Spread.DEVIATION


def pair_errors(columns: Sequence[Column], values_of: Callable[[Column], Floats]) -> Pairing:
    """`values_of` gives a sample of a column. It is asked only where a name leaves a doubt."""
    by_name: dict[str, Column] = {}
    for omitted in "", _JOINED, _MAGNITUDE:
        for column in columns:
            if stem := _squashed(re.sub(omitted, "", fold(column.name))):
                by_name.setdefault(stem, column)
    claims: dict[str, list[tuple[int, bool, Column]]] = defaultdict(list)
    for column in columns:
        if column.ucd and not _header_says_error(column):
            continue
        for rank, (stem, is_plain, is_side) in enumerate(_stems(column.name)):
            owner = by_name.get(stem)
            if owner and owner is not column and not _header_says_error(owner):
                if is_plain or _may_be_deviations(values_of(column)):
                    claims[owner.name].append((rank, is_side, column))
                break
    found = Pairing()
    for name, claimed in claims.items():
        if errors := _without_reddening([each[2] for each in claimed], claims):
            found.errors |= {error.name for error in errors}
            found.of[name] = _chosen(errors, {each[2].name for each in claimed if each[1]})
    for column in columns:
        if _header_says_error(column) and column.name not in found.errors:
            found.errors.add(column.name)
            if owner := _described_by(column, columns):
                found.of.setdefault(owner.name, [column.name])
    # Alone, a column such as reconstruction_error may be what the table is about.
    if found.of:
        found.errors |= {each.name for each in columns if _SURE.search(split_words(each.name))}
    return found


def _squashed(name: str) -> str:
    return re.sub(r"[\W_]", "", fold(name))


def _stems(name: str) -> Iterator[tuple[str, bool, bool]]:
    """What it may be the error of, whether the name leaves no doubt, and whether it is one side."""
    name = re.sub(r"#\d+$", "", name)
    for spelt in dict.fromkeys([name, _JOINED.sub("", name)]):
        letters, words = _squashed(spelt), split_words(spelt).split()
        cuts = [
            (letters[: match.start()], letters[match.end() :], mark in _PLAIN_MARKS)
            for mark in (*_PLAIN_MARKS, *_OTHER_MARKS)
            for match in re.finditer(mark, letters)
        ]
        cuts += [
            ("".join(words[:at]), "".join(words[at + 1 :]), (at, word) == (0, "e"))
            for at, word in enumerate(words)
            if word in _WORD_MARKS and not spelt.startswith("E(")  # E(B-V) is a reddening
        ]
        if bare := _LETTERS.fullmatch(letters):
            cuts.append((bare["a"] or bare["b"] or bare["c"], "", False))
        if inverse := re.fullmatch(r"(.*)inverse ?variance(.*)", letters):
            cuts.append((inverse[1], inverse[2], True))
        yield from ((before + after, is_plain, False) for before, after, is_plain in cuts)
        yield from (
            (stem, is_plain, True) for stem, rest, is_plain in cuts if _SIDE.fullmatch(rest)
        )


def _may_be_deviations(values: Floats) -> bool:
    """A standardised copy is called x_std too."""
    return bool(np.sum(values < 0) <= _MOST_NEGATIVE * np.isfinite(values).sum())


def _without_reddening(
    errors: list[Column], claims: dict[str, list[tuple[int, bool, Column]]]
) -> list[Column]:
    """E_BV beside BV is a reddening, unless the table writes its errors that way."""
    others = [each[2].name for claimed in claims.values() for each in claimed]
    if len(errors) > 1 or sum(name.startswith("E_") for name in others) > 1:
        return errors
    return [each for each in errors if not re.fullmatch(r"E_B[-_]?V", each.name)]


def _chosen(errors: list[Column], sides: set[str]) -> list[str]:
    """VizieR's e_X is the lower error where E_X is the upper one."""
    whole = [each for each in errors if each.name not in sides]
    if not whole:
        return [each.name for each in errors[:2]]
    best = max(whole, key=lambda each: bool(re.search(r"err|^e_", fold(each.name))))
    return [each.name for each in whole if fold(each.name) == fold(best.name)]


def _header_says_error(column: Column) -> bool:
    return column.ucd.lower().startswith(("stat.error", "stat.variance"))


def _described_by(error: Column, columns: Sequence[Column]) -> Column | None:
    """The one column whose UCD is this one's without stat.error."""

    def words(column: Column) -> list[str]:
        return [word for word in column.ucd.lower().split(";") if word != "meta.main"]

    owners = [each for each in columns if each.ucd and words(each) == words(error)[1:]]
    return owners[0] if len(owners) == 1 else None
