"""A table with what `input.panel`, `keep`, `sheet`, `id` and `errors` add to it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.placeholders import placeholder_warnings
from dibc_mpi.prepare.cytometry.matching import name_for
from dibc_mpi.prepare.cytometry.panel_file import STATE, TYPE, VIABILITY, Panel, read_panel
from dibc_mpi.prepare.opening import assemble
from dibc_mpi.prepare.rows.cleanup import automatic_conditions, cleanup_notes
from dibc_mpi.prepare.rows.conditions import filter_for, in_every_file, numbers_of
from dibc_mpi.prepare.rows.errors import with_errors
from dibc_mpi.prepare.rows.sample_sheet import describe_samples
from dibc_mpi.readers.hdf5.inflating import inflated
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import NOT_CHOSEN, Column, Sheet
from dibc_mpi.tables.filters import NumberCondition
from dibc_mpi.tables.identifiers import IdentifierPart, Identifiers
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.table import Table


def whole_table(sheets: Sequence[Sheet], request: Request) -> Table:
    spec, panel = request.spec, panel_of(sheets, request)
    table = _by_panel(sheets, request, panel) if panel else assemble(sheets, request)
    viability = panel.columns(VIABILITY) if panel else []
    if spec.keep is None:
        table = replace(table, notes=(*table.notes, *cleanup_notes(sheets[0], viability)))
    if spec.sheet:
        table = with_sheet(table, Path(spec.sheet), spec.encoding)
    return with_rows(table, sheets, request, viability)


def panel_of(sheets: Sequence[Sheet], request: Request) -> Panel | None:
    spec = request.spec
    if spec.panel and spec.columns:
        raise InputError("input.panel and input.columns both say what to fit. Remove one of them.")
    return read_panel(Path(spec.panel), sheets[0], spec.encoding) if spec.panel else None


def with_rows(
    table: Table, sheets: Sequence[Sheet], request: Request, viability: Sequence[Column] = ()
) -> Table:
    """With its errors, its filter and its identifiers."""
    spec, scratch = request.spec, request.scratch
    if spec.errors is not None:
        table = with_errors(table, sheets, request)
    purposes, warnings = dict[str, str](), list[str]()
    for text in spec.conditions:
        if text == "auto":
            gates, warnings = automatic_conditions(sheets, table, viability, scratch)
            purposes |= gates
        else:
            purposes.setdefault(text, "")
    keep = filter_for(list(purposes), sheets, table, request)
    conditions = keep.conditions if keep else ()
    tested = [each.columns for each in conditions if isinstance(each, NumberCondition)]
    for other in *tested, table.state:
        if isinstance(other, Table) and not set(other.columns) <= set(table.columns):
            warnings += placeholder_warnings(other)
    return replace(
        table,
        keep=keep,
        purposes=purposes,
        identifiers=_identifiers(spec.id, sheets, table, scratch) if spec.id else None,
        warnings=(*table.warnings, *warnings),
    )


def _by_panel(sheets: Sequence[Sheet], request: Request, panel: Panel) -> Table:
    fitted, state = ([name_for(c, sheets[0]) for c in panel.columns(k)] for k in (TYPE, STATE))
    chosen = request.spec.model_copy(update={"columns": fitted})
    table = assemble(sheets, replace(request, spec=chosen))
    reasons = {column.name: "state marker, summarised" for column in panel.columns(STATE)}
    left_out = {
        name: reasons.get(name, "no type marker of input.panel") if why == NOT_CHOSEN else why
        for name, why in table.left_out.items()
    }
    summarised = None
    if state:
        try:
            summarised = numbers_of(state, sheets, table, request.scratch)
        except InputError as error:
            raise InputError(
                f"input.panel has a state marker that cannot be read. {error}"
            ) from None
        summarised = replace(summarised, markers=panel.markers(STATE))
    return replace(
        table,
        left_out=left_out,
        markers=panel.markers(TYPE),
        state=summarised,
        warnings=(*table.warnings, *panel.warnings),
    )


def with_sheet(table: Table, sheet: Path, encoding: str | None) -> Table:
    by_column = "sample" in table.labels
    files = [""] * len(table.samples) if by_column else [p for p, _ in table.origins or table.files]
    paths = dict(zip(table.samples, files, strict=True))
    described = describe_samples(sheet, paths, encoding, by_sample=by_column)
    if not by_column:
        table = replace(table, sample_of_file=described.sample)
    covariates = described.by_sample(table.samples, sheet)
    notes = [f"Covariates of the {len(table.samples):,} sample(s): {listing(list(covariates))}"]
    return replace(
        table,
        covariates=covariates,
        sheet_order=described.order,
        warnings=(*table.warnings, *described.warnings),
        notes=(*table.notes, *notes),
    )


def _identifiers(name: str, sheets: Sequence[Sheet], table: Table, scratch: Path) -> Identifiers:
    parts = []
    for sheet, column in zip(sheets, in_every_file(name, sheets, table), strict=True):
        where, address = f"{column.name!r} of {sheet.path}", column.spelt or column.labels
        if column.label_fault or not address:
            raise InputError(
                column.label_fault
                or f"input.id: {where} cannot be carried ({column.aside}). Name a column of plain "
                "text or whole numbers."
            )
        names = None if column.spelt else column.names
        parts.append(IdentifierPart(inflated([address], scratch)[0], names, where))
    return Identifiers.of(tuple(parts))
