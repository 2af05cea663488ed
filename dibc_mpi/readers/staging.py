"""The scratch HDF5 file into which another format is streamed, one dataset a column."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import require_writable
from dibc_mpi.files.hdf5_writer import new_hdf5
from dibc_mpi.readers.request import MAX_COPIED
from dibc_mpi.readers.sheet import MAX_CLASSES, Column
from dibc_mpi.tables.stored import Address

_TEXT = h5py.string_dtype()


class Stage:
    """Columns are written a batch of rows at a time; `advance` ends the batch."""

    def __init__(self, file: h5py.File, path: str) -> None:
        self.file, self.path = file, path
        self.rows = 0
        self._datasets: dict[str, h5py.Dataset] = {}

    def write(self, key: str, values: NDArray[Any]) -> None:
        """Write the batch's values. A column may skip a batch, which then reads as NaN."""
        if not len(values):
            return
        dataset = self._dataset(key, values.dtype, len(values))
        dataset.resize((self.rows + len(values),))
        dataset[self.rows :] = np.ma.getdata(values)
        if np.ma.is_masked(values):
            self.write(f"{key} mask", np.ma.getmaskarray(values))

    def advance(self, rows: int) -> None:
        self.rows += rows

    def address(self, key: str) -> Address:
        """Where a finished column is."""
        self._dataset(key, np.dtype(np.float64), 0).resize((self.rows,))
        mask = self.address(f"{key} mask") if f"{key} mask" in self._datasets else None
        return Address(self.path, key, self.rows, mask=mask)

    def _dataset(self, key: str, dtype: np.dtype[Any], batch: int) -> h5py.Dataset:
        if key not in self._datasets:
            self._datasets[key] = self.file.create_dataset(
                key,
                (0,),
                dtype,
                maxshape=(None,),
                chunks=(min(max(batch, 256), 2**16),),
                fillvalue={"f": np.nan, "i": -1}.get(dtype.kind),
            )
        return self._datasets[key]


class Coded(NamedTuple):
    """A batch of text, whose values are `distinct[which]`."""

    distinct: list[str]
    which: NDArray[Any]
    numbers: NDArray[Any] | None = None  # if it spells numbers that no type holds exactly
    all_distinct: Callable[[], list[str]] | None = None  # if `distinct` may be cut short


class TextCodes:
    """Streams a column of text as codes, for as long as it could be labels."""

    def __init__(self, stage: Stage, key: str, whole: bool = False) -> None:
        """With `whole`, the text itself is streamed too."""
        self.stage, self.whole, self.is_written = stage, whole, False
        self.key = f"{key} codes"
        self.codes: dict[str, int] | None = {}

    def write(self, batch: Coded) -> None:
        if self.whole and len(batch.which):
            distinct = batch.all_distinct() if batch.all_distinct else batch.distinct
            texts = np.array([text.replace("\0", "") for text in distinct], _TEXT)
            self.stage.write(f"{self.key} spelt", texts[batch.which])
            self.is_written = True
        if self.codes is None:
            return
        lookup = [self.codes.setdefault(text, len(self.codes)) for text in batch.distinct]
        if len(self.codes) > MAX_CLASSES:
            self.codes = None
        else:
            self.stage.write(self.key, np.array(lookup, np.int16)[batch.which])

    def attach(self, column: Column) -> Column:
        if self.is_written:
            column.spelt = self.stage.address(f"{self.key} spelt")
        if self.codes is not None:
            column.labels = self.stage.address(self.key)
            column.names = dict(enumerate(self.codes))
        return column


@contextmanager
def staging(scratch: Path, source: Path, width: int) -> Iterator[Stage]:
    if width > MAX_COPIED:
        raise InputError(
            f"{source} has {width:,} columns, and the limit is {MAX_COPIED:,}. "
            "Choose some with input.columns, or write it with one row an observation."
        )
    require_writable(scratch)
    path = str(scratch.absolute() / f"{uuid.uuid4().hex}.h5")
    try:
        # No chunk cache: there would be one for each column.
        with new_hdf5(path, rdcc_nbytes=0) as file:
            yield Stage(file, path)
    except OSError as error:
        if error.filename != path:
            raise
        raise InputError(
            f"Cannot write a copy of the input to {scratch} ({error.strerror}). "
            "Free some space there, or choose another output folder."
        ) from None
