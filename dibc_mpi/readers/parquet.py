"""Parquet files, through pyarrow."""

from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrow_arrays import coded, numbers
from dibc_mpi.readers.compression import damaged
from dibc_mpi.readers.request import MAX_COPIED, Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.typed_stream import stream, worth_streaming
from dibc_mpi.tables import ranges


def describe(path: Path, request: Request) -> Sheet:
    try:
        options = {"buffer_size": 2**16, "pre_buffer": False, "page_checksum_verification": True}
        with path.open("rb") as handle, pq.ParquetFile(handle, **options) as file:
            return _stream(path, file, request)
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise damaged(path, str(error).strip()) from None


def _stream(path: Path, file: pq.ParquetFile, request: Request) -> Sheet:
    schema = file.schema_arrow
    if len(set(schema.names)) < len(schema):
        raise InputError(f"{path} has two columns of one name. Rename one of them.")
    columns, places = [], []
    for field in schema:
        shape, dtype = _unnested(field.type)
        for number, index in enumerate(np.ndindex(shape)):
            integer = pa.types.is_integer(dtype) or _is_whole_decimal(dtype)
            name = f"{field.name}{list(index) or ''}"
            unit = (field.metadata or {}).get(b"unit", b"").decode(errors="replace")
            columns.append(Column(name, unit=unit, aside=_kind(dtype), integer=integer))
            places.append((field.name, number))
    read = worth_streaming(columns, request)
    size = max(1, ranges.BLOCK_VALUES // max(8, len(read)))
    fields = list(dict.fromkeys(places[at][0] for at in read))
    batches = (
        [_values(_element(batch, *places[at])) for at in read]
        for batch in file.iter_batches(size, columns=fields, use_threads=False)
    )
    stream([columns[at] for at in read], batches, path, request.scratch)
    index_columns = (schema.pandas_metadata or {}).get("index_columns", [])
    for column in columns:
        if column.name in index_columns:
            column.aside = "row names"
    return Sheet(path, columns)


def _unnested(dtype: pa.DataType) -> tuple[tuple[int, ...], pa.DataType]:
    """The shape of a field's array in each row, and the type of its values."""
    shape: tuple[int, ...] = ()
    if pa.types.is_fixed_size_list(dtype) and dtype.list_size <= MAX_COPIED:
        shape, dtype = (dtype.list_size,), dtype.value_type
    return shape, dtype.value_type if pa.types.is_dictionary(dtype) else dtype


def _element(batch: pa.RecordBatch, field: str, number: int) -> pa.Array:
    values = batch[field]
    if pa.types.is_fixed_size_list(values.type):
        places = (values.offset + np.arange(len(values))) * values.type.list_size + number
        absent = values.is_null().to_numpy(zero_copy_only=False)
        values = values.values.take(pa.array(places, mask=absent))
    return values.dictionary_decode() if pa.types.is_dictionary(values.type) else values


def _is_whole_decimal(dtype: pa.DataType) -> bool:
    return pa.types.is_decimal(dtype) and not dtype.scale


def _kind(dtype: pa.DataType) -> str | None:
    """None for numbers, or else the reason to leave a column of this type out."""
    if pa.types.is_integer(dtype) or pa.types.is_floating(dtype) or pa.types.is_decimal(dtype):
        return None
    if dtype in (pa.string(), pa.large_string(), pa.string_view()):
        return "text"
    if pa.types.is_boolean(dtype):
        return "true or false"
    if pa.types.is_null(dtype):
        return "empty"
    return "date or time" if pa.types.is_temporal(dtype) else "not numbers"


def _values(values: pa.Array) -> NDArray[Any] | Coded:
    if _kind(values.type) == "text":
        return coded(values.cast(pa.large_string()))
    if not pa.types.is_decimal(values.type):
        return numbers(values)
    numerals = values.cast(pa.string())  # the direct cast does not round to the nearest float
    if _is_whole_decimal(values.type):  # as databases store identifiers
        return coded(numerals)._replace(numbers=numbers(numerals))
    return numbers(numerals)
