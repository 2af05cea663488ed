"""From each row's deviations and correlations to its covariance, or to one clear refusal."""

from collections.abc import Callable, Mapping, Sequence
from typing import NoReturn

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.errors import InputError
from dibc_mpi.model.measurement import entries
from dibc_mpi.prepare.transforms.faults import MAX_MAGNITUDE
from dibc_mpi.tables.errors import RowErrors
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.table import Table


def read_errors(
    table: Table, rows: range, raw: Floats, missing: str, removed: Array | None = None
) -> Floats | None:
    """Those of a table's rows, if it has any. Rows that are `removed` become missing, in `raw`."""
    if not table.errors:
        return None
    if removed is not None:
        raw[removed] = np.nan
    given = table.errors.read(rows.start, rows.stop, raw)
    return usable_errors(
        given,
        raw,
        table.columns,
        missing,
        lambda row: table.locate(rows.start + row),
        table.errors.names,
    )


def usable_errors(
    errors: RowErrors,
    raw: Floats,
    columns: Sequence[str],
    missing: str,
    locate: Callable[[int], str],
    sources: Mapping[int, str] | None = None,
) -> Floats:
    """The covariances, packed as in model/errors.py. `locate` has words for a row of `raw`.

    `sources` names the column that each one's errors came from.
    A missing value needs no error. Unless `missing` is "error", a value whose error is missing
    becomes missing itself, in `raw`.
    """
    n, d = raw.shape
    packed = np.empty((n, d if errors.correlations is None else d * (d + 1) // 2))
    i, j = entries(packed.shape[1], d)
    for start, stop in blocks(0, n, d * d):
        values, deviations = raw[start:stop], errors.deviations[start:stop]
        deviations = np.where(np.isnan(values), 0.0, deviations)
        matrices = _correlation_matrices(errors.correlations, slice(start, stop), deviations > 0)
        unknown = np.isnan(deviations)
        if matrices is not None:
            unknown |= np.isnan(matrices).any(axis=2)
            matrices[np.isnan(matrices)] = 0.0
        wrong = (deviations < 0) | (deviations > MAX_MAGNITUDE) | (unknown & (missing == "error"))
        impossible = np.zeros(len(values), bool) if matrices is None else _not_definite(matrices)
        if (faulty := wrong.any(axis=1) | impossible).any():
            row = int(faulty.argmax())
            at = int(wrong[row].argmax())
            column, source = columns[at] if wrong[row, at] else None, (sources or {}).get(at)
            _refuse(locate(start + row), column, source, deviations[row, at])
        values[unknown], deviations[unknown] = np.nan, 0.0
        packed[start:stop] = deviations[:, i] * deviations[:, j]
        if matrices is not None:
            packed[start:stop] *= matrices[:, i, j]
    return packed


def _correlation_matrices(
    correlations: Floats | None, rows: slice, has_error: Array
) -> Floats | None:
    if correlations is None:
        return None
    n, d = has_error.shape
    (i, j), matrices = np.tril_indices(d, -1), np.tile(np.eye(d), (n, 1, 1))
    matrices[:, i, j] = matrices[:, j, i] = np.where(
        has_error[:, i] & has_error[:, j], correlations[rows], 0.0
    )
    return np.clip(matrices, -2, 2)


def _not_definite(matrices: Floats) -> Array:
    try:
        np.linalg.cholesky(matrices)  # far quicker, but it does not say which
    except np.linalg.LinAlgError:
        return np.linalg.eigvalsh(matrices)[:, 0] < 1e-12
    return np.zeros(len(matrices), bool)


def _refuse(row: str, column: str | None, source: str | None, deviation: float) -> NoReturn:
    correct = f"Correct the errors in {source!r}" if column and source else "Correct the errors"
    remedy = f"{correct}, or leave such rows out."
    if column is None:
        problem = "their covariance is not positive definite, so the correlations are impossible"
    elif deviation < 0:
        problem = f"that of {column!r} is negative"
    elif deviation > MAX_MAGNITUDE:
        problem = f"that of {column!r} is infinite, or beyond {MAX_MAGNITUDE:g}"
    else:
        problem = f"that of {column!r}, or a correlation of it, is missing"
        remedy = f"{correct}, or set `input.missing: skip` to give such rows the label -1."
    raise InputError(f"The errors of {row} cannot be used: {problem}. {remedy}")
