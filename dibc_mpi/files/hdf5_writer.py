"""Writing HDF5 so that a full disk is an OSError.

HDF5 does not recover from a failed write of its own structures: the process crashes when the file
is closed. So it writes through a file that keeps such failures from it until it is safe to tell.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

_LARGEST_BUFFERED = 1 << 16  # a longer write is a dataset's own values, and may fail at once


class _PatientFile(io.FileIO):
    failure: OSError | None = None
    closing = False

    def write(self, data: Any) -> int:
        rest, size = memoryview(data).cast("B"), len(data)
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        if self.failure and size > _LARGEST_BUFFERED and not self.closing:
            raise self.failure
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return size or 0


@contextmanager
def new_hdf5(path: Path | str, **options: Any) -> Iterator[h5py.File]:
    """A new file. It takes no lock, since some network file systems refuse them."""
    with _PatientFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w", **options) as file:
                try:
                    yield file
                finally:
                    raw.closing = True
        finally:
            if raw.failure:
                raise OSError(raw.failure.errno, raw.failure.strerror, str(path))
