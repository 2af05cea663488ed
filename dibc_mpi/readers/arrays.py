"""From NumPy arrays, masked or not, to columns. For .npy files and the astronomers' formats."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.typed_stream import stream, worth_streaming
from dibc_mpi.tables.names import texts
from dibc_mpi.tables.ranges import blocks

_ASIDE = {
    **dict.fromkeys("iuf"),
    **dict.fromkeys("SU", "text"),
    **dict.fromkeys("mM", "date or time"),
    "b": "true or false",
    "c": "complex numbers",
}


class Field(NamedTuple):
    name: str
    values: NDArray[Any]
    unit: str = ""
    ucd: str = ""


def typed_column(name: str, dtype: np.dtype[Any], unit: str = "", ucd: str = "") -> Column:
    aside = _ASIDE.get(dtype.kind, "not numbers")
    return Column(name, unit=unit.strip(), ucd=ucd.strip(), aside=aside, integer=dtype.kind in "iu")


def spread(name: str, field: NDArray[Any]) -> Iterator[tuple[str, NDArray[Any]]]:
    """A field with an array in each row gives `mag[0]`, `mag[1]` and so on."""
    for index in np.ndindex(field.shape[1:]):
        yield f"{name}{list(index) or ''}", field[(slice(None), *index)]


def streamable(values: NDArray[Any]) -> NDArray[Any] | Coded:
    if values.dtype.kind in "iu" and values.itemsize == 8:  # a float would round them
        return np.ma.asarray(values).astype(f"{values.dtype.kind}8")
    if values.dtype.kind not in "SU":
        return np.ma.filled(values.astype(np.float64), np.nan)
    distinct, which = np.unique(np.ma.filled(values, ""), return_inverse=True)
    return Coded(texts(distinct), which)


def sheet_of(fields: Iterable[Field], path: Path, request: Request) -> Sheet:
    """A table that a library has read whole."""
    named = [
        field._replace(name=name, values=values)
        for field in fields
        for name, values in spread(field.name, field.values)
    ]
    columns = [typed_column(each.name, each.values.dtype, each.unit, each.ucd) for each in named]
    read = worth_streaming(columns, request)
    batches = (
        [streamable(named[at].values[start:stop]) for at in read]
        for start, stop in blocks(0, len(named[0].values) if named else 0, len(read))
    )
    stream([columns[at] for at in read], batches, path, request.scratch)
    return Sheet(path, columns)
