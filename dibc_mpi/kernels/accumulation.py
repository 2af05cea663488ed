"""Sufficient statistics.

The moments of a set of rows are the lower triangle of Σ (1, y)(1, y)ᵀ, packed row by row: the
count, then for each column i its sum and its products with columns 0..i. They add up over sets.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.jit import allocating_helper, as_int, helper, inlined, kernel
from dibc_mpi.kernels.linalg import triangle
from dibc_mpi.kernels.simd.doubles import RUN, add_product, load_run, run_of_row, store_run
from dibc_mpi.kernels.simd.lanes import WIDTH

UNROLLED = 4  # up to this many columns, loops are compiled once for each d
_AT_ONCE = 4  # rows of one Gaussian, so that its sums are read and written that much less often


class Accumulator(NamedTuple):
    sums: Floats
    waiting: Floats  # (Gaussians, _AT_ONCE, ·): rows as (1, y), padded to whole runs
    filled: Integers  # for each Gaussian: the rows that wait, or all if the sums are diagonal
    diagonal: bool  # whether they leave out the products of different columns


@inlined
def column_sum(moments: Floats, i: int) -> float:
    return moments[triangle(i + 1)]


@inlined
def product_sum(moments: Floats, i: int, j: int) -> float:
    """Σ y_i y_j, for j ≤ i."""
    return moments[triangle(i + 1) + j + 1]


@inlined
def _runs(d: int) -> int:
    """That hold (1, y)."""
    return d // RUN + 1


@allocating_helper
def new_accumulator(gaussians: int, d: int, diagonal: bool) -> Accumulator:
    width = _runs(d) * RUN
    size = 2 * width if diagonal else triangle(d + 1) if d <= UNROLLED else width * width
    room = 0 if diagonal or d <= UNROLLED else _AT_ONCE * width
    waiting = aligned(gaussians * room, np.float64)
    sums = aligned(gaussians * size, np.float64)
    return Accumulator(sums, waiting, np.zeros(gaussians, np.int64), diagonal)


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


@helper
def _add_waiting(work: Accumulator, g: int, d: int) -> None:
    runs, sums, rows = _runs(d), work.sums, work.waiting
    width, first = np.uint64(runs * RUN), g * _AT_ONCE * runs
    for run in range(runs):
        a, b = load_run(rows, first + run), load_run(rows, first + runs + run)
        c, e = load_run(rows, first + 2 * runs + run), load_run(rows, first + 3 * runs + run)
        for i in range(run * RUN, d + 1):
            at, y = (g * runs * RUN + i) * runs + run, np.uint64(first * RUN + i)
            total = add_product(add_product(load_run(sums, at), a, rows[y]), b, rows[y + width])
            y += width + width
            store_run(sums, at, add_product(add_product(total, c, rows[y]), e, rows[y + width]))
    work.filled[g] = 0


@helper
def accumulate(block: Singles, labels: Labels, work: Accumulator) -> None:
    """Add each of the block's first len(labels) rows to the sums of its Gaussian."""
    d, runs = len(block), _runs(len(block))
    if work.diagonal:
        _add_diagonal(block, labels, work)
    elif d == 1:
        _add_unrolled(as_int(1), block, labels, work.sums)
    elif d == 2:
        _add_unrolled(as_int(2), block, labels, work.sums)
    elif d == 3:
        _add_unrolled(as_int(3), block, labels, work.sums)
    elif d == 4:
        _add_unrolled(as_int(4), block, labels, work.sums)
    else:
        for row in range(len(labels)):
            g = as_int(labels[row])
            first = (g * _AT_ONCE + work.filled[g]) * runs
            for run in range(runs):
                store_run(work.waiting, first + run, run_of_row(block, row, run * RUN - 1))
            work.waiting[first * RUN] = 1.0
            work.filled[g] += 1
            if work.filled[g] == _AT_ONCE:
                _add_waiting(work, g, d)


@helper
def collect(d: int, work: Accumulator, moments: Floats) -> None:
    """Put the sums into `moments`, one row a Gaussian. Products that were left out stay."""
    if work.diagonal:
        _collect_diagonal(d, work, moments)
        return
    size, width = len(work.sums) // len(moments), _runs(d) * RUN
    for g in range(len(moments)):
        if work.filled[g]:
            for p in range(work.filled[g] * width, _AT_ONCE * width):
                work.waiting[g * _AT_ONCE * width + p] = 0.0
            _add_waiting(work, g, d)
        for i in range(d + 1):
            source = work.sums[g * size + (triangle(i) if d <= UNROLLED else i * width) :]
            target = moments[g, triangle(i) :]
            for j in range(i + 1):
                target[j] = source[j]


@helper
def _add_diagonal(block: Singles, labels: Labels, work: Accumulator) -> None:
    runs, sums = _runs(len(block)), work.sums
    for run in range((len(block) + RUN - 1) // RUN):
        for row in range(len(labels)):
            y, at = run_of_row(block, row, run * RUN), as_int(labels[row]) * 2 * runs + run
            store_run(sums, at, add_product(load_run(sums, at), y, 1.0))
            store_run(sums, at + runs, add_product(load_run(sums, at + runs), y, y))
    for g in labels:
        work.filled[g] += 1


@helper
def _collect_diagonal(d: int, work: Accumulator, moments: Floats) -> None:
    width = _runs(d) * RUN
    for g in range(len(moments)):
        own, moments[g, 0] = work.sums[2 * g * width :], work.filled[g]
        for j in range(d):
            moments[g, triangle(j + 1)] = own[j]
            moments[g, triangle(j + 1) + j + 1] = own[width + j]


def moments_by_label(rows: Rows, labels: Labels, gaussians: int, correlated: bool = True) -> Floats:
    """The moments of the rows with each label. It is far quicker to take them as uncorrelated."""
    return _sum_by_label(rows, labels, gaussians, not correlated)


@kernel
def _sum_by_label(rows: Rows, labels: Labels, gaussians: int, diagonal: bool) -> Floats:
    d = rows.blocks.shape[1]
    work, moments = new_accumulator(gaussians, d, diagonal), np.empty((gaussians, triangle(d + 1)))
    for b in range(len(rows.blocks)):
        accumulate(rows.blocks[b], labels[b * WIDTH : (b + 1) * WIDTH], work)
    collect(d, work, moments)
    for own in moments[: gaussians if diagonal else 0]:
        for i in range(d):
            mean = column_sum(own, i) / max(own[0], 1.0)
            for j in range(i):
                own[triangle(i + 1) + j + 1] = mean * column_sum(own, j)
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
