"""Arrays and data frames in memory, as the Python API receives them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.errors import InputError
from dibc_mpi.io.tables.names import match_columns


def column_names(table: Any) -> tuple[str, ...] | None:
    """The names of a data frame or a structured array, if they are text."""
    names = getattr(table, "column_names", None) or getattr(table, "columns", None)
    names = getattr(getattr(table, "dtype", None), "names", None) if names is None else names
    return tuple(names) if names is not None and all(isinstance(n, str) for n in names) else None


def to_matrix(table: Any, wanted: Sequence[str] | None = None) -> Floats:
    """A float64 copy. With `wanted`, a table that names its columns gives those, in that order."""
    names = column_names(table)
    if names is None:
        matrix = _numbers(table, "X")
        if matrix.ndim != 2 or not matrix.shape[1]:
            raise InputError(
                f"X has shape {matrix.shape}, and should be (rows, columns). "
                "For a single column, pass X.reshape(-1, 1)."
            )
        return matrix
    if len(set(names)) < len(names):
        raise InputError("X has two columns with the same name. Rename one.")
    chosen = names if wanted is None else [names[j] for j in match_columns(wanted, names, "X")]
    return np.column_stack([_numbers(table[name], f"The column {name!r}") for name in chosen])


def _numbers(values: Any, what: str) -> Floats:
    if hasattr(values, "toarray"):
        raise InputError(f"{what} is a sparse matrix. Pass X.toarray().")
    try:
        array = np.asanyarray(values)
        if array.dtype.kind == "O":
            if any(isinstance(each, str | bytes) for each in array.flat):
                raise TypeError("it holds text")
            array = np.reshape([np.nan if _is_missing(x) else x for x in array.flat], array.shape)
        if array.dtype.kind not in "biuf":
            raise TypeError(f"its type is {array.dtype}")
        return np.array(np.ma.filled(array.astype(np.float64), np.nan), order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not numeric: {error}. Convert it, or leave it out.") from None


def _is_missing(value: Any) -> bool:
    try:
        return value is None or bool(value != value)
    except TypeError:  # pandas' NA
        return True


def class_names(labels: Any, n_rows: int) -> Array:
    """Each row's class as text, and "" where it is -1, None, NaN or empty."""
    labels = np.asarray(labels, dtype=object)
    if labels.shape != (n_rows,):
        raise InputError(
            f"known_labels has shape {labels.shape}, but X has {n_rows} rows. "
            "Give one label a row, with -1 or None where it is unknown."
        )

    def name(label: Any) -> str:
        if _is_missing(label):
            return ""
        text = str(int(label) if isinstance(label, float) and label.is_integer() else label).strip()
        return "" if text == "-1" else text

    return np.array([name(label) for label in labels], dtype=str)
