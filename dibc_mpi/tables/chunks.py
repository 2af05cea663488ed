"""Reading datasets with very large compressed chunks, such as R's one chunk for a whole matrix.

HDF5 inflates a whole chunk to read any part of it, and keeps it only if it is small.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import h5py

from dibc_mpi.tables import ranges
from dibc_mpi.tables.stored import Address, Store

_CACHE_SLOTS = 521


def has_large_chunks(store: Store, addresses: Sequence[Address]) -> bool:
    """Whether reading these columns in blocks of rows would inflate the same chunks many times."""
    for address in {each.place: each for each in addresses}.values():
        with store.dataset(address) as dataset:
            if dataset.chunks and dataset.id.get_create_plist().get_nfilters():
                rows = dataset.chunks[address.transposed]
                if max(math.prod(dataset.chunks), rows * len(addresses)) > 2 * ranges.BLOCK_VALUES:
                    return True
    return False


def chunk_by_chunk(store: Store, addresses: Sequence[Address]) -> Iterator[list[int]]:
    """The positions of the columns that share their chunks, a group at a time.

    The chunk last read stays inflated until the next group. Small chunks make a single group.
    """
    if not has_large_chunks(store, addresses):
        yield list(range(len(addresses)))
        return
    groups: dict[tuple[tuple[str, str], int], list[int]] = defaultdict(list)
    for at, address in enumerate(addresses):
        with store.dataset(address) as dataset:
            chunks = dataset.chunks or ()
        band = (address.index or 0) // chunks[not address.transposed] if len(chunks) == 2 else 0
        groups[address.place, band].append(at)
    del dataset  # an open handle would keep its small cache
    for positions in groups.values():
        read = [each for at in positions for each in (addresses[at], addresses[at].mask) if each]
        held = [_open_with_cache(store, each) for each in {e.place: e for e in read}.values()]
        yield positions
        held.clear()


def _open_with_cache(store: Store, address: Address) -> Any:
    """While this handle lives, all others to the dataset share its cache of one chunk."""
    with store.dataset(address) as dataset:
        # A string of any length takes 16 bytes in the chunk, twice its size in memory.
        size = 2 * math.prod(dataset.chunks or ()) * dataset.dtype.itemsize
    del dataset
    access = h5py.h5p.create(h5py.h5p.DATASET_ACCESS)
    access.set_chunk_cache(_CACHE_SLOTS, size, 1.0)
    return h5py.h5d.open(store.file_of(address).id, address.dataset.encode(), access)
