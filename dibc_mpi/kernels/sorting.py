"""Rows sorted by their Gaussian, so that a count over some Gaussians reads whole blocks."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Integers, Labels, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.jit import inlined, kernel
from dibc_mpi.kernels.simd.lanes import WIDTH


class SortedRows(NamedTuple):
    blocks: Singles  # as in `Rows`
    first: Integers  # Gaussian g has the blocks first[g] to first[g + 1]
    size: Integers  # its rows, which may not fill the last of them


@kernel
def sort_rows(rows: Rows, labels: Labels, gaussians: int) -> SortedRows:
    d = rows.blocks.shape[1]
    size, first = np.zeros(gaussians, np.int64), np.zeros(gaussians + 1, np.int64)
    for i in range(rows.n):
        size[labels[i]] += 1
    free = np.empty(gaussians, np.uint64)
    for g in range(gaussians):
        free[g], first[g + 1] = first[g] * WIDTH, first[g] - (-size[g] // WIDTH)
    blocks = aligned(first[-1] * d * WIDTH, np.float32).reshape((first[-1], d, WIDTH))
    width = np.uint64(WIDTH)
    for i in range(rows.n):
        old, new = np.uint64(i), free[labels[i]]
        free[labels[i]] += np.uint64(1)
        for j in range(d):
            blocks[new // width, j, new % width] = rows.blocks[old // width, j, old % width]
    return SortedRows(blocks, first, size)


@inlined
def rows_in_block(rows: SortedRows, g: int, block: int) -> int:
    return min(WIDTH, rows.size[g] - (block - rows.first[g]) * WIDTH)
