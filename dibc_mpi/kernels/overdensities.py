"""Counts of rows in the boxes of a grid, and in shells around a centre."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.jit import as_int, helper, kernel
from dibc_mpi.kernels.linalg import is_diagonal
from dibc_mpi.kernels.sets import Counted
from dibc_mpi.kernels.simd.lanes import WIDTH, count_lanes, fill, lanes_below, load
from dibc_mpi.kernels.sorting import SortedRows

_FARTHEST_BOX = np.float32(2.0**30)


@kernel
def box_keys(rows: Rows, side: Floats, shift: Floats, salt: Array, keys: Array) -> None:
    """keys[0] and keys[1] ← two 32-bit hashes of each row's box, floor(y / side + shift).

    Each is a multiply-shift hash, with the odd multipliers of `salt` (2, d). Its high bits count.
    """
    for b in range(len(rows.blocks)):
        one, other = keys[0, b * WIDTH : (b + 1) * WIDTH], keys[1, b * WIDTH : (b + 1) * WIDTH]
        for lane in range(WIDTH):
            one[lane] = other[lane] = 0
        for j in range(len(side)):
            inverse, offset, column = (
                np.float32(1.0 / side[j]),
                np.float32(shift[j]),
                rows.blocks[b, j],
            )
            first, second = salt[0, j], salt[1, j]
            for lane in range(WIDTH):
                place = min(max(column[lane] * inverse + offset, -_FARTHEST_BOX), _FARTHEST_BOX)
                corner = np.uint32(np.int32(np.floor(place)))
                one[lane] += corner * first
                other[lane] += corner * second
        for lane in range(WIDTH):  # or two boxes that collide would do so wherever they were moved
            one[lane] = np.uint32(one[lane] ^ (one[lane] >> 15)) * np.uint32(0x85EBCA6B)
            other[lane] = np.uint32(other[lane] ^ (other[lane] >> 15)) * np.uint32(0xC2B2AE35)


@kernel
def add_box_weights(
    keys: Array,
    shift: int,
    root_density: Singles,
    root_expected: float,
    margin: float,
    unit: float,
    table: Integers,
) -> None:
    """table[key >> shift] += unit / (√expected + margin)², for what the row's box expects."""
    scale, allowance = np.float32(root_expected), np.float32(margin)
    for i in range(len(keys)):
        root = scale * root_density[i] + allowance
        table[np.uint64(keys[i] >> shift)] += np.int64(np.float32(unit) / (root * root))


class Shells(NamedTuple):
    """A row y lies ‖roots[v] (y - centres[v])‖ from the centre of test v."""

    counted: Counted
    centres: Singles
    roots: Singles  # lower triangular, or diagonals
    limits: Singles  # the squares of the outer radii


@kernel
def counts_within(rows: SortedRows, shells: Shells, strides: Integers) -> Integers:
    """(tests, 2, shells): the rows that each test counts within each radius, as in `histograms`."""
    counts, counted = (
        np.zeros((len(shells.centres), 2, len(shells.limits)), np.int64),
        shells.counted,
    )
    for at in range(len(counted.test)):
        g, v, level = counted.gaussian[at], counted.test[at], counted.level[at]
        blocks = rows.blocks[rows.first[g] : rows.first[g + 1]]
        _count_within(blocks, rows.sizes[level, g], strides[level], shells, as_int(v), counts[v])
    return counts


@helper
def _count_within(
    blocks: Singles, size: int, weight: int, shells: Shells, v: int, counts: Integers
) -> None:
    centre, root, limits = shells.centres[v], shells.roots[v], shells.limits
    diagonal = is_diagonal(root)
    for start in range(0, size, WIDTH):
        block, square = blocks[start // WIDTH], fill(0.0)
        for i in range(len(block)):
            z = fill(0.0)
            for j in range(i if diagonal else 0, i + 1):
                z += (load(block, j) - centre[j]) * root[0 if diagonal else i, j]
            square += z * z
        real = -1 if size - start >= WIDTH else (1 << (size - start)) - 1
        for k in range(len(limits) - 1, -1, -1):
            within = count_lanes(lanes_below(square, limits[k]) & real)
            if not within:
                break
            counts[0, k] += within * weight
            counts[1, k] += within * weight * (weight - 1)
