"""From the `input` settings to a Table or to Labels. Only the master does this."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from dibc_mpi.config.references import split_reference
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.classes import code_labels, find_labels, require_labels
from dibc_mpi.prepare.columns.numbers import addresses_in
from dibc_mpi.prepare.columns.side_files import side_file
from dibc_mpi.prepare.cytometry.channels import is_cytometry
from dibc_mpi.prepare.cytometry.compensation import compensate
from dibc_mpi.prepare.cytometry.matching import differ
from dibc_mpi.prepare.cytometry.matrix_file import read_matrix
from dibc_mpi.prepare.selection import select
from dibc_mpi.readers.formats import describe
from dibc_mpi.readers.hdf5.inflating import inflated
from dibc_mpi.readers.paths import list_files
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.columns import Labels
from dibc_mpi.tables.names import fold, listing
from dibc_mpi.tables.table import Table

if TYPE_CHECKING:
    from dibc_mpi.config.input import Input

ROLES = ("truth", "known_labels", "sample")


def open_table(spec: Input, scratch: Path, markers: Sequence[str] = ()) -> Table:
    """The table that `spec` describes. What is not HDF5 is first streamed into `scratch`.

    If `markers` says what each of `spec.columns` measures, they are found by that first.
    """
    request = Request(spec, scratch, markers=tuple(markers))
    return assemble(open_sheets(request), request)


def open_sheets(request: Request) -> list[Sheet]:
    """Each input file's columns, compensated if that is asked for."""
    spec = request.spec
    matrix_file = spec.compensate if isinstance(spec.compensate, str) else ""
    matrix = read_matrix(matrix_file, request) if matrix_file else None
    first, *others = list_files(spec.path)
    sheets = [describe(first, request)]
    if any(column.marker for column in sheets[0].columns):  # others may go by those names
        request = replace(request, every_column=True)
    sheets += [describe(path, request) for path in others]
    if spec.compensate:
        compensate(sheets, matrix, matrix_file, request.scratch)
    return sheets


def open_labels(reference: str, scratch: Path, default: str = "truth") -> Labels:
    """The labels in `FILE[:NAME]`. Without a name: `default`, or the file's only column."""
    from dibc_mpi.config.input import Input  # not at the top, or every worker would load pydantic

    if not reference:
        raise InputError("No file of labels is named. Give FILE or FILE:NAME.")
    if os.path.exists(reference):
        file, name = reference, ""
    elif parts := split_reference(reference):
        file, name = parts
    else:
        file, name = reference.rsplit(":", 1) if ":" in reference[1:] else (reference, "")
    return _labels_in_file(file, name, default, Request(Input(path=file), scratch))


def label_columns(sheets: Sequence[Sheet], spec: Input) -> dict[str, list[Column]]:
    """By role, the columns of these files that are labels."""
    roles = {}
    if spec.id:
        roles["id"] = [require_labels(sheet, spec.id, "input.id") for sheet in sheets]
    for role, reference in _references(sheets, spec).items():
        if not (parts := split_reference(reference)):
            roles[role] = [require_labels(sheet, reference, f"input.{role}") for sheet in sheets]
            continue
        # Labels that are named with their file may still be a column of the input.
        file, name = parts
        holders = {path.resolve() for path in list_files(file)}
        inputs = [sheet for sheet in sheets if sheet.path.resolve() in holders]
        if found := [column for sheet in inputs if (column := find_labels(sheet, name or role))]:
            roles[role] = found
    return roles


def _references(sheets: Sequence[Sheet], spec: Input) -> dict[str, str]:
    references = {role: name for role in ROLES if (name := getattr(spec, role))}
    if all(map(_has_sample_column, sheets)):
        references.setdefault("sample", "/sample")
    return references


def _has_sample_column(sheet: Sheet) -> bool:
    return bool(sheet.conversion and sheet.conversion.has_sample_column)


