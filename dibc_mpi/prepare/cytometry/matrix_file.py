"""A spillover matrix in a file of its own, in any format that holds a table."""

from pathlib import Path

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.classes import code_labels
from dibc_mpi.prepare.columns.numbers import addresses_in
from dibc_mpi.prepare.columns.side_files import side_file
from dibc_mpi.prepare.cytometry.spillover import channel_key, is_singular
from dibc_mpi.readers.formats import describe
from dibc_mpi.readers.paths import list_files
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Matrix, Sheet
from dibc_mpi.tables.names import listing
from dibc_mpi.tables.stored import Store

_LAYOUT = "Give a header of detectors, and below it one row for each dye, in the same order."
_MOST_ROWS = 1_000


def read_matrix(pattern: str, request: Request) -> Matrix:
    try:
        path, *others = list_files(pattern)
        if others:
            raise InputError(f"{pattern} matches {1 + len(others)} files. Name one.")
        spec = request.spec.model_validate({"path": str(path), "encoding": request.spec.encoding})
        with side_file():
            return _matrix_in(describe(path, Request(spec, request.scratch)), request.scratch)
    except InputError as error:
        raise InputError(f"input.compensate: {error}") from None


def _matrix_in(sheet: Sheet, scratch: Path) -> Matrix:
    path, columns = sheet.path, [each for each in sheet.columns if not each.aside]
    if not columns:
        raise InputError(f"{path} has no column of numbers. Write them like 0.12 or 12, not 12%.")
    if not sheet.named:
        raise InputError(f"{path} names no detectors. {_LAYOUT}")
    addresses = addresses_in(sheet, columns)
    rows, detectors = addresses[0].rows, [column.name for column in columns]
    dyes = _row_names(sheet, scratch) if 0 < rows <= _MOST_ROWS else []
    misshapen = InputError(
        f"{path} has {rows:,} rows for {len(columns)} detectors ({listing(detectors)}). {_LAYOUT} "
        "To leave out rows, start each one with the name of its dye's detector."
        + f" These rows are named: {listing(dyes)}."
        * bool(dyes)
    )
    if not 0 < rows <= _MOST_ROWS:
        raise misshapen
    values = np.empty((rows, len(columns)))
    with Store() as store:
        store.read_numbers(addresses, 0, values)
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise InputError(f"{path} has no number in row {row + 1} of {detectors[column]!r}. Add it.")
    if not (matrix := _square(dyes, detectors, values)):
        raise misshapen
    if not np.allclose(matrix.values.diagonal(), 1, rtol=1e-3):
        raise InputError(
            f"The diagonal of {path} is neither all 1 nor all 100. Give the spillover matrix, not "
            "its inverse, with the rows in the order of the columns."
        )
    if is_singular(matrix.values):
        raise InputError(f"The matrix in {path} has no inverse. Look for two rows that are alike.")
    return matrix


def _row_names(sheet: Sheet, scratch: Path) -> list[str]:
    dyes = next((each for each in sheet.columns if each.aside in ("text", "row names")), None)
    if not (dyes and dyes.labels):
        return []
    labels = code_labels([(sheet, dyes)], scratch)
    return [labels.classes[code] if code >= 0 else "" for code in labels.read(0, labels.n_rows)]


def _square(dyes: list[str], detectors: list[str], values: Floats) -> Matrix | None:
    """Rows are placed by name where the names allow. The identity has those that are absent."""
    rows, columns = list(map(channel_key, dyes)), list(map(channel_key, detectors))
    names, keys = (dyes, rows) if len(rows) > len(columns) else (detectors, columns)
    distinct = len(set(rows)) == len(values) and len(set(columns)) == len(columns)
    if not (distinct and {*rows, *columns} == set(keys)):
        if len(values) != len(detectors):
            return None
        names, keys = detectors, list(map(str, range(len(values))))
        rows = columns = keys
    own = [values[at, columns.index(key)] for at, key in enumerate(rows) if key in columns]
    square = np.eye(len(keys))
    block = np.ix_([keys.index(key) for key in rows], [keys.index(key) for key in columns])
    square[block] = values / 100 if np.allclose(own, 100, rtol=1e-3) else values
    return Matrix(names, square)
