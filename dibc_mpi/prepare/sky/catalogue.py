"""What the names of a catalogue's columns mean."""

import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.suspects import MIN_ROWS, are_whole, split_words
from dibc_mpi.prepare.sky.astrometry import find_astrometry, matched_positions, sky_pair

_IDENTIFIER = re.compile(
    r"(gaia )?(e?dr\d )?source( ?id)?|gaia( ?e?dr\d)?|e?dr\d( ?name)?|designation|recno|seq|oid"
    r"|(best ?|spec ?|flux ?)?obj ?id|target ?id|ls ?id|hip|hd|tic|kic|epic|sao|ngc|pgc|ugc"
    r"|random index|(star|object)( (no|number))?"
)
_MEMBERSHIP = re.compile(r"p ?memb?(er)?|memb(er(ship)?)? ?prob\w*|prob ?memb?\w*|proba")
_XMATCH_DISTANCE = re.compile("ang ?dist")  # as the CDS's service calls it
_MATCH_DISTANCE = re.compile(r"ang ?dist|sep(aration|2d)?( arcsec)?|d2d|dist arcsec|group ?size")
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
    """Where there are positions and proper motions, the columns other than those and a parallax.

    A cluster's stars share those. Their magnitudes and colours run along its whole sequence.
    """
    if not (found := find_astrometry(names)):
        return {}
    return {name: "not astrometry" for at, name in enumerate(names) if at not in found.places}


def added_by_a_match(names: Sequence[str]) -> dict[str, str]:
    """A cross-match repeats each position, and tells how far apart the two were."""
    repeated = [names[at] for at in matched_positions(names)]
    distances = _MATCH_DISTANCE if repeated else _XMATCH_DISTANCE
    added = [name for name in names if distances.fullmatch(split_words(name))]
    return dict.fromkeys(repeated + added if sky_pair(names) else (), "added by a cross-match")
