"""Compensating a table of any format with a spillover matrix from a file of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.classes import code_labels
from dibc_mpi.prepare.columns.numbers import addresses_in
from dibc_mpi.prepare.cytometry.channels import words
from dibc_mpi.readers.fcs.spillover import MAX_CONDITION, Spillover
from dibc_mpi.readers.formats import describe
from dibc_mpi.readers.hdf5.inflating import inflated
from dibc_mpi.readers.paths import list_files
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.readers.staging import staging
from dibc_mpi.tables.names import find_name, listing, suggestion
from dibc_mpi.tables.stored import read_numbers, reading
from dibc_mpi.tables.table import blocks

_LAYOUT = "Give a header of detectors, and below it one row for each dye, in the same order."


@dataclass(frozen=True)
class Matrix:
    """values[i, j] is the share of dye i's signal that detector j sees."""

    path: Path
    detectors: list[str]
    values: Floats


def read_matrix(pattern: str, request: Request) -> Matrix:
    try:
        path, *others = list_files(pattern)
        if others:
            raise InputError(f"{pattern} matches {1 + len(others)} files. Name one.")
        spec = request.spec.model_validate({"path": str(path), "encoding": request.spec.encoding})
        return _matrix_in(describe(path, Request(spec, request.scratch)), request.scratch)
    except InputError as error:
        raise InputError(f"input.compensate: {error}") from None


def _matrix_in(sheet: Sheet, scratch: Path) -> Matrix:
    path, columns = sheet.path, [each for each in sheet.columns if not each.aside]
    dyes = next((each for each in sheet.columns if each.aside in ("text", "row names")), None)
    if not columns:
        raise InputError(f"{path} has no column of numbers. Write them like 0.12 or 12, not 12%.")
    if not sheet.named:
        raise InputError(f"{path} names no detectors. {_LAYOUT}")
    addresses = addresses_in(sheet, columns)
    size, detectors = addresses[0].rows, [column.name for column in columns]
    if size != len(columns):
        raise InputError(
            f"{path} has {size:,} rows for {len(columns)} detectors ({listing(detectors)}). "
            + _LAYOUT
        )
    values = np.empty((size, size))
    with reading(addresses[0].file) as file:
        read_numbers(file, addresses, 0, values)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{path} has no number in row {row + 1} of {detectors[column]!r}. Add it.")
    if dyes and dyes.labels:
        labels = code_labels([(sheet, dyes)], scratch)
        rows = [_key(labels.classes[code]) if code >= 0 else "" for code in labels.read(0, size)]
        if len(set(rows)) == size and set(rows) == set(map(_key, detectors)):
            values = values[[rows.index(_key(name)) for name in detectors]]
    if np.allclose(values.diagonal(), 100, rtol=1e-3):
        values /= 100
    if not np.allclose(values.diagonal(), 1, rtol=1e-3):
        raise InputError(
            f"The diagonal of {path} is neither all 1 nor all 100. Give the spillover matrix, not "
            "its inverse, with the rows in the order of the columns."
        )
    if np.linalg.cond(values) > MAX_CONDITION:
        raise InputError(f"The matrix in {path} has no inverse. Look for two rows that are alike.")
    return Matrix(path, detectors, values)


def _key(name: str) -> str:
    """FlowJo writes FITC-A :: CD4, and R turns FITC-A into FITC.A."""
    return words(name.partition("::")[0])


def compensate(sheet: Sheet, matrix: Matrix, scratch: Path) -> None:
    """Point the matrix's columns of `sheet` at a compensated copy."""
    if sheet.compensated:
        raise InputError(f"{sheet.path} is compensated already. Remove input.compensate.")
    columns = _columns_of(matrix, sheet)
    addresses = inflated(addresses_in(sheet, columns), scratch)
    spillover = Spillover(list(range(len(columns))), matrix.values)
    with staging(scratch, sheet.path, len(columns)) as stage:
        for start, stop in blocks(0, addresses[0].rows, len(columns)):
            block = np.empty((stop - start, len(columns)))
            with reading(addresses[0].file) as file:
                read_numbers(file, addresses, start, block)
            for at, values in enumerate(spillover.compensated(block).T):
                stage.write(str(at), values)
            stage.advance(len(block))
        for at, column in enumerate(columns):
            column.numbers = stage.address(str(at))


def _columns_of(matrix: Matrix, sheet: Sheet) -> Sequence[Column]:
    exact = [column.spellings for column in sheet.columns]
    loose = [(column.name, *map(_key, column.spellings)) for column in sheet.columns]
    positions: list[int] = []
    for name in matrix.detectors:
        position = find_name(name, exact, str(sheet.path))
        if position is None:
            position = find_name(_key(name), loose, str(sheet.path))
        if position is None or position in positions:
            there = [column.name for column in sheet.columns]
            raise InputError(
                f"input.compensate: {name!r} in {matrix.path} is no channel of {sheet.path}, or is "
                f"there twice. {suggestion(name, there)}Choose from: {listing(there)}."
            )
        positions.append(position)
    return [sheet.columns[at] for at in positions]
