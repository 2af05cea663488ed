"""From the `input` settings to a Table or to Labels. Only the master does this."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from dibc_mpi.config.references import split_reference
from dibc_mpi.errors import InputError
from dibc_mpi.io.columns.classes import code_labels, find_labels, require_labels
from dibc_mpi.io.columns.selection import addresses_in, select
from dibc_mpi.io.readers.formats import describe
from dibc_mpi.io.readers.hdf5.inflating import inflated
from dibc_mpi.io.readers.paths import list_files
from dibc_mpi.io.readers.request import Request
from dibc_mpi.io.readers.sheet import Column, Sheet
from dibc_mpi.io.tables.names import listing
from dibc_mpi.io.tables.table import Labels, Table

if TYPE_CHECKING:
    from dibc_mpi.config.input import Input

ROLES = ("truth", "known_labels", "sample")


def open_table(spec: Input, scratch: Path) -> Table:
    """The table that `spec` describes. What is not HDF5 is first streamed into `scratch`."""
    request = Request(spec, scratch)
    return assemble([describe(path, request) for path in list_files(spec.path)], request)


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


def assemble(sheets: Sequence[Sheet], request: Request) -> Table:
    spec = request.spec
    references = {role: name for role in ROLES if (name := getattr(spec, role))}
    elsewhere = {role: parts for role in references if (parts := split_reference(references[role]))}
    roles = {
        role: [require_labels(sheet, name, f"input.{role}") for sheet in sheets]
        for role, name in references.items()
        if role not in elsewhere
    }
    for role, (file, name) in elsewhere.items():
        # Labels that are named with their file may still be a column of the input.
        holders = {path.resolve() for path in list_files(file)}
        inputs = [sheet for sheet in sheets if sheet.path.resolve() in holders]
        if found := [column for sheet in inputs if (column := find_labels(sheet, name or role))]:
            roles[role] = found
    selection = select(sheets, spec.columns, roles)
    by_file = zip(sheets, zip(*selection.chosen.values(), strict=True), strict=True)
    addresses = tuple(addresses_in(sheet, columns) for sheet, columns in by_file)
    rows = [each[0].rows for each in addresses]
    paths = [str(sheet.path) for sheet in sheets]
    if not sum(rows):
        raise InputError(f"There are no rows in {listing(paths)}. Give a file that holds data.")

    labels = {}
    for role, reference in references.items():
        if role in elsewhere:
            labels[role] = _labels_in_file(*elsewhere[role], role, request)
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
    warnings += _changed_markers(selection.chosen)
    markers = tuple(columns[0].marker or "" for columns in selection.chosen.values())
    return Table(
        columns=tuple(selection.chosen),
        named=sheets[0].named,
        left_out=selection.left_out,
        warnings=tuple(warnings),
        files=tuple(zip(paths, rows, strict=True)),
        addresses=tuple(inflated(each, request.scratch) for each in addresses),
        labels=labels,
        markers=markers if any(markers) else (),
    )


def _changed_markers(chosen: dict[str, list[Column]]) -> list[str]:
    markers = {
        name: sorted({column.marker for column in columns if column.marker})
        for name, columns in chosen.items()
    }
    return [
        f"The channel {name!r} has different markers in different files: {listing(found)}."
        for name, found in markers.items()
        if len(found) > 1
    ]


def _labels_in_file(pattern: str, name: str, default: str, request: Request) -> Labels:
    # Of the input's settings, only the encoding is likely to hold for another file too.
    settings = {"encoding": request.spec.encoding, "columns": [name] if name else None}
    spec = request.spec.model_validate({"path": pattern, **settings})
    request = Request(spec, request.scratch, labels_only=True)
    sources = []
    for path in list_files(pattern):
        sheet = describe(path, request)
        candidates = [each for each in sheet.columns + sheet.beside if each.aside != "row names"]
        if not name and len(candidates) == 1:
            sources.append((sheet, candidates[0]))
        else:
            sources.append((sheet, require_labels(sheet, name or default, "FILE:NAME")))
    return code_labels(sources, request.scratch)
