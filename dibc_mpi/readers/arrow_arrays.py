"""Arrow arrays to class codes or to numbers, for Parquet and delimited text."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from dibc_mpi.readers.sheet import MAX_CLASSES
from dibc_mpi.readers.staging import Coded


def coded(cells: pa.Array) -> Coded:
    encoded = cells.fill_null("").dictionary_encode()
    # One more than the limit is enough to pass it.
    distinct = encoded.dictionary[: MAX_CLASSES + 1].to_pylist()
    return Coded(distinct, encoded.indices.to_numpy(), all_distinct=encoded.dictionary.to_pylist)


def numbers(values: pa.Array) -> NDArray[Any]:
    """Floats with NaN for nulls. Integers of 64 bits, which a float would round, are masked."""
    if values.type in (pa.int64(), pa.uint64()):
        nulls = values.is_null().to_numpy(zero_copy_only=False)
        return np.ma.masked_array(values.fill_null(0).to_numpy(), nulls)
    return values.cast(pa.float64(), safe=False).fill_null(np.nan).to_numpy()
