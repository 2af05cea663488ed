"""Rows in other orders: neighbours together, or by their Gaussian."""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Integers, Labels, Singles
from dibc_mpi.kernels.blocks import Rows, new_blocks
from dibc_mpi.kernels.counts import add_counts
from dibc_mpi.kernels.jit import helper, kernel
from dibc_mpi.kernels.simd.lanes import WIDTH

NO_THINNING = np.ones(1, np.int64)  # the strides of `SortedRows` with a single level

_NARROWEST, _WIDEST = 16, 64  # the blocks of any processor


@kernel
def order_in_space(rows: Rows) -> Array:
    """The order of a k-d tree's leaves, in which each block's rows lie close together.

    It does not depend on WIDTH.
    """
    order, key = np.empty(rows.n, np.uint32), np.empty(rows.n, np.float32)
    for i in range(rows.n):
        order[i] = i
    ends, waiting, start = np.empty(64, np.int64), 1, 0
    ends[0] = rows.n
    while waiting:
        stop = ends[waiting - 1]
        if stop - start <= _NARROWEST:
            start, waiting = stop, waiting - 1
            continue
        j, unit = _widest_column(rows, order[start:stop]), _WIDEST
        for i in range(start, stop):
            key[i] = rows.blocks[order[i] // WIDTH, j, order[i] % WIDTH]
        while unit >= stop - start:
            unit //= 2
        half = (stop - start + unit) // (2 * unit) * unit
        _partition(key[start:stop], order[start:stop], half)
        ends[waiting], waiting = start + half, waiting + 1
    return order


@helper
def _widest_column(rows: Rows, some: Array) -> int:
    """By the steps between a few of the rows, whose roots a wild value sways little."""
    widest, most, step = 0, -1.0, max(len(some) // _NARROWEST, 1)
    for j in range(rows.blocks.shape[1]):
        spread, last = 0.0, rows.blocks[some[-1] // WIDTH, j, some[-1] % WIDTH]
        for at in range(0, len(some), step):
            value = rows.blocks[some[at] // WIDTH, j, some[at] % WIDTH]
            spread, last = spread + math.sqrt(abs(value - last)), value
        if spread > most:
            widest, most = j, spread
    return widest


@helper
def _partition(key: Singles, order: Array, count: int) -> None:
    """Move the `count` least keys to the front, and `order` with them (Hoare's selection)."""
    low, high = 0, len(key) - 1
    while low <= count and low < high:
        pivot, i, j = key[(low + high) // 2], low, high
        while i <= j:
            while key[i] < pivot:
                i += 1
            while pivot < key[j]:
                j -= 1
            if i <= j:
                key[i], key[j], order[i], order[j] = key[j], key[i], order[j], order[i]
                i, j = i + 1, j - 1
        low, high = (low, j) if count <= j else (i, high)


class SortedRows(NamedTuple):
    blocks: Singles  # as in `Rows`, but each Gaussian's last block is filled with NaN
    first: Integers  # Gaussian g has the blocks first[g] to first[g + 1]
    sizes: Integers  # (levels, G): how many of its first rows are in each thinner sample
    least_level: Array  # (G,): that of the largest sample that is here

    def of(self, gaussians: range) -> "SortedRows":
        """Those Gaussians alone, numbered from 0. The blocks are shared."""
        start, stop = gaussians.start, gaussians.stop
        sizes, levels = self.sizes[:, start:stop].copy(), self.least_level[start:stop]
        return SortedRows(self.blocks, self.first[start : stop + 1], sizes, levels)


@kernel
def place_rows(rows: Rows, labels: Labels, wanted: Array, free: Array, blocks: Singles) -> None:
    """Copy each row to the next `free` place of its label, if that is `wanted`."""
    width = np.uint64(WIDTH)
    for i in range(rows.n):
        if wanted[labels[i]]:
            old, new = np.uint64(i), free[labels[i]]
            free[labels[i]] += np.uint64(1)
            for j in range(rows.blocks.shape[1]):
                blocks[new // width, j, new % width] = rows.blocks[old // width, j, old % width]


def sort_rows(
    samples: list[list[tuple[Rows, Labels]]], gaussians: int, d: int, least_levels: Array | int = 0
) -> SortedRows:
    """All the rows together, so that a count over some Gaussians reads whole blocks.

    samples[k] has the parts that are in the sample of level k, and in no thinner one.
    """
    sizes = np.zeros((len(samples), gaussians), np.int64)
    least_level = np.full(gaussians, least_levels, np.uint8)
    wanted = np.arange(len(samples))[:, None] >= least_level
    for level, parts in enumerate(samples):
        for _, labels in parts:
            add_counts(labels, sizes[level])
    sizes = (sizes * wanted)[::-1].cumsum(axis=0)[::-1].copy()
    first = np.cumsum(np.append(0, -(-sizes[0] // WIDTH)))
    blocks = new_blocks(first[-1], d)
    blocks[first[1:][sizes[0] > 0] - 1] = np.nan
    free = (first[:-1] * WIDTH).astype(np.uint64)
    for level, parts in reversed(list(enumerate(samples))):
        for rows, labels in parts if wanted[level].any() else ():
            place_rows(rows, labels, wanted[level], free, blocks)
    return SortedRows(blocks, first, sizes, least_level)
