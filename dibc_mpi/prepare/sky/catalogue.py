"""The columns of any table that would do a fit more harm than good."""

import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.transforms.scales import finite
from dibc_mpi.tables.names import fold

_UNCERTAINTY = re.compile(r"(?:e|err|error|sigma)_(.+)|(.+?)[_ .]?(?:err|error|uncertainty|ivar)")
_MOST_MISSING = 0.2  # to keep a column is to lose the rows that lack it


def uncertainties(names: Sequence[str]) -> dict[str, str]:
    """Such as e_Plx beside Plx, or parallax_error beside parallax."""
    there = set(map(fold, names))
    found = {name: _UNCERTAINTY.fullmatch(fold(name)) for name in names}
    return {
        name: "uncertainty of another column"
        for name, match in found.items()
        if match and (match[1] or match[2]) in there
    }


def without_information(names: Sequence[str], sample: Floats, is_whole: bool) -> dict[str, str]:
    """Only the whole table can show that a column is constant: it may mark a rare population."""
    reasons = {}
    for name, values in zip(names, map(finite, sample.T), strict=True):
        if len(values) < (1 - _MOST_MISSING) * len(sample):
            reasons[name] = f"missing in over {_MOST_MISSING:.0%} of the rows"
        elif is_whole and np.ptp(values) == 0:
            reasons[name] = "constant"
    return reasons
