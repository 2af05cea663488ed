"""The argument `errors`, where it names its columns or its rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dibc_mpi.api.frames import column_names, column_unit, in_row_order, to_matrix
from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.error_names import pair_errors
from dibc_mpi.prepare.columns.units import scale_of
from dibc_mpi.readers.sheet import Column
from dibc_mpi.tables.errors import as_deviations
from dibc_mpi.tables.names import find_name, listing


def errors_by_name(given: Any, table: Any, fitted: Sequence[str]) -> Floats | None:
    """The standard deviations of those columns of the table. None if the names tell nothing."""
    if isinstance(getattr(given, "name", None), str) and hasattr(type(given), "to_frame"):
        given = given.to_frame()
    theirs = tuple(map(str, given)) if isinstance(given, Mapping) else column_names(given)
    if not (fitted and theirs):
        return None
    ours = column_names(table) or tuple(fitted)
    sources = _sources(tuple(dict.fromkeys([*ours, *fitted])), theirs)
    if not sources and len(theirs) == len(ours) and not isinstance(given, Mapping):
        return None
    known = {*ours, *(name for found in sources.values() for name in found)}
    lacking = [name for name in fitted if name not in sources]
    unknown = [name for name in theirs if name not in known]
    if lacking and (unknown or len(lacking) == len(fitted)):
        raise InputError(
            f"errors has nothing for {listing(lacking)}, but has {listing(unknown or theirs)}. "
            "Name its columns as those of X, or pass an array to match them by position."
        )
    found = {n: _deviations(given, table, n, sources[n]) for n in fitted if n in sources}
    lengths = {len(values) for values in found.values()}
    if len(lengths) > 1:
        raise InputError("The columns of errors differ in length. Give each a value for every row.")
    exact = np.zeros(lengths.pop())
    return np.column_stack([found.get(name, exact) for name in fitted])


def _sources(ours: Sequence[str], theirs: Sequence[str]) -> dict[str, list[str]]:
    """For each of our columns, theirs that is called the same, or is called like its error."""
    columns = [Column(name) for name in dict.fromkeys([*ours, *theirs])]
    paired = pair_errors(columns, lambda _: np.empty(0)).of
    sources = {name: [each for each in paired.get(name, ()) if each in theirs] for name in ours}
    sources = {name: found for name, found in sources.items() if found}
    if sources.keys() & theirs:  # then it holds the values too
        return sources
    for name in ours:
        if (at := find_name(name, [(each,) for each in theirs], "errors")) is not None:
            sources.setdefault(name, [theirs[at]])
    return sources


def _deviations(given: Any, table: Any, name: str, sources: list[str]) -> Floats:
    """The mean of a lower and an upper error, if there are both."""
    owner, sides = Column(name, unit=column_unit(table, name)), []
    for source in sources:
        if isinstance(given, Mapping):
            column = in_row_order(given[source], table, "errors")
            values = to_matrix(np.reshape(np.asanyarray(column), (-1, 1)))[:, 0]
        else:
            values = to_matrix(given, [source])[:, 0]
        error = Column(source, unit=column_unit(given, source))
        # Under its column's own name, it is a deviation whatever that name says.
        scale = scale_of(replace(error, name="") if source == name else error, owner, owner.unit)
        values = np.abs(values) if len(sources) > 1 else values
        sides.append(as_deviations(values, scale.spread.value) * scale.factor)
    return np.mean(sides, axis=0)
