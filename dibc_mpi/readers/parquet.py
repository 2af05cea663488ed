"""Parquet files, through pyarrow."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrow_text import coded
from dibc_mpi.readers.compression import damaged
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.readers.staging import Coded
from dibc_mpi.readers.typed_stream import stream, worth_streaming
from dibc_mpi.tables.table import BLOCK_VALUES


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
    columns = [Column(field.name, aside=_kind(field.type)) for field in schema]
    read = [columns[at] for at in worth_streaming(columns, request)]
    size = max(1, BLOCK_VALUES // max(8, len(read)))
    batches = file.iter_batches(size, columns=[each.name for each in read], use_threads=False)
    converted = ([_values(batch[each.name], each) for each in read] for batch in batches)
    stream(read, converted, path, request.scratch)
    index = (schema.pandas_metadata or {}).get("index_columns", [])
    for column in columns:
        if column.name in index:
            column.aside = "row names"
    return Sheet(path, columns)


def _kind(dtype: pa.DataType) -> str | None:
    """None for numbers, or else the reason to leave a column of this type out."""
    if pa.types.is_dictionary(dtype):
        dtype = dtype.value_type
    if pa.types.is_integer(dtype) or pa.types.is_floating(dtype) or pa.types.is_decimal(dtype):
        return None
    if dtype in (pa.string(), pa.large_string(), pa.string_view()):
        return "text"
    if pa.types.is_boolean(dtype):
        return "true or false"
    if pa.types.is_null(dtype):
        return "empty"
    return "date or time" if pa.types.is_temporal(dtype) else "not numbers"


def _values(values: pa.Array, column: Column) -> NDArray[np.float64] | Coded:
    if column.aside == "text":
        return coded(values.cast(pa.large_string()))
    if pa.types.is_decimal(values.type):
        values = values.cast(pa.string())  # the direct cast does not round to the nearest float
    return values.cast(pa.float64(), safe=False).fill_null(np.nan).to_numpy()
