"""Copying columns out of very large compressed chunks once, so that no rank inflates them again."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dibc_mpi.readers.staging import Stage, staging
from dibc_mpi.tables.chunks import chunk_by_chunk, has_large_chunks
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.stored import Address, Store


def inflated(addresses: Sequence[Address], scratch: Path) -> tuple[Address, ...]:
    """One file's columns where they are quick to read: in place, or else in a copy in `scratch`."""
    source, rows = addresses[0].file, addresses[0].rows
    with Store() as store:
        if not rows or not has_large_chunks(store, addresses):
            return tuple(addresses)
    with staging(scratch, Path(source), len(addresses)) as stage:
        for at, start, values, missing in _blocks_of(addresses):
            _write(stage.file, str(at), rows, start, values)
            if missing is not None:
                _write(stage.file, f"{at} missing", rows, start, missing)
        return tuple(_address(stage, str(at), rows) for at in range(len(addresses)))


def _address(stage: Stage, name: str, rows: int) -> Address:
    mask = Address(stage.path, f"{name} missing", rows)
    return Address(stage.path, name, rows, mask=mask if mask.dataset in stage.file else None)


def _blocks_of(
    addresses: Sequence[Address],
) -> Iterator[tuple[int, int, NDArray[Any], NDArray[np.bool_] | None]]:
    with Store() as store:
        for positions in chunk_by_chunk(store, addresses):
            group = [addresses[at] for at in positions]
            for start, stop in blocks(0, group[0].rows, len(group)):
                for at, read in zip(positions, store.read_columns(group, start, stop), strict=True):
                    yield at, start, *read


def _write(file: h5py.File, name: str, rows: int, start: int, values: NDArray[Any]) -> None:
    if name not in file:
        file.create_dataset(name, (rows,), values.dtype)
    file[name][start : start + len(values)] = values
