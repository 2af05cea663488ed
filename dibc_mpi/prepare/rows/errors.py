"""From `input.errors` to the columns that hold each row's errors, in every file."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import h5py

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.classes import find_labels
from dibc_mpi.prepare.rows.conditions import numbers_of
from dibc_mpi.prepare.sky import errors as sky
from dibc_mpi.prepare.transforms.transform import each_column
from dibc_mpi.readers.formats import describe
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.tables.errors import ErrorColumns
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.table import Table

MATRICES = ("errors", "correlations")  # that an HDF5 file may have beside its table
_REASON = "in input.errors"


def with_errors(table: Table, sheets: Sequence[Sheet], request: Request) -> Table:
    """Columns of errors are not fitted, unless input.columns lists them."""
    spec = request.spec
    if spec.compensate:
        raise InputError("input.errors cannot follow input.compensate. Remove one of them.")
    sheets = [_with_matrices(sheet, request) for sheet in sheets]
    if spec.columns is None and not spec.panel:
        table = _without(table, _error_columns(table, sheets[0], spec.errors))
    there = {sky.plain(column.name): column.name for column in sheets[0].columns}
    is_gaia, notes = sky.is_gaia(there), []
    if spec.errors == "auto":
        names = [_first(sky.error_names(column), there) for column in table.columns]
        # Other catalogues give those of positions in arcseconds, seconds of time or degrees.
        names = [
            None if sky.position_of(c) and not is_gaia else n
            for c, n in zip(table.columns, names, strict=True)
        ]
    else:
        names = each_column(spec.errors, None, table.columns, table.markers, "input.errors")
    named = {at: name for at, name in enumerate(names) if name}
    if not named:
        raise InputError(
            f"input.errors gives no errors for {listing(table.columns)}. `auto` looks for columns "
            "such as parallax_error or e_Plx. Name one for each fitted column, or null."
        )
    pairs = {
        (i, j): name
        for j, i in combinations(named, 2)
        if (name := _first(sky.correlation_names(table.columns[i], table.columns[j]), there))
    }
    in_mas = {
        kind: at
        for at, name in named.items()
        if is_gaia
        and (kind := sky.position_of(table.columns[at]))
        and sky.plain(name) in sky.error_names(table.columns[at])
    }
    try:
        deviations = numbers_of(list(named.values()), sheets, table, request.scratch)
        correlations = (
            numbers_of(list(pairs.values()), sheets, table, request.scratch) if pairs else None
        )
    except InputError as error:
        raise InputError(f"input.errors: {error}") from None
    units = tuple(sky.MILLIARCSECOND if at in in_mas.values() else 1.0 for at in named)
    on_the_sky = (in_mas["ra"], in_mas["de"]) if len(in_mas) == 2 else None
    shown = [name + " (mas)" * (at in in_mas.values()) for at, name in named.items()]
    notes.append(f"Errors: {', '.join(shown)}; with {len(pairs)} column(s) of correlations.")
    if exact := [column for at, column in enumerate(table.columns) if at not in named]:
        notes.append(f"Taken as exact: {listing(exact)}")
    errors = ErrorColumns(deviations, tuple(named), units, correlations, tuple(pairs), on_the_sky)
    used = [*named.values(), *pairs.values()]
    left_out = table.left_out | {name: _REASON for name in used if name in table.left_out}
    return replace(table, errors=errors, left_out=left_out, notes=(*table.notes, *notes))


def _first(candidates: list[str], there: dict[str, str]) -> str | None:
    return next((there[name] for name in candidates if name in there), None)


def _error_columns(table: Table, sheet: Sheet, setting: object) -> set[str]:
    """Those of the table's own columns that are the errors or correlations of others."""
    given = (
        setting.values()
        if isinstance(setting, dict)
        else setting
        if isinstance(setting, list)
        else ()
    )
    names = {column.name for name in given if name and (column := find_labels(sheet, name))}
    usual = {name for column in table.columns for name in sky.error_names(column)}
    return names | {c for c in table.columns if sky.plain(c) in usual or sky.is_correlation(c)}


def _without(table: Table, unwanted: set[str]) -> Table:
    kept = [at for at, column in enumerate(table.columns) if column not in unwanted]
    if not kept:
        raise InputError("input.errors names every column, so none is left to fit. Correct it.")
    return replace(
        table,
        columns=tuple(table.columns[at] for at in kept),
        markers=table.markers and tuple(table.markers[at] for at in kept),
        addresses=tuple(tuple(each[at] for at in kept) for each in table.addresses),
        left_out=table.left_out
        | {c: "an error or a correlation" for c in table.columns if c in unwanted},
    )


def _with_matrices(sheet: Sheet, request: Request) -> Sheet:
    """With the columns of those matrices too. Unnamed errors go with the table's by position."""
    if not h5py.is_hdf5(sheet.path):
        return sheet
    wider, taken = copy.copy(sheet), {sky.plain(column.name) for column in sheet.columns}
    for name in MATRICES:
        spec = request.spec.model_copy(update={"dataset": f"/{name}", "columns": None})
        with suppress(InputError):  # then it has no such matrix
            other = describe(sheet.path, replace(request, spec=spec))
            columns = [column for column in other.columns if sky.plain(column.name) not in taken]
            if not other.named:
                fits = name == MATRICES[0] and len(other.columns) == len(sheet.columns)
                pairs = zip(other.columns, sheet.columns if fits else (), strict=False)
                columns = [replace(error, name=f"{own.name}_error") for error, own in pairs]
            wider.columns = wider.columns + columns
    return wider
