"""The kernels' layout of rows: float32 blocks of WIDTH rows, each column of a block contiguous."""

from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.kernels.jit import allocating_helper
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


def join_rows(parts: list[Rows], d: int) -> Rows:
    """The parts' blocks, one after another. The rows that fill their last blocks count as rows."""
    blocks = new_blocks(sum(len(each.blocks) for each in parts), d)
    np.concatenate([blocks[:0], *(each.blocks for each in parts)], out=blocks)
    return Rows(blocks, len(blocks) * WIDTH)


def take_rows(rows: Rows, chosen: Array) -> Rows:
    return to_rows(rows.blocks[chosen // WIDTH, :, chosen % WIDTH])
