"""k-means, to start a chain. A library's would cost a worker more to import than to run."""

import math

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Floats, Integers, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.jit import helper, inlined, kernel
from dibc_mpi.kernels.simd.lanes import (
    WIDTH,
    Lanes,
    fill,
    first_lane,
    lanes_below,
    load,
    maximum,
    store,
    total,
)


@inlined
def _distances(block: Singles, other: Singles, centre: Singles) -> tuple[Lanes, Lanes]:
    """Squared, for two blocks at once: a single sum would wait for its own additions."""
    first, second = fill(0.0), fill(0.0)
    for j in range(len(block)):
        gap, other_gap = centre[j] - load(block, j), centre[j] - load(other, j)
        first += gap * gap
        second += other_gap * other_gap
    return first, second


@inlined
def _least(x: Lanes, y: Lanes) -> Lanes:
    return 0.0 - maximum(0.0 - x, 0.0 - y)


@inlined
def _claim(k: int, distance: Lanes, b: int, nearest: Singles, labels: Integers) -> None:
    """Centre k takes the rows of block b that it is nearest to so far."""
    closer = lanes_below(distance, load(nearest, b))
    store(nearest, b, _least(distance, load(nearest, b)))
    while closer:
        labels[b * WIDTH + first_lane(closer)], closer = k, closer & (closer - 1)


@helper
def _claim_all(rows: Rows, centres: Singles, nearest: Singles, labels: Integers) -> None:
    for b in range(0, len(rows.blocks), 2):
        c = min(b + 1, len(rows.blocks) - 1)
        for k in range(len(centres)):
            first, second = _distances(rows.blocks[b], rows.blocks[c], centres[k])
            _claim(k, first, b, nearest, labels)
            _claim(k, second, c, nearest, labels)


@helper
def _cheapest(
    rows: Rows, tries: Singles, distances: Singles, nearest: Singles, costs: Floats
) -> int:
    """The try that would leave the least sum of squares. `distances` ← theirs, block by block."""
    for t in range(len(tries)):
        costs[t] = 0.0
    for b in range(0, len(rows.blocks), 2):
        c = min(b + 1, len(rows.blocks) - 1)
        for t in range(len(tries)):
            first, second = _distances(rows.blocks[b], rows.blocks[c], tries[t])
            store(distances, b * len(tries) + t, first)
            store(distances, c * len(tries) + t, second)
            costs[t] += total(_least(first, load(nearest, b)))
            if c > b:
                costs[t] += total(_least(second, load(nearest, c)))
    best = 0
    for t in range(len(tries)):
        best = t if costs[t] < costs[best] else best
    return best


@helper
def _pick(weights: Singles, n: int, by_block: Floats, uniform: float) -> int:
    """`by_block` has the running sums of the weights."""
    target, b = uniform * by_block[-1], 0
    while b < len(by_block) - 1 and by_block[b] <= target:
        b += 1
    target -= by_block[b - 1] if b else 0.0
    for i in range(b * WIDTH, n):
        target -= weights[i]
        if target < 0.0:
            return i
    return n - 1


@kernel
def kmeans(rng: Generator, rows: Rows, centres: Singles, given: int, steps: int) -> Integers:
    """The rows' labels. The first `given` centres are set already and stay put.

    The others are seeded by greedy k-means++: the best of a few distance-weighted tries. Then
    come that many of Lloyd's steps.
    """
    blocks, d = rows.blocks.shape[:2]
    labels, nearest = np.zeros(blocks * WIDTH, np.int64), aligned(blocks * WIDTH, np.float32)
    for i in range(rows.n):  # the rows that fill the last block stay at 0, and count for nothing
        nearest[i] = 1e30
    tries = np.empty((2 + int(math.log(len(centres))), d), np.float32)
    costs, by_block = np.empty(len(tries)), np.empty(blocks)
    distances = aligned(blocks * len(tries) * WIDTH, np.float32)
    _claim_all(rows, centres[:given], nearest, labels)
    for k in range(given, len(centres)):
        for b in range(blocks):
            by_block[b] = total(load(nearest, b)) + (by_block[b - 1] if b else 0.0)
        for t in range(len(tries)):
            row = _pick(nearest, rows.n, by_block, rng.random())
            for j in range(d):
                tries[t, j] = rows.blocks[row // WIDTH, j, row % WIDTH]
        best = _cheapest(rows, tries, distances, nearest, costs)
        for j in range(d):
            centres[k, j] = tries[best, j]
        for b in range(blocks):
            _claim(k, load(distances, b * len(tries) + best), b, nearest, labels)
    for _ in range(steps):
        sums = np.zeros((len(centres), d + 1))
        for i in range(rows.n):
            sums[labels[i], d] += 1.0
            nearest[i] = 1e30
            for j in range(d):
                sums[labels[i], j] += rows.blocks[i // WIDTH, j, i % WIDTH]
        for k in range(given, len(centres)):
            for j in range(d if sums[k, d] > 0 else 0):
                centres[k, j] = sums[k, j] / sums[k, d]
        _claim_all(rows, centres, nearest, labels)
    return labels[: rows.n]
