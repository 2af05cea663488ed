"""Sufficient statistics.

The moments of a set of rows are the lower triangle of Σ (1, y)(1, y)ᵀ, packed row by row: the
count, then for each column i its sum and its products with columns 0..i. They add up over sets.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Labels, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.jit import allocating_helper, as_int, helper, inlined, kernel
from dibc_mpi.kernels.linalg import triangle
from dibc_mpi.kernels.simd.lanes import DOUBLES, WIDTH, add_scaled

UNROLLED = 4  # up to this many columns, loops are compiled once for each d


@inlined
def column_sum(moments: Floats, i: int) -> float:
    return moments[triangle(i + 1)]


@inlined
def product_sum(moments: Floats, i: int, j: int) -> float:
    """Σ y_i y_j, for j ≤ i."""
    return moments[triangle(i + 1) + j + 1]


@inlined
def _runs(d: int) -> int:
    return d // DOUBLES + 1


@allocating_helper
def new_accumulator(gaussians: int, d: int) -> tuple[Floats, Floats]:
    """Room for running sums, and for a block of (1, y) padded to whole vectors."""
    size = triangle(d + 1) if d <= UNROLLED else (_runs(d) * DOUBLES) ** 2
    widened = aligned(WIDTH * _runs(d) * DOUBLES, np.float64)
    for row in range(WIDTH):
        widened[row * _runs(d) * DOUBLES] = 1.0
    return aligned(gaussians * size, np.float64), widened


@inlined
def _add_unrolled(d: int, block: Singles, labels: Labels, sums: Floats) -> None:
    for row in range(len(labels)):
        at = np.uint64(labels[row]) * np.uint64(triangle(d + 1))
        # All loads come first: after a store LLVM could not tell that they are unchanged.
        y = (
            1.0,
            np.float64(block[0, row]),
            np.float64(block[min(1, d - 1), row]),
            np.float64(block[min(2, d - 1), row]),
            np.float64(block[min(3, d - 1), row]),
        )
        for i in range(d + 1):
            for j in range(i + 1):
                sums[at + np.uint64(triangle(i) + j)] += y[i] * y[j]


@inlined
def _add_vectors(runs: int, block: Singles, labels: Labels, sums: Floats, widened: Floats) -> None:
    d = len(block)
    for row in range(WIDTH):
        for i in range(d):
            widened[np.uint64(row * runs * DOUBLES + i + 1)] = block[i, row]
    for row in range(len(labels)):
        first = labels[row] * runs * DOUBLES * runs
        for band in range(runs):
            for i in range(band * DOUBLES, band * DOUBLES + DOUBLES):
                if i <= d:
                    factor = widened[np.uint64(row * runs * DOUBLES + i)]
                    for run in range(band + 1):
                        add_scaled(sums, first + i * runs + run, widened, row * runs + run, factor)


@helper
def accumulate(block: Singles, labels: Labels, sums: Floats, widened: Floats) -> None:
    """Add each of the block's first len(labels) rows to the sums of its Gaussian."""
    d = len(block)
    if d == 1:
        _add_unrolled(as_int(1), block, labels, sums)
    elif d == 2:
        _add_unrolled(as_int(2), block, labels, sums)
    elif d == 3:
        _add_unrolled(as_int(3), block, labels, sums)
    elif d == 4:
        _add_unrolled(as_int(4), block, labels, sums)
    elif _runs(d) == 1:
        _add_vectors(as_int(1), block, labels, sums, widened)
    elif _runs(d) == 2:
        _add_vectors(as_int(2), block, labels, sums, widened)
    else:
        _add_vectors(_runs(d), block, labels, sums, widened)


@helper
def collect(d: int, sums: Floats, moments: Floats) -> None:
    """Move the running sums into `moments`, one row a Gaussian, and clear them."""
    size = len(sums) // len(moments)
    for g in range(len(moments)):
        for i in range(d + 1):
            first = g * size + (triangle(i) if d <= UNROLLED else i * _runs(d) * DOUBLES)
            for j in range(i + 1):
                moments[g, triangle(i) + j] = sums[first + j]
                sums[first + j] = 0.0


@helper
def accumulate_diagonal(block: Singles, labels: Labels, sums: Floats) -> None:
    """As `accumulate`, but without the products of different columns."""
    d = len(block)
    for row in range(len(labels)):
        at = np.uint64(labels[row] * (1 + 2 * d))
        sums[at] += 1.0
        for j in range(d):
            y = np.float64(block[j, row])
            sums[at + np.uint64(1 + 2 * j)] += y
            sums[at + np.uint64(2 + 2 * j)] += y * y


@helper
def collect_diagonal(d: int, sums: Floats, moments: Floats) -> None:
    """As `collect`. The products of different columns are left as they were."""
    for g in range(len(moments)):
        own = sums[g * (1 + 2 * d) : (g + 1) * (1 + 2 * d)]
        moments[g, 0] = own[0]
        for j in range(d):
            moments[g, triangle(j + 1)] = own[1 + 2 * j]
            moments[g, triangle(j + 1) + j + 1] = own[2 + 2 * j]
        for p in range(len(own)):
            own[p] = 0.0


@kernel
def moments_by_label(rows: Rows, labels: Labels, gaussians: int) -> Floats:
    """The moments of the rows with each label."""
    d = rows.blocks.shape[1]
    sums, widened = new_accumulator(gaussians, d)
    for b in range(len(rows.blocks)):
        accumulate(rows.blocks[b], labels[b * WIDTH : (b + 1) * WIDTH], sums, widened)
    moments = np.empty((gaussians, triangle(d + 1)))
    collect(d, sums, moments)
    return moments


@kernel
def pool(items: Floats, group: Array, groups: int) -> Floats:
    """Each group's moments, summed in item order."""
    totals = np.zeros((groups, items.shape[1]))
    for b in range(len(items)):
        if group[b] >= 0:
            for p in range(items.shape[1]):
                totals[group[b], p] += items[b, p]
    return totals
