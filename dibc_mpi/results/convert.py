"""`dibc convert`: any supported input to one plain HDF5 matrix."""

import os
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import quote

import h5py
import numpy as np

from dibc_mpi import migrations
from dibc_mpi.config.input import Input
from dibc_mpi.config.references import split_reference
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import replacing
from dibc_mpi.files.hdf5_writer import new_hdf5
from dibc_mpi.prepare.columns.classes import code_labels, require_labels
from dibc_mpi.prepare.columns.suspects import CLOCK
from dibc_mpi.prepare.cytometry.housekeeping import BEADS, HOUSEKEEPING
from dibc_mpi.prepare.opening import assemble, open_sheets, open_table
from dibc_mpi.prepare.rows.errors import MATRICES, with_errors
from dibc_mpi.readers.hdf5.reader import COMPENSATED, FROM_FILES, ORIGINS, PROVENANCE
from dibc_mpi.readers.paths import list_files
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import MASK, Sheet
from dibc_mpi.results.labelled import require_new_output
from dibc_mpi.tables.columns import Labels, Numbers
from dibc_mpi.tables.names import fold
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.table import Table

ROLE_DATASETS = {"truth": "/truth", "known_labels": "/known", "sample": "/sample"}
_NEVER_LABELS = {"row names", MASK, CLOCK, HOUSEKEEPING, BEADS, "looks like a row number"}
_LABEL_LIKE = ("text", "labels", "true or false", "looks like a label")


def convert(spec: Input, output: Path) -> Table:
    """Write the untransformed table to `output`.

    The Table returned reads from `output`; its `files`, `left_out` and `warnings` tell of the
    inputs.
    """
    require_new_output(output, list_files(spec.path) + _other_files(spec))
    with tempfile.TemporaryDirectory(prefix=".convert-", dir=output.parent) as scratch:
        request = Request(spec, Path(scratch), every_column=True)
        sheets = open_sheets(request)
        table = assemble(sheets, request)
        table = table if spec.errors is None else with_errors(table, sheets, request)
        extra, warnings = _other_labels(sheets, table, request.scratch)
        # The newer file format lifts the 64 KB limit on an attribute such as `names`.
        with replacing(output) as draft, new_hdf5(draft, libver=("v108", "v108")) as file:
            _write_table(file, table)
            if spec.compensate or all(sheet.compensated for sheet in sheets):
                file["data"].attrs[COMPENSATED] = 1
            for role, labels in table.labels.items():
                _write_labels(file, ROLE_DATASETS[role], labels)
            # A column called sample keeps that name.
            if len(table.samples) > 1 and "sample" not in {*table.labels, *map(fold, extra)}:
                _write_files_as_samples(file, table)
            for name, labels in extra.items():
                escaped = quote(name, safe=" ").replace(".", "%2E")
                _write_labels(file, f"/annotations/{escaped}", labels).attrs["column"] = name
        roles = {role: ROLE_DATASETS[role] for role in table.labels}
        written = open_table(Input.model_validate({"path": str(output), **roles}), Path(scratch))
    return replace(
        table,
        warnings=(*table.warnings, *warnings),
        addresses=written.addresses,
        labels=written.labels,
    )


def _other_files(spec: Input) -> list[Path]:
    references = [split_reference(getattr(spec, role) or "") for role in ROLE_DATASETS]
    matrix = [Path(spec.compensate)] if isinstance(spec.compensate, str) else []
    return matrix + [path for parts in references if parts for path in list_files(parts[0])]


def _other_labels(
    sheets: Sequence[Sheet], table: Table, scratch: Path
) -> tuple[dict[str, Labels], list[str]]:
    """The columns that are not fitted but could serve as labels, and warnings for those lost."""
    first, kept, warnings = sheets[0], {}, []
    rows = [count for _, count in table.files]
    candidates = [each for each in first.columns if each.name in table.left_out]
    candidates += [each for each in first.beside if each.labels and each.labels.rows == rows[0]]
    for column in candidates:
        name = column.name if column.name in table.left_out else column.aliases[-1]
        reason = table.left_out.get(name, "")
        if name in kept or {column.aside, reason} & _NEVER_LABELS or name == "_index":
            continue
        if first.conversion and column.name == "/sample":
            continue
        if column.name.startswith(f"/{PROVENANCE}/"):
            continue
        if any(ROLE_DATASETS[role] == f"/{name}" for role in table.labels):
            continue
        try:
            sources = [(sheet, require_labels(sheet, column.name, "labels")) for sheet in sheets]
            labels = code_labels(sources, scratch)
        except InputError as error:
            if column.name in table.left_out and (column.aside or reason) in _LABEL_LIKE:
                warnings.append(f"The column {name!r} is not kept. {error}")
            continue
        if labels.classes and [part.address.rows for part in labels.parts] == rows:
            kept[name] = labels
    return kept, warnings


def _write_table(file: h5py.File, table: Table) -> None:
    file.attrs["format_version"] = migrations.CONVERTED_FORMAT
    data = _write_matrix(file, "data", table)
    if table.markers:
        data.attrs["markers"] = [marker.replace("\0", " ") for marker in table.markers]
    if table.errors:
        for name, columns in zip(
            MATRICES, (table.errors.deviations, table.errors.correlations), strict=True
        ):
            if columns:
                _write_matrix(file, name, columns)
    _write_files(file, PROVENANCE, table.files)
    if table.origins != table.files:
        _write_files(file, ORIGINS, table.origins)


def _write_matrix(file: h5py.File, name: str, table: Numbers) -> h5py.Dataset:
    data = file.create_dataset(name, (table.n_rows, len(table.columns)), np.float64)
    data.attrs["columns"] = list(table.columns)
    if table.units:
        data.attrs["units"] = [unit.replace("\0", " ") for unit in table.units]
    for start, stop in blocks(0, table.n_rows, len(table.columns)):
        data[start:stop] = table.read(start, stop)
    return data


def _write_files(file: h5py.File, group: str, files: Sequence[tuple[str, int]]) -> None:
    paths = [os.fsencode(path) for path, _ in files]
    file.create_dataset(f"{group}/files", data=paths, dtype=h5py.string_dtype())
    file[f"{group}/rows"] = [rows for _, rows in files]


def _write_files_as_samples(file: h5py.File, table: Table) -> None:
    dataset = file.create_dataset("sample", (table.n_rows,), np.int32)
    dataset.attrs.create("names", list(map(os.fsencode, table.samples)), dtype=h5py.string_dtype())
    dataset.attrs[FROM_FILES] = 1
    for start, stop in blocks(0, table.n_rows):
        dataset[start:stop] = table.read_samples(start, stop)


def _write_labels(file: h5py.File, name: str, labels: Labels) -> h5py.Dataset:
    dataset = file.create_dataset(name, (labels.n_rows,), np.int32)
    dataset.attrs.create("names", list(labels.classes), dtype=h5py.string_dtype())
    for start, stop in blocks(0, labels.n_rows):
        dataset[start:stop] = labels.read(start, stop)
    return dataset
