"""The kernels' layout of rows: float32 blocks of WIDTH rows, each column of a block contiguous."""

from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.kernels.jit import allocating_helper, kernel
from dibc_mpi.kernels.simd.lanes import WIDTH

_CACHE_LINE = 64


class Rows(NamedTuple):
    blocks: Singles  # (ceil(n / WIDTH), d, WIDTH); the last row is repeated to fill the last block
    n: int


def aligned_zeros(size: int, dtype: Any) -> Array:
    """Zeros that start on a cache line; a vector load across two lines costs double."""
    padded = np.zeros(size + _CACHE_LINE, dtype)
    start = np.int64(-np.int64(padded.ctypes.data) % _CACHE_LINE) // padded.itemsize
    return padded[start : start + size]


aligned = allocating_helper(aligned_zeros)  # the same, in a kernel


def new_blocks(count: int, d: int) -> Singles:
    return aligned_zeros(count * d * WIDTH, np.float32).reshape(count, d, WIDTH)


def to_rows(values: Array) -> Rows:
    """Lay out an (n, d) table for the kernels."""
    n, d = values.shape
    whole, rest = divmod(n, WIDTH)
    blocks = new_blocks(whole + (rest > 0), d)
    blocks[:whole] = values[: whole * WIDTH].reshape(whole, WIDTH, d).transpose(0, 2, 1)
    if rest:
        blocks[whole] = values[-1, :, None]
        blocks[whole, :, :rest] = values[whole * WIDTH :].T
    return Rows(blocks, n)


def to_table(rows: Rows) -> Floats:
    """The reverse of `to_rows`."""
    table = rows.blocks.transpose(0, 2, 1).astype(np.float64, order="C")
    return table.reshape(-1, rows.blocks.shape[1])[: rows.n]


def take_rows(rows: Rows, chosen: Array) -> Rows:
    taken = Rows(new_blocks(-(-len(chosen) // WIDTH), rows.blocks.shape[1]), len(chosen))
    _take(rows, chosen.astype(np.uint64), taken.blocks)
    return taken


@kernel
def _take(rows: Rows, chosen: Array, blocks: Singles) -> None:
    width = np.uint64(WIDTH)
    for b in range(len(blocks)):
        for lane in range(WIDTH):
            old = chosen[min(b * WIDTH + lane, len(chosen) - 1)]
            for j in range(blocks.shape[1]):
                blocks[b, j, lane] = rows.blocks[old // width, j, old % width]
