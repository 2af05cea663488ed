"""Finding the same measurements in another file, whose markers may be on other detectors."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.cytometry.channels import is_compensated_copy, is_scatter, split_pulse, target
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.names import fold, match_spellings


def counterparts(columns: Sequence[Column], sheet: Sheet) -> list[Column | None]:
    """For each, the one column of `sheet` with its marker, or else with its name, or None."""
    found: list[Column | None] = [None] * len(columns)
    free = list(sheet.columns)
    rules: list[Callable[[Column], object]] = [
        lambda each: (each.name, each.marker),
        lambda each: fold(_label(each)),
        # A detector's area and height often carry the same marker.
        lambda each: _label(each) and (fold(_label(each)), split_pulse(each.name)[1]),
        lambda each: target(_label(each)),
        lambda each: (bound := target(_label(each))) and (bound, split_pulse(each.name)[1]),
        lambda each: each.name,
        lambda each: fold(each.name),
        _raw_name,
    ]
    for rule in rules:
        wanted = [None if found[at] else rule(column) for at, column in enumerate(columns)]
        if not any(wanted):
            continue
        offered = [rule(column) for column in free]
        for at, key in enumerate(wanted):
            if key and wanted.count(key) == offered.count(key) == 1:
                other = free[offered.index(key)]
                if _may_pair(columns[at], other):
                    found[at] = other
        taken = set(map(id, found))
        free = [column for column in free if id(column) not in taken]
    return found


def name_for(column: Column, sheet: Sheet) -> str:
    """Its marker, if that means no other column. Then it is found on any detector."""
    spellings = [each.spellings for each in sheet.columns]
    with suppress(InputError):
        if column.marker:
            (position,) = match_spellings([column.marker], spellings, str(sheet.path))
            if sheet.columns[position] is column:
                return column.marker
    return column.name


def _label(column: Column) -> str:
    """A table with no markers may have them as its names. Scatter has none."""
    return "" if is_scatter(column.name) else column.marker or column.name


def _raw_name(column: Column) -> str:
    """FlowJo's Comp-FITC-A is another file's FITC-A."""
    name = fold(column.name)
    return re.sub(r"^[a-z]+[\W_]+", "", name) if is_compensated_copy(name) else name


def _may_pair(one: Column, other: Column) -> bool:
    if _raw_name(one) == _raw_name(other):
        return not differ(one.marker, other.marker)
    # Two bare detectors are never the same, however alike their names are.
    if not (one.marker or other.marker):
        return False
    pulses = {split_pulse(one.name)[1], split_pulse(other.name)[1]}
    return len(pulses - {""}) < 2


def differ(marker: str, other: str) -> bool:
    """Whether two markers are of different things, and not only tagged or spelled otherwise."""
    if marker == other or not (marker and other):
        return False
    return (target(marker) or fold(marker)) != (target(other) or fold(other))
