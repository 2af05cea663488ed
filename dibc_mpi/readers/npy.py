"""NumPy's .npy files: a vector, a matrix or a structured array."""

from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrays import spread, streamable, typed_column
from dibc_mpi.readers.compression import damaged
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet, is_transposed
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.typed_stream import stream, worth_streaming
from dibc_mpi.tables.ranges import blocks


def describe(path: Path, request: Request) -> Sheet:
    array = _map(path)
    if array.ndim not in ((1,) if array.dtype.names else (1, 2)):
        raise InputError(
            f"{path} has {array.ndim} dimensions, so it is no table. Save it as rows × columns."
        )
    transposed = array.ndim == 2 and is_transposed(array.shape, request.spec.transposed, str(path))
    columns = [typed_column(name, view.dtype) for name, view in _columns(array, transposed)]
    read = worth_streaming(columns, request)

    def batch(start: int, stop: int) -> list[NDArray[Any] | Coded]:
        # A new map for each block lets go of the pages that the last one touched.
        views = _columns(_map(path), transposed)
        return [streamable(views[at][1][start:stop]) for at in read]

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
        raise damaged(path, error) from None


def _columns(array: NDArray[Any], transposed: bool) -> list[tuple[str, NDArray[Any]]]:
    if not array.dtype.names:
        by_column = np.atleast_2d(array if transposed else array.T)
        return [("", view) for view in by_column]
    return [each for name in array.dtype.names for each in spread(name, array[name])]
