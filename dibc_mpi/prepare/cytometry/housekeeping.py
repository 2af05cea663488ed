"""Channels that record the instrument's state, and say nothing of a cell."""

import re

from dibc_mpi.prepare.columns.suspects import CLOCK
from dibc_mpi.prepare.cytometry.channels import (
    is_cytometry,
    is_mass,
    isotope,
    names_an_antigen,
    without_isotope,
    words,
)
from dibc_mpi.readers.sheet import Column, Sheet

HOUSEKEEPING, BEADS = "housekeeping channel", "bead channel"
# These mean the same in any table.
_CLOCK = re.compile(r"hdr tm?|time [lm]sw")
_HOUSEKEEPING = re.compile(
    r"hdr (ce|se|v)|event ?length|bead ?dist|bc separation dist|dibc (label|uncertainty)"
)
# These are fair names for a measurement, unless the table is a cytometer's.
_CYTOMETERS_CLOCK = re.compile(r"(computed |acquisition )?time( ?stamp)?( ?\d+| m?s| sec)?|t[lm]sw")
_CYTOMETERS_HOUSEKEEPING = re.compile(
    r"hdr \w+|event( ?(count|number|no|id|index))?|cell ?length|mahalanobis dist|file ?num(ber)?"
    r"|sort (class(ifier)?|result)|drop ?phase|trigger pulse width|saturated|plate ?loc\w*"
)
# A mass cytometer fits a Gaussian to each ion cloud, and these describe the fit.
_PULSE_SHAPE = re.compile(r"cent(er|re)|offset|width|residual|amplitude")
_BEADS = re.compile(r"(eq ?\d? ?)?beads? ?\d*|eq ?\d?")


def housekeeping(sheet: Sheet) -> dict[str, str]:
    """The reason to leave out each such column, by its name."""
    cytometry, mass = is_cytometry(sheet), is_mass(sheet)
    reasons = {column.name: _reason(column, cytometry, mass) for column in sheet.columns}
    return {name: reason for name, reason in reasons.items() if reason}


def _reason(column: Column, cytometry: bool, mass: bool) -> str | None:
    if names_an_antigen(column.marker):
        return None
    for name in map(words, column.spellings):
        if _CLOCK.fullmatch(name) or (cytometry and _CYTOMETERS_CLOCK.fullmatch(name)):
            return CLOCK
        if (
            _HOUSEKEEPING.fullmatch(name)
            or (cytometry and _CYTOMETERS_HOUSEKEEPING.fullmatch(name))
            or (mass and _PULSE_SHAPE.fullmatch(name))
        ):
            return HOUSEKEEPING
    # In flow cytometry, beads may be what is measured.
    label = without_isotope(column.marker or column.name)
    return BEADS if mass and isotope(*column.spellings) and _BEADS.fullmatch(label) else None
