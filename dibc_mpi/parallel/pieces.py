"""Cutting long messages up. MPI before version 4 counts in 32 bits, and so does Open MPI 5."""

from collections.abc import Iterator, Sequence

import numpy as np

from dibc_mpi.arrays import Array, Integers

LONGEST_MESSAGE = 1 << 30  # bytes


def as_bytes(array: Array) -> Array:
    """A contiguous array's own memory."""
    return array.reshape(-1).view(np.uint8)


def pieces(array: Array) -> list[Array]:
    """A contiguous array as flat views that each fit one message. An empty array has none."""
    flat, step = array.reshape(-1), LONGEST_MESSAGE // array.itemsize
    return [flat[start : start + step] for start in range(0, len(flat), step)]


def rounds(
    whole: Array, mine: Array, sizes: Sequence[int] | Integers, rank: int
) -> Iterator[tuple[int, tuple[Array, tuple[list[int], list[int]]], Array]]:
    """A gather or scatter of sizes[r] bytes for each rank r, as rounds that each fit one message.

    A round covers one window of the whole. It gives the window's length, the master's buffer with
    every rank's count and offset in it, and this rank's own part.
    """
    edges = np.cumsum([0, *sizes], dtype=np.int64)
    for start in range(0, edges[-1], LONGEST_MESSAGE):
        inside = np.clip(edges - start, 0, LONGEST_MESSAGE)
        counts, offsets = np.diff(inside).tolist(), inside[:-1].tolist()
        window = as_bytes(whole)[start : start + LONGEST_MESSAGE]
        part = as_bytes(mine)[max(0, start - edges[rank]) :][: counts[rank]]
        yield sum(counts), (window, (counts, offsets)), part
