"""Undoing spillover, with each file's own matrix or with one that is given for all."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.numbers import addresses_in
from dibc_mpi.prepare.cytometry.channels import is_compensated_copy
from dibc_mpi.prepare.cytometry.spillover import (
    Spillover,
    Unusable,
    first_inverse,
    says_compensated,
)
from dibc_mpi.readers.hdf5.inflating import inflated
from dibc_mpi.readers.sheet import Matrix, Sheet
from dibc_mpi.readers.staging import staging
from dibc_mpi.tables.names import listing, suggestion
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.stored import Store

INVERSE = "its spillover matrix is mostly negative, so it seems to be the inverse of one"


def compensate(sheets: Sequence[Sheet], matrix: Matrix | None, name: str, scratch: Path) -> None:
    """With `matrix`, from the file `name`, or else with their own. No file is compensated twice."""
    if all(sheet.compensated for sheet in sheets):
        raise InputError(f"{sheets[0].path} is compensated already. Remove input.compensate.")
    raw = [sheet for sheet in sheets if not sheet.compensated]
    spillovers = _given(raw, matrix, name) if matrix else _own(raw)
    for spillover in spillovers:
        _apply(spillover, scratch)
        spillover.sheet.notes.append(f"Compensated with {name or 'the matrix in each file'}")
    for sheet in sheets:
        if any(each.sheet is sheet for each in spillovers):
            continue
        if says_compensated(sheet):
            sheet.notes.append(f"Compensated already, and taken as it is: {sheet.path}")
        else:
            sheet.warnings.append(
                f"{sheet.path} has no spillover matrix, and is taken as it is. If it is not "
                "compensated yet, set input.compensate to a CSV file of the matrix."
            )


def _given(sheets: Sequence[Sheet], matrix: Matrix, name: str) -> list[Spillover]:
    spillovers = []
    for sheet in sheets:
        try:
            spillovers.append(Spillover.place(matrix, sheet))
        except Unusable as channel:
            there = [column.name for column in sheet.columns]
            raise InputError(
                f"input.compensate: {str(channel)!r} in {name} is no channel of {sheet.path}, or "
                f"is there twice. {suggestion(str(channel), there)}Choose from: {listing(there)}."
            ) from None
    raw = [each for each in spillovers if not each.is_on_compensated_copies]
    # With no raw file, a matrix that names FlowJo's copies is meant to correct them further.
    if raw or not any(map(is_compensated_copy, matrix.detectors)):
        spillovers = raw
    if first_inverse(spillovers):
        raise InputError(
            f"input.compensate: the entries of {name} are mostly negative, so it would add "
            "spillover. Give the spillover matrix, not its inverse."
        )
    return spillovers


def _own(sheets: Sequence[Sheet]) -> list[Spillover]:
    def refusal(sheet: Sheet, problem: object) -> InputError:
        return InputError(
            f"Cannot compensate {sheet.path}: {problem}. Remove input.compensate or set it to "
            "false, give it the path of a matrix, or export compensated values."
        )

    found = []
    for sheet in sheets:
        try:
            found.append(Spillover.own(sheet))
        except Unusable as problem:
            if not says_compensated(sheet):
                raise refusal(sheet, problem) from None
    if not any(found) and (lacking := [each for each in sheets if not says_compensated(each)]):
        other_format = "" if lacking[0].cytometer else "is not FCS, and "
        raise refusal(lacking[0], f"it {other_format}has no spillover matrix ($SPILLOVER or SPILL)")
    spillovers = [each for each in found if each and not each.is_on_compensated_copies]
    if inverse := first_inverse(spillovers):
        raise refusal(inverse.sheet, INVERSE)
    return spillovers


def _apply(spillover: Spillover, scratch: Path) -> None:
    """Point the matrix's columns at a compensated copy."""
    sheet, columns = spillover.sheet, spillover.columns
    addresses = inflated(addresses_in(sheet, columns), scratch)
    with staging(scratch, sheet.path, len(columns)) as stage, Store() as store:
        for start, stop in blocks(0, addresses[0].rows, len(sheet.columns)):
            observed = np.empty((stop - start, len(columns)))
            store.read_numbers(addresses, start, observed)
            for at, values in enumerate(np.linalg.solve(spillover.matrix.T, observed.T)):
                stage.write(str(at), values)
            stage.advance(len(observed))
        for at, column in enumerate(columns):
            column.numbers = stage.address(str(at))
