"""Reading datasets with very large compressed chunks, such as R's one chunk for a whole matrix.

HDF5 inflates a whole chunk to read any part of it, and keeps it only if it is small.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import h5py

from dibc_mpi.tables import table
from dibc_mpi.tables.stored import Address

_CACHE_SLOTS = 521


def has_large_chunks(file: h5py.File, addresses: Sequence[Address]) -> bool:
    """Whether reading these columns in blocks of rows would inflate the same chunks many times."""
    for address in {each.dataset: each for each in addresses}.values():
        dataset = file[address.dataset]
        if dataset.chunks and dataset.id.get_create_plist().get_nfilters():
            rows = dataset.chunks[address.transposed]
            if max(math.prod(dataset.chunks), rows * len(addresses)) > 2 * table.BLOCK_VALUES:
                return True
    return False


def chunk_by_chunk(file: h5py.File, addresses: Sequence[Address]) -> Iterator[list[int]]:
    """The positions of the columns that share their chunks, a group at a time.

    The chunk last read stays inflated until the next group. Small chunks make a single group.
    """
    if not has_large_chunks(file, addresses):
        yield list(range(len(addresses)))
        return
    groups: dict[tuple[str, int], list[int]] = defaultdict(list)
    for at, address in enumerate(addresses):
        chunks = file[address.dataset].chunks or ()
        band = (address.index or 0) // chunks[not address.transposed] if len(chunks) == 2 else 0
        groups[address.dataset, band].append(at)
    for (name, _), positions in groups.items():
        masks = [mask.dataset for at in positions if (mask := addresses[at].mask)]
        held = [_open_with_cache(file, each) for each in {name, *masks}]
        yield positions
        held.clear()


def _open_with_cache(file: h5py.File, name: str) -> Any:
    """While this handle lives, all others to the dataset share its cache of one chunk."""
    dataset = file[name]
    # A string of any length takes 16 bytes in the chunk, twice its size in memory.
    size = 2 * math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    del dataset
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(_CACHE_SLOTS, size, 1.0)
    return h5py.h5d.open(file.id, name.encode(), access)
