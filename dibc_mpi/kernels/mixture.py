"""A Gaussian mixture's weighted densities: fast for a block of rows, exact for a single row.

The fast path is float32, and leaves out the Gaussians that are negligible all over the block's
bounding box. So where a block's rows lie close together, they meet only the Gaussians near them.
In many columns a box rules few out, but a far Gaussian's sum is given up after a few columns.
A row far from every Gaussian is found by its best score, and redone in float64.

`errors` is None, or the rows' measurement errors as kernels/deconvolution.py lays them out. Numba
compiles each case on its own.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.blocks import aligned_zeros, new_blocks
from dibc_mpi.kernels.deconvolution import (
    error_reach,
    log_density_with_errors,
    score_block_with_errors,
)
from dibc_mpi.kernels.distances import (
    count_terms,
    less_columns,
    pack_diagonal_terms,
    pack_terms,
    score_block,
)
from dibc_mpi.kernels.jit import helper, inlined, kernel
from dibc_mpi.kernels.linalg import (
    covariance_of,
    is_diagonal,
    log_diagonal,
    squared_distance,
)
from dibc_mpi.kernels.simd.lanes import (
    WIDTH,
    Lanes,
    fill,
    first_lane,
    lanes_below,
    largest,
    load,
    maximum,
    store,
)

LOG_2 = math.log(2.0)
NEGLIGIBLE = 24.0  # bits below a row's best score, which float32 and the uniforms cannot resolve
_SLACK = 4.0  # bits, so that the last block's threshold usually serves for the next
_DROPPED = NEGLIGIBLE + 1  # likewise, with room for rounding
_CANDIDATE = 20.0  # bits; half of that is room for the Gaussians to move
_COLUMNS_A_ROUND = 6  # between two looks at which sums are worth finishing
ORIGIN, TRUSTED, _THRESHOLD = range(3)


class Mixture(NamedTuple):
    log_weight: Floats  # (G,)
    mean: Floats  # (G, d)
    root: Floats  # (G, d, d), of the precision; (G, 1, d) if it is diagonal


class Scorer(NamedTuple):
    """A packed mixture, and room to work in. Scores are log₂ weighted densities, less ORIGIN's."""

    mean: Floats
    root: Floats
    covariance: Floats  # of the same shape as `root`; only its lower triangle
    peak: Floats  # log weighted density of each Gaussian at its mean
    levels: Floats  # ORIGIN, a typical log density; the lowest TRUSTED score; the last _THRESHOLD
    terms: Singles
    order: Array  # (G, d): a diagonal Gaussian's columns, with the most telling first
    mattered: Array  # (G,): whether each did, to the last block that it was scored for
    bounds: Singles  # (runs of WIDTH Gaussians, 1 + 2 d, WIDTH): peak score, mean and 1 / reach
    ceilings: Singles  # each Gaussian's highest score in the block's box
    near: Integers  # the Gaussians that matter to the block
    unfinished: Integers
    scores: Singles  # of each Gaussian, if it is one of those
    best: Singles  # each row's highest
    box: Singles  # (3, d): the block's least and greatest values, and its errors' reach
    lanes: Singles
    matrix: Floats  # (d + 2, d)
    exact: Floats


def scorer_of(mixture: Mixture) -> Scorer:
    """It refers to the mixture's arrays."""
    pack_mixture(mixture.log_weight, scorer := new_scorer(mixture))
    return scorer


