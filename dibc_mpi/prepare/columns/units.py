"""Converting between the units that headers give, such as those of errors and of their values."""

import re
import warnings
from contextlib import suppress
from typing import Any, NamedTuple

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.error_names import Spread, spread_of
from dibc_mpi.readers.sheet import Column
from dibc_mpi.tables.names import fold

_LOGARITHMIC = re.compile(r"dex|\blog|^\[.*\]$")  # the error of a logarithm has no unit
_TIMES_OF_AN_ANGLE = {"s": 15 / 3600, "ms": 15 / 3.6e6}  # in degrees of right ascension


class Scale(NamedTuple):
    """A standard deviation is factor × stored ** (1 / power of the spread)."""

    spread: Spread
    factor: float = 1.0
    is_arc: bool = False  # a longitude's, which is longer in degrees away from the equator


def scale_of(error: Column, owner: Column, unit: str, is_ra: bool = False) -> Scale:
    """`unit` is the owner's, or what it is taken to be. Where either has none, they share one."""
    spread = spread_of(error)
    if not (unit and error.unit) or unit == error.unit:
        return Scale(spread)
    if any(_LOGARITHMIC.search(fold(each)) for each in (unit, error.unit)):
        return Scale(spread)
    own, given = _parsed(unit), _parsed(error.unit)
    if own is not None and given is not None:
        if is_ra and error.unit in _TIMES_OF_AN_ANGLE and own.is_equivalent("deg"):
            return Scale(Spread.DEVIATION, _TIMES_OF_AN_ANGLE[error.unit] / own.to("deg"))
        for each in spread, *Spread:
            if given.is_equivalent(own**each.value):
                factor = float(given.to(own**each.value)) ** (1 / each.value)
                return Scale(each, factor, is_ra and factor != 1)
        raise InputError(
            f"The unit of {error.name!r} is {error.unit}, which is no error for {owner.name!r} in "
            f"{unit}. Correct the header, or give that column no error."
        )
    if re.sub(r"\W", "", fold(unit)) in re.sub(r"\W", "", fold(error.unit)) and (
        spread is not Spread.DEVIATION or fold(unit) == fold(error.unit)
    ):
        return Scale(spread)  # such as nanomaggy and 1/nanomaggy^2
    raise InputError(
        f"{error.name!r} is in {error.unit!r} and {owner.name!r} in {unit!r}, and one of these "
        "units is not known. Spell them alike if they are the same, or give that column no error."
    )


def factor_to(unit: str, wanted: str) -> float:
    """What a value in `unit` must be multiplied by."""
    if unit == wanted:
        return 1.0
    given = _parsed(unit)
    if given is None or not given.is_equivalent(wanted):
        raise InputError(f"The unit {unit!r} cannot be converted to {wanted}. Correct the header.")
    return float(given.to(wanted))


def _parsed(text: str) -> Any:
    """astropy's unit, or None. Catalogues write DEG and degrees too."""
    try:
        from astropy import units
    except ModuleNotFoundError:
        raise InputError(
            f"Converting values from {text} needs astropy. Install the extra: dibc-mpi[astro]."
        ) from None
    bare = text.strip("()") if re.fullmatch(r"\([^()]*\)", text) else text
    singular = re.sub(r"(?<=\w{3})s\b", "", bare.lower())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for spelt in bare, bare.lower(), singular:
            for dialect in "generic", "cds", "ogip":
                with suppress(ValueError):
                    return units.Unit(spelt, format=dialect)
    return None
