"""What the names of a catalogue's columns mean."""

import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.suspects import MIN_ROWS, are_whole, split_words
from dibc_mpi.prepare.sky.errors import is_correlation
from dibc_mpi.prepare.sky.longitudes import motion_pair, sky_pair
from dibc_mpi.tables.names import fold

_UNCERTAINTY = re.compile(r"(?:e|err|error|sigma)_(.+)|(.+?)[_ .]?(?:err|error|uncertainty|ivar)")

_IDENTIFIER = re.compile(
    r"(gaia )?(e?dr\d )?source( ?id)?|gaia( ?e?dr\d)?|e?dr\d( ?name)?|designation|recno|seq|oid"
    r"|(best ?|spec ?|flux ?)?obj ?id|target ?id|ls ?id|hip|hd|tic|kic|epic|sao|ngc|pgc|ugc"
    r"|random index|(star|object)( (no|number))?"
)
_MEMBERSHIP = re.compile(r"p ?memb?(er)?|memb(er(ship)?)? ?prob\w*|prob ?memb?\w*|proba")


def catalogue_label(name: str, values: Floats) -> str | None:
    """The reason to leave out a star's number, or its chance of membership. `values` are finite."""
    words = split_words(name)
    if _MEMBERSHIP.fullmatch(words) and np.all((values >= 0) & (values <= 1)):
        return "membership by another tool"
    mostly_differ = len(np.unique(values)) > max(MIN_ROWS, 0.9 * len(values))
    if _IDENTIFIER.fullmatch(words) and are_whole(values) and mostly_differ:
        return "looks like a catalogue's identifier"
    return None


def may_identify(name: str, reason: str) -> bool:
    """Whether a column that is left out for this reason may name each row."""
    words = split_words(name)
    is_named = _IDENTIFIER.fullmatch(words) or re.fullmatch(r"(.* )?id|name|barcode", words)
    is_other = re.match(r"random index|solution id|recno", words)  # these name no object
    return not is_other and ("identifier" in reason or (reason == "text" and bool(is_named)))


def uncertainties(names: Sequence[str]) -> dict[str, str]:
    """Such as e_Plx beside Plx, or parallax_error beside parallax."""
    there = set(map(fold, names))
    found = {name: _UNCERTAINTY.fullmatch(fold(name)) for name in names}
    return {name: "correlation of two errors" for name in names if is_correlation(name)} | {
        name: "uncertainty of another column"
        for name, match in found.items()
        if match and (match[1] or match[2]) in there
    }


def beside_astrometry(names: Sequence[str]) -> dict[str, str]:
    """Where there are positions, parallaxes and proper motions, the other columns.

    A cluster's stars share those five. Their magnitudes and colours run along its whole sequence.
    """
    sky, motions = sky_pair(names), motion_pair(names)
    parallaxes = [at for at, name in enumerate(names) if fold(name) in ("parallax", "plx")]
    if not (sky and motions and parallaxes):
        return {}
    shared = {*sky, *motions, parallaxes[0]}
    return {name: "not astrometry" for at, name in enumerate(names) if at not in shared}
