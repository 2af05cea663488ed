"""Which samples are one replicate, as several tubes of a donor are, and their pooled values."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.study.covariates import DONOR, is_quantity
from dibc_mpi.tables.names import words

EACH_SAMPLE = "sample"  # as a unit
_NAMES_A_DONOR = re.compile(rf"({DONOR})s? ?(id|no|nr|num|number|code|name)?|pid|u?subjid")


def replicates(units: Sequence[str], cells: Sequence[object]) -> Integers:
    """Each sample's replicate: its unit within its cell of the design. With no unit it is alone."""
    keys = [(unit or at, cell) for at, (unit, cell) in enumerate(zip(units, cells, strict=True))]
    place = {key: at for at, key in enumerate(dict.fromkeys(keys))}
    return np.array([place[key] for key in keys])


def unit_in_sheet(
    columns: Mapping[str, Sequence[str]], groups: Sequence[str], paired: str | None, is_slope: bool
) -> str | None:
    """The column of donors, or else of partners, if it repeats within a group."""
    donors = [
        name
        for name, values in columns.items()
        if _NAMES_A_DONOR.fullmatch(words(name)) and len(set(values) - {""}) > 1
    ]
    # Along a slope, a donor's samples are no more independent for having other amounts.
    cells = [""] * len(groups) if is_slope else groups
    sizes = {
        name: replicates(columns[name], cells).max() + 1
        for name in donors or filter(None, [paired])
    }
    if not sizes:
        _require_no_nesting(columns, groups)
    repeated = [name for name, size in sizes.items() if size < len(groups)]
    return min(repeated, key=sizes.__getitem__, default=None)


def _require_no_nesting(columns: Mapping[str, Sequence[str]], groups: Sequence[str]) -> None:
    """A column may be of donors under any name, if it parts each group into sets of samples."""
    for name, values in columns.items():
        pairs = Counter(pair for pair in zip(values, groups, strict=True) if pair[0])
        in_each_group = Counter(group for _, group in pairs)
        is_nested = len(pairs) == len({value for value, _ in pairs})
        parted = [in_each_group[group] > 1 for group in groups]
        mostly_repeats = 2 * sum(size for size in pairs.values() if size > 1) > len(groups)
        if is_nested and all(parted) and mostly_repeats and not is_quantity(name, values):
            raise InputError(
                f"Samples that share a value of {name!r} are always in the same group, as the "
                f"tubes of one donor are. If they are one replicate, pass --unit {name}. If each "
                f"sample is one, pass --unit {EACH_SAMPLE}."
            )


def pooled(values: Floats, weights: Array, replicate: Integers) -> Floats:
    """Each replicate's weighted mean of the values that are there. Samples are the first axis."""
    if replicate.max() + 1 == len(replicate):
        return values
    weights = np.where(np.isfinite(values), weights, 0.0)
    sums = summed(weights, replicate)
    return summed(weights * np.nan_to_num(values), replicate) / np.where(sums > 0, sums, np.nan)


def summed(values: Array, replicate: Integers) -> Array:
    sums = np.zeros((replicate.max() + 1, *values.shape[1:]), values.dtype)
    np.add.at(sums, replicate, values)
    return sums