def new_scorer(mixture: Mixture) -> Scorer:
    """Not yet packed. In a kernel, each kind of array would take its time to compile."""
    gaussians, d = mixture.mean.shape
    size, runs = 1 + 2 * d if mixture.root.shape[1] < d else count_terms(d), -(-gaussians // WIDTH)
    return Scorer(
        mixture.mean,
        mixture.root,
        np.empty(mixture.root.shape),
        np.empty(gaussians),
        np.empty(3),
        np.empty((gaussians, size), np.float32),
        np.tile(np.arange(d, dtype=np.uint16), (gaussians, 1)),
        np.zeros(gaussians, bool),
        new_blocks(runs, 1 + 2 * d),
        aligned_zeros(runs * WIDTH, np.float32),
        np.zeros(gaussians, np.int64),
        np.zeros(gaussians, np.int64),
        aligned_zeros(gaussians * WIDTH, np.float32),
        aligned_zeros(WIDTH, np.float32),
        np.empty((3, d), np.float32),
        aligned_zeros((d * (d + 1) // 2 + 3 * d) * WIDTH, np.float32),
        np.empty((d + 2, d)),
        np.empty(gaussians),
    )


@kernel
def pack_mixture(log_weight: Floats, scorer: Scorer) -> None:
    """After the weights, or the scorer's `mean` and `root`, have changed."""
    gaussians, d = scorer.mean.shape
    origin, mass = 0.0, 0.0
    for g in range(gaussians):
        scorer.peak[g] = (
            log_weight[g] + log_diagonal(scorer.root[g]) - 0.5 * d * math.log(2 * math.pi)
        )
        if log_weight[g] > -700.0:
            weight = math.exp(log_weight[g])
            origin += weight * scorer.peak[g]
            mass += weight
    trusted = (-60.0 - 3.0 * d) / LOG_2  # an ordinary row lies d / 2 nats below a peak
    scorer.levels[ORIGIN], scorer.levels[TRUSTED] = origin / mass, trusted
    factor, diagonal = math.sqrt(0.5 / LOG_2), is_diagonal(scorer.root[0])
    if diagonal:
        _order_columns(log_weight, mass, scorer)
    for g in range(len(scorer.ceilings)):
        bounds, lane = scorer.bounds[g // WIDTH], g % WIDTH
        height = (scorer.peak[g] - origin / mass) / LOG_2 if g < gaussians else -math.inf
        bounds[0, lane] = height if height > trusted - NEGLIGIBLE else -math.inf
        if g < gaussians:
            covariance_of(scorer.root[g], scorer.matrix[:d], scorer.covariance[g])
            mean, root, terms = scorer.mean[g], scorer.root[g], scorer.terms[g]
            if diagonal:
                pack_diagonal_terms(height, mean, root[0], factor, scorer.order[g], terms)
            else:
                pack_terms(height, mean, root, factor, terms)
            for j in range(d):
                bounds[1 + j, lane] = scorer.mean[g, j]
                bounds[1 + d + j, lane] = 1.0 / _reach(scorer.covariance[g], j)


@helper
def _order_columns(log_weight: Floats, mass: float, scorer: Scorer) -> None:
    """For each Gaussian, by how far the others' means lie from its own, in its deviations.

    The last sweep's order is nearly right, which suits an insertion sort.
    """
    centre, square, distance = scorer.matrix[0], scorer.matrix[1], scorer.matrix[2]
    for j in range(len(centre)):
        centre[j] = square[j] = 0.0
    for g in range(len(log_weight)):
        share = math.exp(log_weight[g]) / mass
        for j in range(len(centre)):
            centre[j] += share * scorer.mean[g, j]
            square[j] += share * scorer.mean[g, j] ** 2
    for g in range(len(log_weight)):
        mean, root, order = scorer.mean[g], scorer.root[g, 0], scorer.order[g]
        for j in range(len(centre)):
            distance[j] = (square[j] + mean[j] * (mean[j] - 2 * centre[j])) * root[j] ** 2
        for place in range(1, len(centre)):
            j = order[place]
            while place and (distance[order[place - 1]], j) < (distance[j], order[place - 1]):
                order[place], place = order[place - 1], place - 1
            order[place] = j


@helper
def _reach(covariance: Floats, j: int) -> float:
    """Σ_jj times the absolute sum of row j of the correlations. Σ is below that diagonal matrix."""
    if is_diagonal(covariance):
        return covariance[0, j]
    reach = 0.0
    for k in range(len(covariance)):
        reach += abs(covariance[max(j, k), min(j, k)]) * math.sqrt(
            covariance[j, j] / covariance[k, k]
        )
    return reach


@inlined
def _find_ceilings(scorer: Scorer, block: Singles, errors: Singles | None, b: int) -> None:
    d, box = len(block), scorer.box
    for j in range(d):
        box[0, j], box[1, j] = -largest(0.0 - load(block, j)), largest(load(block, j))
        if errors is not None:
            box[2, j] = error_reach(errors[b], d, j)
    for run in range(len(scorer.bounds)):
        bounds, distance = scorer.bounds[run], fill(0.0)
        for j in range(d):
            mean, precision = load(bounds, 1 + j), load(bounds, 1 + d + j)
            gap = maximum(maximum(box[0, j] - mean, mean - box[1, j]), 0.0)
            if errors is not None:
                precision = precision / (1.0 + precision * box[2, j])
            distance += gap * gap * precision
        store(scorer.ceilings, run, load(bounds, 0) - distance * (0.5 / LOG_2))


@inlined
def _list_between(scorer: Scorer, low: float, high: float) -> int:
    """`near` ← the Gaussians whose ceilings are over `low`, but not over `high`."""
    count = 0
    for run in range(len(scorer.bounds)):
        ceilings = load(scorer.ceilings, run)
        left = lanes_below(low, ceilings) & ~lanes_below(high, ceilings)
        while left:
            scorer.near[count] = run * WIDTH + first_lane(left)
            count, left = count + 1, left & (left - 1)
    return count


@inlined
def _score(
    scorer: Scorer, blocks: Singles, errors: Singles | None, b: int, count: int, best: Lanes
) -> Lanes:
    near = scorer.near[:count]
    if errors is not None:
        return score_block_with_errors(blocks[b], errors[b], scorer, near, best)
    if is_diagonal(scorer.root[0]):
        return _score_diagonals(scorer, blocks[b], near, best)
    return score_block(blocks[b], scorer.terms, near, scorer.scores, best, scorer.lanes, _DROPPED)


@helper
def _score_diagonals(scorer: Scorer, block: Singles, near: Integers, best: Lanes) -> Lanes:
    """Those that mattered to the last block come first, and set a high bar for the others.

    These take a few columns in each round, since a branch for each would be hard to predict.
    """
    terms, order, scores, left, count = (
        scorer.terms,
        scorer.order,
        scorer.scores,
        scorer.unfinished,
        0,
    )
    for g in near:
        score = fill(terms[g, 0])
        if scorer.mattered[g]:
            score = less_columns(score, block, terms[g], order[g], 0, len(block))
            best = maximum(score, best)
        else:
            left[count], count = g, count + 1
        store(scores, g, score)
    bar, done = _bar(scorer, best), 0
    while done + _COLUMNS_A_ROUND < len(block):
        kept = 0
        for g in left[:count]:
            score = less_columns(load(scores, g), block, terms[g], order[g], done, _COLUMNS_A_ROUND)
            store(scores, g, score)
            left[np.uint64(kept)] = g
            kept += lanes_below(bar, score) != 0
        count, done = kept, done + _COLUMNS_A_ROUND
    for g in left[:count]:
        score = less_columns(load(scores, g), block, terms[g], order[g], done, len(block) - done)
        store(scores, g, score)
        best = maximum(score, best)
    return best


@inlined
def _bar(scorer: Scorer, best: Lanes) -> Lanes:
    """Below which a score is of no use. A far row is redone, and needs none."""
    return maximum(best, scorer.levels[TRUSTED]) - _DROPPED


@inlined
def _keep_those_that_matter(scorer: Scorer, count: int, best: Lanes) -> int:
    bar, kept = _bar(scorer, best), 0
    for g in scorer.near[:count]:
        scorer.mattered[g] = lanes_below(bar, load(scorer.scores, g)) != 0
        scorer.near[np.uint64(kept)] = g
        kept += scorer.mattered[g]
    return kept


@inlined
def score_near(scorer: Scorer, blocks: Singles, errors: Singles | None, b: int) -> int:
    """Fill `near`, `scores` and `best` for block b, and return how many Gaussians are near.

    What is negligible depends on the rows' best scores. Those of the last block serve as a guess,
    and more Gaussians are scored if that was too high.
    """
    _find_ceilings(scorer, blocks[b], errors, b)
    low, high = scorer.levels[_THRESHOLD] if b else -NEGLIGIBLE - _SLACK, math.inf
    best = fill(-math.inf)
    for turn in range(2):
        count = _list_between(scorer, low, high)
        best = _score(scorer, blocks, errors, b, count, best)
        needed = max(-largest(0.0 - best), scorer.levels[TRUSTED]) - NEGLIGIBLE
        if turn or needed >= low:
            break
        low, high = needed, low
    store(scorer.best, 0, best)
    scorer.levels[_THRESHOLD] = needed - _SLACK
    count = _list_between(scorer, low, math.inf) if turn else count
    return _keep_those_that_matter(scorer, count, best)


@inlined
def note_candidates(scorer: Scorer, count: int, candidates: Array) -> None:
    """After `score_near`: whether each Gaussian could soon matter to any row of the block."""
    bar = load(scorer.best, 0) - _CANDIDATE
    for g in range(len(candidates)):
        candidates[g] = False
    for g in scorer.near[:count]:
        candidates[g] = lanes_below(bar, load(scorer.scores, g)) != 0


@inlined
def score_candidates(scorer: Scorer, blocks: Singles, b: int, candidates: Array) -> int:
    """As `score_near`, for those Gaussians only."""
    count = 0
    for g in range(len(candidates)):
        scorer.near[np.uint64(count)] = g
        scorer.mattered[g], count = candidates[g], count + candidates[g]
    store(scorer.best, 0, _score(scorer, blocks, None, b, count, fill(-math.inf)))
    return count


@helper
def weigh_exactly(
    scorer: Scorer, blocks: Singles, errors: Singles | None, i: int, first: int, stop: int
) -> float:
    """scorer.exact ← row i's probabilities among Gaussians first..stop; returns its log density."""
    b, lane, row = i // WIDTH, i % WIDTH, scorer.matrix[-1]
    for j in range(len(row)):
        row[j] = blocks[b, j, lane]
    best = -math.inf
    for g in range(first, stop):
        if errors is None:
            below_peak = -0.5 * squared_distance(scorer.root[g], scorer.mean[g], row)
        else:
            below_peak = log_density_with_errors(row, errors[b], lane, scorer, g)
        scorer.exact[g] = scorer.peak[g] + below_peak
        best = max(best, scorer.exact[g])
    total = 0.0
    for g in range(first, stop):
        scorer.exact[g] = math.exp(scorer.exact[g] - best)
        total += scorer.exact[g]
    for g in range(first, stop):
        scorer.exact[g] /= total
    return best + math.log(total)
