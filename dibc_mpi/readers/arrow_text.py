"""Arrow arrays of text to class codes, for Parquet and delimited text."""

import pyarrow as pa

from dibc_mpi.readers.sheet import MAX_CLASSES
from dibc_mpi.readers.staging import Coded


def coded(cells: pa.Array) -> Coded:
    encoded = cells.fill_null("").dictionary_encode()
    # One more than the limit is enough to pass it.
    return Coded(encoded.dictionary[: MAX_CLASSES + 1].to_pylist(), encoded.indices.to_numpy())
