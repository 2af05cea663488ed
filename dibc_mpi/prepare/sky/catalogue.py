"""What the names of a catalogue's columns mean."""

import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.suspects import MIN_ROWS, are_whole, split_words
from dibc_mpi.prepare.sky.astrometry import astrometry

_IDENTIFIER = re.compile(
    r"(gaia )?(e?dr\d )?source( ?id)?|gaia( ?e?dr\d)?|e?dr\d( ?name)?|designation|recno|seq|oid"
    r"|(best ?|spec ?|flux ?)?obj ?id|target ?id|ls ?id|hip|hd|tic|kic|epic|sao|ngc|pgc|ugc"
    r"|random index|(star|object)( (no|number))?"
)
_MEMBERSHIP = re.compile(r"p ?memb?(er)?|memb(er(ship)?)? ?prob\w*|prob ?memb?\w*|proba")
_MOST_REPEATS = 10  # rows of one star, on average, as from several matches or epochs


def _untagged(name: str) -> str:
    """Its words, without the suffix of a cross-match."""
    return re.sub(r" (\d|[xy])$", "", split_words(name))


def catalogue_label(name: str, values: Floats) -> str | None:
    """The reason to leave out a star's number, or its chance of membership. `values` are finite."""
    words = _untagged(name)
    if _MEMBERSHIP.fullmatch(words) and np.all((values >= 0) & (values <= 1)):
        return "membership by another tool"
    many_differ = len(np.unique(values)) > max(MIN_ROWS, len(values) / _MOST_REPEATS)
    if _IDENTIFIER.fullmatch(words) and are_whole(values) and many_differ:
        return "looks like a catalogue's identifier"
    return None


def names_a_star(name: str) -> bool:
    return bool(_IDENTIFIER.fullmatch(_untagged(name)))


def may_identify(name: str, reason: str) -> bool:
    """Whether a column that is left out for this reason may name each row."""
    words = _untagged(name)
    is_named = _IDENTIFIER.fullmatch(words) or re.fullmatch(r"(.* )?id|name|barcode", words)
    is_other = re.match(r"random index|solution id|recno", words)  # these name no object
    return not is_other and ("identifier" in reason or (reason == "text" and bool(is_named)))


def beside_astrometry(names: Sequence[str]) -> dict[str, str]:
    """Where there are positions, parallaxes and proper motions, the other columns.

    A cluster's stars share those five. Their magnitudes and colours run along its whole sequence.
    """
    shared = astrometry(names)
    return {n: "not astrometry" for at, n in enumerate(names) if shared and at not in shared}
