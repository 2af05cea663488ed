"""Where a column lies in an HDF5 file, and reading it by hyperslab."""

import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError

# R's 64-bit NA, which no writer marks reliably and no measurement equals.
_MISSING_INT64 = -(2**63)


class Placeholder(NamedTuple):
    """A number that is taken for a missing value, though its file does not say so."""

    value: float
    seen: int  # how often
    all_seen: bool  # or only some of the rows were looked at


@dataclass(frozen=True)
class Address:
    """A 1-D dataset, a field of a compound one, or one column of a matrix or array field."""

    file: str
    dataset: str
    rows: int
    field: str | None = None
    index: int | None = None
    transposed: bool = False
    fill: float | None = None  # the stored value that stands for a missing one
    mask: "Address | None" = None  # a value is missing where this is true or missing
    placeholders: tuple[Placeholder, ...] = ()  # missing as numbers, but not as labels

    @property
    def place(self) -> tuple[str, str]:
        return self.file, self.dataset


@contextmanager
def reading(path: str) -> Iterator[h5py.File]:
    """The open file. HDF5's failures inside the block become an InputError."""
    with _failures_of(path), open_hdf5(path) as file:
        yield file


@contextmanager
def _failures_of(path: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    # h5py reports damaged metadata with any of these.
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        cause = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
        raise InputError(
            f"Cannot read {path}: it is truncated, damaged or no longer there ({cause}). "
            "Copy or write it again."
        ) from None


def open_hdf5(path: str) -> h5py.File:
    try:
        # Some network file systems refuse locks, even to readers.
        return h5py.File(path, "r", locking=False)
    except OSError as error:
        if "locking" not in str(error):
            raise
        return h5py.File(path, "r")  # this process has it open already, with a lock


class Store(ExitStack):
    """Reads addresses, and keeps their files open until its `with` block ends.

    The columns of one table may lie in several files. A caller never supplies the file, so an
    address cannot be read from any but its own.
    """

    def __init__(self) -> None:
        super().__init__()
        self._files: dict[str, h5py.File] = {}

    def file_of(self, address: Address) -> h5py.File:
        if address.file not in self._files:
            self._files[address.file] = self.enter_context(open_hdf5(address.file))
        return self._files[address.file]

    @contextmanager
    def dataset(self, address: Address) -> Iterator[h5py.Dataset]:
        with _failures_of(address.file):
            yield self.file_of(address)[address.dataset]

    def read_columns(
        self, addresses: Sequence[Address], start: int, stop: int
    ) -> Iterator[tuple[NDArray[Any], NDArray[np.bool_] | None]]:
        """Each column's values as stored, and which are missing. A dataset is read only once."""
        slabs: dict[Address, NDArray[Any]] = {}
        for address in addresses:
            if address not in slabs:
                together = [each for each in addresses if each.place == address.place]
                with self.dataset(address) as dataset:
                    slabs |= _read_slab(dataset, together, start, stop)
            values = slabs[address]
            if len(values) != stop - start:
                raise InputError(
                    f"{address.dataset} of {address.file} has lost rows since it was opened. "
                    "Run again when nothing is writing to it."
                )
            missing = None if address.fill is None else values == address.fill
            if values.dtype.kind == "i" and values.itemsize == 8:
                missing = (values == _MISSING_INT64) | (False if missing is None else missing)
            if address.mask:
                masked, also = next(self.read_columns([address.mask], start, stop))
                missing = masked.astype(bool) | (False if missing is None else missing)
                missing |= False if also is None else also
            yield values, missing

    def read_numbers(
        self, addresses: Sequence[Address], start: int, out: NDArray[np.float64]
    ) -> None:
        """Fill `out` with the rows from `start` on, with NaN for missing values."""
        columns = self.read_columns(addresses, start, start + len(out))
        with np.errstate(over="ignore", invalid="ignore"):
            for at, (values, missing) in enumerate(columns):
                out[:, at] = values
                if missing is not None:
                    out[missing, at] = np.nan
                for placeholder in addresses[at].placeholders:
                    out[out[:, at] == placeholder.value, at] = np.nan


def _read_slab(
    dataset: h5py.Dataset, addresses: Sequence[Address], start: int, stop: int
) -> dict[Address, NDArray[Any]]:
    if dataset.dtype.names:
        fields = list(dict.fromkeys(each.field for each in addresses))
        records = dataset.fields(fields)[start:stop]
        return {
            each: records[each.field] if each.index is None else records[each.field][:, each.index]
            for each in addresses
        }
    if dataset.ndim == 1:
        return dict.fromkeys(addresses, dataset[start:stop])
    indices = sorted({each.index or 0 for each in addresses})
    # One span is much faster than a list, but in a wide matrix it would not fit in memory.
    span = range(indices[0], indices[-1] + 1)
    dense = len(span) <= 8 * len(indices)
    across = slice(span.start, span.stop) if dense else indices
    rows = slice(start, stop)
    matrix = dataset[across, rows].T if addresses[0].transposed else dataset[rows, across]
    order = span if dense else indices
    return {each: matrix[:, order.index(each.index or 0)] for each in addresses}
