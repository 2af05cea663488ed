"""Counts of rows in the boxes of a grid, and in shells around a centre."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.jit import inlined, kernel
from dibc_mpi.kernels.linalg import is_diagonal
from dibc_mpi.kernels.simd.lanes import WIDTH, fill, load, store
from dibc_mpi.kernels.sorting import SortedRows, rows_in_block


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


@kernel
def add_shell_counts(
    rows: SortedRows, member: Array, centres: Floats, roots: Floats, edges: Floats, counts: Integers
) -> None:
    """counts[v, k] += the rows y with edges[k - 1] ≤ ‖roots[v] (y - centres[v])‖ < edges[k].

    A row counts if its Gaussian g has member[v, g]. A root is lower triangular, or a diagonal.
    """
    squares = aligned(WIDTH, np.float32)
    for v in range(len(member)):
        for g in range(member.shape[1]):
            for b in range(rows.first[g], rows.first[g + 1] if member[v, g] else 0):
                _squared_distances(rows.blocks[b], centres[v], roots[v], squares)
                inner = 0
                for k in range(len(edges)):
                    within, limit = 0, np.float32(edges[k] ** 2)
                    for lane in range(rows_in_block(rows, g, b)):
                        within += squares[lane] < limit
                    counts[v, k], inner = counts[v, k] + within - inner, within


@inlined
def _squared_distances(block: Singles, centre: Floats, root: Floats, squares: Singles) -> None:
    total, diagonal = fill(np.float32(0.0)), is_diagonal(root)
    for i in range(len(block)):
        z = fill(np.float32(0.0))
        for j in range(i if diagonal else 0, i + 1):
            offset = load(block, j) - fill(np.float32(centre[j]))
            z += offset * np.float32(root[0 if diagonal else i, j])
        total += z * z
    store(squares, 0, total)
