"""From `input.errors` to the columns that hold each row's errors, in every file."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import h5py
import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.classes import find_labels
from dibc_mpi.prepare.columns.error_names import Pairing, Spread, pair_errors, spread_of
from dibc_mpi.prepare.columns.numbers import sample_rows
from dibc_mpi.prepare.columns.placeholders import mark_placeholders, placeholder_warnings
from dibc_mpi.prepare.columns.units import Scale, scale_of
from dibc_mpi.prepare.rows.conditions import in_every_file, numbers_of
from dibc_mpi.prepare.sky import errors as sky
from dibc_mpi.prepare.transforms.transform import each_column
from dibc_mpi.readers.formats import describe
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.errors import ErrorColumns
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.table import Table

MATRICES = ("errors", "correlations")  # that an HDF5 file may have beside its table
_REASON = "in input.errors"
_SPREADS = {Spread.VARIANCE: "variance", Spread.INVERSE_VARIANCE: "inverse variance"}


class NoErrors(InputError):
    """No fitted column has any."""


def errors_in(sheet: Sheet) -> Pairing:
    def values_of(column: Column) -> Floats:
        return sample_rows([column.numbers]).ravel() if column.numbers else np.empty(0)

    return pair_errors([each for each in sheet.columns if each.aside != "text"], values_of)


def named_errors(setting: object) -> list[str]:
    """The columns that `input.errors` itself lists."""
    given = list(setting.values()) if isinstance(setting, dict) else setting
    return list(filter(None, given)) if isinstance(given, list) else []


def with_errors(table: Table, sheets: Sequence[Sheet], request: Request) -> Table:
    """Columns of errors are not fitted, unless input.columns lists them."""
    spec = request.spec
    if spec.compensate:
        raise InputError("input.errors cannot follow input.compensate. Remove one of them.")
    sheets = [_with_matrices(sheet, request) for sheet in sheets]
    first, pairing = sheets[0], errors_in(sheets[0])
    there = {sky.plain(column.name): column.name for column in first.columns}
    if spec.columns is None and not spec.panel:
        given = {c.name for name in named_errors(spec.errors) if (c := find_labels(first, name))}
        table = _without(table, given | pairing.errors | sky.correlations_among(there.values()))
    is_gaia = sky.is_gaia(there)
    if spec.errors == "auto":
        sources = _found(table, first, pairing, is_gaia)
    else:
        names = each_column(spec.errors, None, table.columns, table.markers, "input.errors")
        sources = [(at, name) for at, name in enumerate(names) if name]
    if not sources:
        raise NoErrors(
            f"input.errors gives no errors for {listing(table.columns)}. `auto` looks for columns "
            "such as parallax_error or e_Plx. Name one for each fitted column, or null."
        )
    of, names = tuple(at for at, _ in sources), [name for _, name in sources]
    pairs = {
        (i, j): name
        for j, i in combinations(dict.fromkeys(of), 2)
        if (name := _first(sky.correlation_names(table.columns[i], table.columns[j]), there))
    }
    try:
        deviations = numbers_of(names, sheets, table, request.scratch)
        correlations = (
            numbers_of(list(pairs.values()), sheets, table, request.scratch) if pairs else None
        )
        scales = [
            _scale(table.columns[at], n, sheets, table, pairing, is_gaia) for at, n in sources
        ]
    except InputError as error:
        raise InputError(f"input.errors: {error}") from None
    arcs = [at for at, scale in zip(of, scales, strict=True) if scale.is_arc]
    latitudes = [at for at, name in enumerate(table.columns) if sky.position_of(name) == "de"]
    errors = ErrorColumns(
        deviations,
        of,
        tuple(scale.spread.value for scale in scales),
        tuple(scale.factor for scale in scales),
        correlations,
        tuple(pairs),
        (arcs[0], latitudes[0]) if arcs and latitudes else None,
    )
    shown = map(_shown, names, deviations.units or [""] * len(names), scales)
    notes = [f"Errors: {', '.join(shown)}; with {len(pairs)} column(s) of correlations."]
    if exact := [column for at, column in enumerate(table.columns) if at not in of]:
        notes.append(f"Taken as exact: {listing(exact)}")
    used = [*names, *pairs.values()]
    taken = [w for each in (deviations, correlations) if each for w in placeholder_warnings(each)]
    return replace(
        table,
        errors=errors,
        left_out=table.left_out | {name: _REASON for name in used if name in table.left_out},
        notes=(*table.notes, *notes),
        warnings=(*table.warnings, *taken),
    )


def _found(table: Table, sheet: Sheet, pairing: Pairing, is_gaia: bool) -> list[tuple[int, str]]:
    """Each column of errors, after the place of the fitted one that it belongs to."""
    by_name, sources = {column.name: column for column in sheet.columns}, []
    for at, fitted in enumerate(table.columns):
        owner = find_labels(sheet, fitted)
        for name in pairing.of.get(owner.name if owner else fitted, ()):
            # Catalogues give those of positions in arcseconds, seconds of time or degrees.
            is_known = by_name[name].unit or _is_in_mas(by_name[name], is_gaia)
            if name not in table.columns and (is_known or not sky.position_of(fitted)):
                sources.append((at, name))
    return sources


def _is_in_mas(error: Column, is_gaia: bool) -> bool:
    """For the error of a position, where the header does not say."""
    return is_gaia and not error.unit and spread_of(error) is Spread.DEVIATION


def _scale(
    fitted: str, name: str, sheets: Sequence[Sheet], table: Table, pairing: Pairing, is_gaia: bool
) -> Scale:
    """Files that give units must agree on it."""
    position, scales = sky.position_of(fitted), {}
    for sheet, error in zip(sheets, in_every_file(name, sheets, table), strict=True):
        owner = find_labels(sheet, fitted) or Column(fitted)
        is_usual = error.name in pairing.of.get(owner.name, ())
        if position and is_usual and _is_in_mas(error, is_gaia):
            scale = Scale(Spread.DEVIATION, sky.MILLIARCSECOND, position == "ra")
        else:
            unit = owner.unit or ("deg" if position else "")
            scale = scale_of(error, owner, unit, position == "ra")
        scales[scale._replace(factor=float(f"{scale.factor:.12g}"))] = scale, sheet.path
    if len(scales) > 1:
        paths = [str(path) for _, path in scales.values()]
        raise InputError(f"{name!r} has different units in {listing(paths)}. Give it one in all.")
    return next(iter(scales.values()))[0]


def _shown(name: str, unit: str, scale: Scale) -> str:
    converted = (unit or "mas") * (scale.factor != 1)
    remark = ", ".join(filter(None, [_SPREADS.get(scale.spread), converted]))
    return f"{name} ({remark})" if remark else name


def _first(candidates: list[str], there: dict[str, str]) -> str | None:
    return next((there[name] for name in candidates if name in there), None)


def _without(table: Table, unwanted: set[str]) -> Table:
    kept = [at for at, column in enumerate(table.columns) if column not in unwanted]
    if not kept:
        raise InputError("input.errors names every column, so none is left to fit. Correct it.")
    return replace(
        table,
        columns=tuple(table.columns[at] for at in kept),
        markers=table.markers and tuple(table.markers[at] for at in kept),
        units=table.units and tuple(table.units[at] for at in kept),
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
            mark_placeholders([other], replace(request, spec=spec))
            columns = [column for column in other.columns if sky.plain(column.name) not in taken]
            if not other.named:
                fits = name == MATRICES[0] and len(other.columns) == len(sheet.columns)
                pairs = zip(other.columns, sheet.columns if fits else (), strict=False)
                columns = [replace(error, name=f"{own.name}_error") for error, own in pairs]
            wider.columns = wider.columns + columns
    return wider
