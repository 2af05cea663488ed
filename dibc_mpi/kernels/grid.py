"""Hashing rows to the boxes of a grid, which in many columns has far too many boxes to list."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.jit import kernel
from dibc_mpi.kernels.simd.lanes import WIDTH


@kernel
def box_keys(rows: Rows, side: Floats, shift: Floats) -> Array:
    """A 64-bit hash of each row's box, whose corner is floor(y / side + shift)."""
    keys = np.ones(len(rows.blocks) * WIDTH, np.uint64)
    for b in range(len(rows.blocks)):
        for j in range(len(side)):
            inverse = 1.0 / side[j]
            for lane in range(WIDTH):
                corner = np.int64(math.floor(rows.blocks[b, j, lane] * inverse + shift[j]))
                key = (keys[b * WIDTH + lane] + np.uint64(corner)) * np.uint64(0xBF58476D1CE4E5B9)
                keys[b * WIDTH + lane] = key ^ (key >> np.uint64(29))
    return keys[: rows.n]
