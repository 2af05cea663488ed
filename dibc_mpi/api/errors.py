"""The argument `errors`: standard deviations or covariances, for the rows of X."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dibc_mpi.api.frames import in_row_order
from dibc_mpi.api.messages import in_python
from dibc_mpi.api.named_errors import errors_by_name
from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.transforms.errors import usable_errors
from dibc_mpi.results.columns import Columns
from dibc_mpi.tables.errors import RowErrors
from dibc_mpi.tables.names import match_spellings


def matched_errors(given: Any, table: Any, names: Sequence[str] | None) -> Any:
    """In the order of the table's rows and columns, as far as both have names."""
    given = in_row_order(given, table, "errors")
    matched = errors_by_name(given, table, names or ())
    return given if matched is None else matched


def packed_errors(
    given: Any, raw: Floats, names: Sequence[str], missing: str, first_row: int = 0
) -> Floats:
    """As `usable_errors`, which may change `raw`."""

    def locate(row: int) -> str:
        return f"row {first_row + row} (counting from 0)"

    (n, d), errors = raw.shape, _as_array(given)
    if errors.shape not in ((n, d), (n, d, d)):
        raise InputError(
            f"errors has the shape {errors.shape}, and X has {n:,} rows and {d} column(s). Pass "
            f"standard deviations as {(n, d)}, or covariances as {(n, d, d)}."
        )
    parts = RowErrors(errors, None)
    if errors.ndim == 3:
        variances = np.einsum("nii->ni", errors)
        deviations, (i, j) = np.sign(variances) * np.sqrt(np.abs(variances)), np.tril_indices(d, -1)
        lower, upper, unit = errors[:, i, j], errors[:, j, i], deviations[:, i] * deviations[:, j]
        with np.errstate(all="ignore"):
            wrong = (np.abs(lower - upper) > 1e-5 * np.abs(unit)) | (
                (unit == 0) & (np.abs(lower) > 0)
            )
            parts = RowErrors(deviations, lower / unit if d > 1 else None)
        if wrong.any():
            raise InputError(
                f"The errors of {locate(int(wrong.any(axis=1).argmax()))} cannot be used: their "
                "covariance is not symmetric and positive definite. Correct it."
            )
    try:
        return usable_errors(parts, raw, names, missing, locate)
    except InputError as error:
        raise InputError(in_python(str(error))) from None


def errors_of_fitted(
    given: Any, table: Any, raw: Floats, names: Sequence[str] | None, columns: Columns, missing: str
) -> Floats:
    """For new rows. `given` goes with X's own columns, which have `names`; `raw` has the fitted."""
    given, fitted = in_row_order(given, table, "errors"), columns.only_fitted().names
    if columns.named and (matched := errors_by_name(given, table, fitted)) is not None:
        return packed_errors(matched, raw, fitted, missing)
    errors = _as_array(given)
    width = errors.shape[1] if errors.ndim > 1 else 0
    places = list(range(width))
    if columns.named and names and len(names) == width:
        places = match_spellings(fitted, [(name,) for name in names], "X")
    elif width == len(columns.names):
        places = list(columns.fitted)
    if errors.ndim > 1 and set(errors.shape[1:]) == {width}:
        errors = errors[np.ix_(range(len(errors)), *[places] * (errors.ndim - 1))]
    return packed_errors(errors, raw, fitted, missing)


def _as_array(given: Any) -> Floats:
    try:
        return np.ma.filled(np.ma.asarray(given, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"errors does not hold only numbers ({error}). Pass an array.") from None
