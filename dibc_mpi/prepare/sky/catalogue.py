"""What the names of a catalogue's columns mean."""

import re
from collections.abc import Sequence

from dibc_mpi.tables.names import fold

_UNCERTAINTY = re.compile(r"(?:e|err|error|sigma)_(.+)|(.+?)[_ .]?(?:err|error|uncertainty|ivar)")


def uncertainties(names: Sequence[str]) -> dict[str, str]:
    """Such as e_Plx beside Plx, or parallax_error beside parallax."""
    there = set(map(fold, names))
    found = {name: _UNCERTAINTY.fullmatch(fold(name)) for name in names}
    return {
        name: "uncertainty of another column"
        for name, match in found.items()
        if match and (match[1] or match[2]) in there
    }
