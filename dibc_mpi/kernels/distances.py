"""The innermost loop: offset - ‖R (y - μ)‖² for a block of rows and a list of Gaussians.

Each Gaussian is one float32 row of `terms`: the offset, μ, and R's lower triangle row by row. For a
diagonal R it is shorter: the offset, -R μ, and R's diagonal, with the columns in its own order.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.jit import as_int, helper, inlined
from dibc_mpi.kernels.linalg import triangle
from dibc_mpi.kernels.simd.lanes import Lanes, fill, lanes_below, load, maximum, store


def count_terms(d: int) -> int:
    return 1 + d + (d * (d + 1) >> 1)


terms_size = inlined(count_terms)  # the same, in a kernel


@helper
def pack_terms(offset: float, mean: Floats, root: Floats, factor: float, terms: Singles) -> None:
    """Write the terms of offset - factor² ‖R (y - μ)‖²."""
    d = len(mean)
    terms[0] = offset
    for i in range(d):
        terms[1 + i] = mean[i]
        for j in range(i + 1):
            terms[1 + d + triangle(i) + j] = factor * root[i, j]


@helper
def pack_diagonal_terms(
    offset: float, mean: Floats, root: Floats, factor: float, order: Array, terms: Singles
) -> None:
    """Likewise for the diagonal `root`."""
    d = len(mean)
    terms[0] = offset
    for i, j in enumerate(order):
        terms[1 + d + i] = factor * root[j]
        terms[1 + i] = -mean[j] * terms[1 + d + i]


@inlined
def _score_unrolled(
    d: int, block: Singles, terms: Singles, chosen: Integers, scores: Singles, best: Lanes
) -> Lanes:
    """With d a constant, both inner loops unroll and each difference stays in registers."""
    for slot in range(len(chosen)):
        g = np.uint64(chosen[slot])
        score = fill(terms[g, 0])
        for i in range(d):
            first = 1 + d + triangle(i)
            z = (load(block, 0) - terms[g, 1]) * terms[g, first]
            for j in range(1, i + 1):
                z += (load(block, j) - terms[g, 1 + j]) * terms[g, first + j]
            score -= z * z
        store(scores, g, score)
        best = maximum(score, best)
    return best


@inlined
def _score_tiled(
    block: Singles,
    terms: Singles,
    chosen: Integers,
    scores: Singles,
    best: Lanes,
    centred: Singles,
    depth: float,
) -> Lanes:
    """A triangular matrix product, two rows of R at a time so that each load feeds both."""
    d = len(block)
    for slot in range(len(chosen)):
        g = np.uint64(chosen[slot])
        for j in range(d):
            store(centred, j, load(block, j) - terms[g, np.uint64(1 + j)])
        distance = fill(0.0)
        if d & 1:
            z = load(centred, 0) * terms[g, np.uint64(1 + d)]
            distance = z * z
        for i in range(d & 1, d, 2):
            first = 1 + d + triangle(i)
            second = first + i + 1
            upper = fill(0.0)
            lower = load(centred, i + 1) * terms[g, np.uint64(second + i + 1)]
            for j in range(i + 1):
                x = load(centred, j)
                upper += x * terms[g, np.uint64(first + j)]
                lower += x * terms[g, np.uint64(second + j)]
            distance = distance + upper * upper + lower * lower
            if depth and not lanes_below(distance, terms[g, 0] + depth - best):
                break
        score = terms[g, 0] - distance
        store(scores, g, score)
        best = maximum(score, best)
    return best


@inlined
def less_columns(
    score: Lanes, block: Singles, terms: Singles, order: Array, first: int, count: int
) -> Lanes:
    """What is left of a diagonal Gaussian's score, after that many more of its columns."""
    for step in range(count):
        i = np.uint64(first + step)
        z = load(block, order[i]) * terms[i + np.uint64(1 + len(order))] + terms[i + np.uint64(1)]
        score -= z * z
    return score


@helper
def score_block(
    block: Singles,
    terms: Singles,
    chosen: Integers,
    scores: Singles,
    best: Lanes,
    centred: Singles,
    depth: float,
) -> Lanes:
    """Store each chosen Gaussian's scores under its number, and return each row's new `best`.

    A score that is over `depth` below the best may be left unfinished, unless `depth` is 0.
    `centred` is room for d lanes.
    """
    d = len(block)
    if d == 1:
        best = _score_unrolled(as_int(1), block, terms, chosen, scores, best)
    elif d == 2:
        best = _score_unrolled(as_int(2), block, terms, chosen, scores, best)
    elif d == 3:
        best = _score_unrolled(as_int(3), block, terms, chosen, scores, best)
    elif d == 4:
        best = _score_unrolled(as_int(4), block, terms, chosen, scores, best)
    elif d == 5:
        best = _score_unrolled(as_int(5), block, terms, chosen, scores, best)
    elif d == 6:
        best = _score_unrolled(as_int(6), block, terms, chosen, scores, best)
    elif d == 7:
        best = _score_unrolled(as_int(7), block, terms, chosen, scores, best)
    elif d == 8:
        best = _score_unrolled(as_int(8), block, terms, chosen, scores, best)
    else:
        best = _score_tiled(block, terms, chosen, scores, best, centred, depth)
    return best