def assemble(sheets: Sequence[Sheet], request: Request) -> Table:
    references, roles = _references(sheets, request.spec), label_columns(sheets, request.spec)
    selection = select(sheets, request, roles)
    by_file = zip(sheets, zip(*selection.chosen.values(), strict=True), strict=True)
    addresses = tuple(addresses_in(sheet, columns) for sheet, columns in by_file)
    rows = [each[0].rows for each in addresses]
    paths = [str(sheet.path) for sheet in sheets]
    if not sum(rows):
        raise InputError(f"There are no rows in {listing(paths)}. Give a file that holds data.")

    labels = {}
    for role, reference in references.items():
        if elsewhere := split_reference(reference):
            labels[role] = _labels_in_file(*elsewhere, role, request)
            lengths = [(labels[role].n_rows, sum(rows), "the input")]
        else:
            labels[role] = code_labels(list(zip(sheets, roles[role], strict=True)), request.scratch)
            counts = [part.address.rows for part in labels[role].parts]
            lengths = list(zip(counts, rows, paths, strict=True))
        for count, expected, where in lengths:
            if count != expected:
                raise InputError(
                    f"input.{role} ({reference}) has {count:,} labels, but {where} has "
                    f"{expected:,} rows. Give one label a row, with -1 where it is unknown."
                )

    warnings = [warning for sheet in sheets for warning in sheet.warnings] + selection.warnings
    warnings += [f"{path} has no rows." for path, n in zip(paths, rows, strict=True) if not n]
    warnings += _changed_markers(selection.chosen, request.markers)
    if "sample" not in labels:
        warnings += [
            f"The samples within {sheet.path} are not told apart, since other files name none. "
            "Convert all files with input.sample."
            for sheet in filter(_has_sample_column, sheets)
        ]
    elif not labels["sample"].classes:
        raise InputError(
            f"input.sample ({references['sample']}) gives no row a sample. Correct it, or leave it "
            "out."
        )
    sheets_notes = dict.fromkeys(note for sheet in sheets for note in sheet.notes)
    markers = tuple(columns[0].marker or "" for columns in selection.chosen.values())
    units = tuple(columns[0].unit for columns in selection.chosen.values())
    return Table(
        units=units if any(units) else (),
        columns=tuple(selection.chosen),
        named=sheets[0].named,
        left_out=selection.left_out,
        warnings=tuple(warnings),
        files=tuple(zip(paths, rows, strict=True)),
        addresses=tuple(inflated(each, request.scratch) for each in addresses),
        labels=labels,
        markers=markers if any(markers) else (),
        origins=tuple(each for pair in zip(sheets, rows, strict=True) for each in _origins(*pair)),
        cytometry=is_cytometry(sheets[0]),
        notes=(*_notes(selection.chosen, request), *sheets_notes),
    )


def _origins(sheet: Sheet, rows: int) -> tuple[tuple[str, int], ...]:
    origins = sheet.conversion.origins if sheet.conversion else ()
    if len(origins) > 1 and sum(count for _, count in origins) == rows:
        return origins
    return ((str(sheet.path), rows),)


def _notes(chosen: dict[str, list[Column]], request: Request) -> tuple[str, ...]:
    notes, moved = [], []
    for at, (name, columns) in enumerate(chosen.items()):
        detectors = [column.name for column in columns]
        if any(request.markers) and request.spec.columns:
            fitted = str(request.spec.columns[at])
            detectors[:0] = [] if fitted in columns[0].spellings else [fitted]
        if len(set(map(fold, detectors))) > 1:
            moved.append(f"{columns[0].marker or name} ({' = '.join(dict.fromkeys(detectors))})")
    if moved:
        notes.append(f"Matched by marker: {listing(moved)}")
    return tuple(notes)


def _changed_markers(chosen: dict[str, list[Column]], expected: Sequence[str]) -> list[str]:
    warnings = []
    for (name, columns), fitted in zip(chosen.items(), expected or [""] * len(chosen), strict=True):
        found = sorted({fitted, *(column.marker for column in columns)} - {""})
        if any(differ(found[0], other) for other in found[1:]):
            warnings.append(
                f"The channel {name!r} has different markers in different files: {listing(found)}. "
                "If markers changed detectors, list them by marker in input.columns."
            )
    return warnings


def _labels_in_file(pattern: str, name: str, default: str, request: Request) -> Labels:
    # Of the input's settings, only the encoding is likely to hold for another file too.
    settings = {"encoding": request.spec.encoding, "columns": [name] if name else None}
    spec = request.spec.model_validate({"path": pattern, **settings})
    request = Request(spec, request.scratch, labels_only=True)
    sources = []
    for path in list_files(pattern):
        with side_file():
            sheet = describe(path, request)
        candidates = [each for each in sheet.columns + sheet.beside if each.aside != "row names"]
        if not name and len(candidates) == 1:
            sources.append((sheet, candidates[0]))
        else:
            sources.append((sheet, require_labels(sheet, name or default, "FILE:NAME")))
    return code_labels(sources, request.scratch)
