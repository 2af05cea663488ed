"""NumPy's .npy files: a vector, a matrix or a structured array."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.io.readers.request import Request
from dibc_mpi.io.readers.sheet import Column, Sheet, is_transposed
from dibc_mpi.io.readers.staging import Coded
from dibc_mpi.io.readers.typed_stream import stream, worth_streaming
from dibc_mpi.io.tables.names import texts
from dibc_mpi.io.tables.table import blocks

_ASIDE = {
    **dict.fromkeys("iuf"),
    **dict.fromkeys("SU", "text"),
    **dict.fromkeys("mM", "date or time"),
    "b": "true or false",
    "c": "complex numbers",
}


def describe(path: Path, request: Request) -> Sheet:
    array = _map(path)
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise InputError(
            f"{path} has {array.ndim} dimensions, so it is no table. Save it as rows × columns."
        )
    transposed = array.ndim == 2 and is_transposed(array.shape, request.spec.transposed, str(path))
    columns = [
        Column(name, aside=_ASIDE.get(view.dtype.kind, "not numbers"))
        for name, view in _columns(array, transposed)
    ]
    read = worth_streaming(columns, request)

    def batch(start: int, stop: int) -> list[NDArray[np.float64] | Coded]:
        # A new map for each block lets go of the pages that the last one touched.
        views = _columns(_map(path), transposed)
        return [_values(views[at][1][start:stop]) for at in read]

    batches = (batch(*rows) for rows in blocks(0, array.shape[transposed], len(columns)))
    stream([columns[at] for at in read], batches, path, request.scratch)
    return Sheet(path, columns)


def _map(path: Path) -> NDArray[Any]:
    try:
        return np.asarray(np.load(path, mmap_mode="r", allow_pickle=False))
    except (ValueError, OSError, EOFError, SyntaxError, TokenError) as error:
        if "Python objects" in str(error):
            raise InputError(
                f"{path} holds Python objects, which are not safe to load. "
                "Save it with a numeric or text dtype."
            ) from None
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({error}). Copy or write it again."
        ) from None


def _columns(array: NDArray[Any], transposed: bool) -> list[tuple[str, NDArray[Any]]]:
    if not array.dtype.names:
        by_column = np.atleast_2d(array if transposed else array.T)
        return [("", view) for view in by_column]
    views = []
    for name in array.dtype.names:
        field = array[name]
        if field.ndim == 1:
            views.append((name, field))
        else:
            for index in np.ndindex(field.shape[1:]):
                views.append((f"{name}{list(index)}", field[(slice(None), *index)]))
    return views


def _values(values: NDArray[Any]) -> NDArray[np.float64] | Coded:
    if values.dtype.kind not in "SU":
        return values.astype(np.float64)
    distinct, which = np.unique(values, return_inverse=True)
    return Coded(texts(distinct), which)
