"""Steps A.2 and B.1: draw every row's Gaussian, and add up the statistics, one block at a time.

Drawing (c, s) jointly with probability ∝ η_k ω_kl N(y | μ_kl, Σ_kl) is the same as drawing c with
the subcomponent summed out, and then s given c.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.distances import score_block
from dibc_mpi.kernels.jit import allocating_helper, helper, inlined, kernel
from dibc_mpi.kernels.mixture import (
    LOG_2,
    Mixture,
    Scorer,
    new_scorer,
    pack_mixture,
    weigh_exactly,
)
from dibc_mpi.kernels.moments import (
    accumulate,
    accumulate_diagonal,
    collect,
    collect_diagonal,
    new_accumulator,
)
from dibc_mpi.kernels.simd.lanes import (
    WIDTH,
    any_below,
    count_below,
    exp2,
    fill,
    load,
    log1p,
    maximum,
    store,
    total,
    uniforms,
)

_SLOT, _UNIFORM, _LOG_DENSITY = range(3)


class Known(NamedTuple):
    """Semi-supervision: a row of class k may take only Gaussians first[k] to first[k + 1]."""

    classes: Array  # int32, for each row, -1 if unknown; empty if no row is known
    first: Integers


class Allocator(NamedTuple):
    scorer: Scorer
    drawn: Singles  # for each row of a block: _SLOT, _UNIFORM, _LOG_DENSITY
    sums: Floats
    widened: Floats
    diagonal: bool  # whether only each column's own sum and square are wanted


@allocating_helper
def new_allocator(mixture: Mixture, diagonal: bool) -> Allocator:
    sums, widened = new_accumulator(mixture.mean.shape[0], mixture.mean.shape[1])
    return Allocator(new_scorer(mixture), aligned(3 * WIDTH, np.float32), sums, widened, diagonal)


@inlined
def _draw_block(scores: Singles, live: int, key: int, first_row: int, drawn: Singles) -> None:
    """Inverse-CDF draws with no branch: count the cumulative weights below a uniform."""
    best = load(scores, live)
    cumulative = fill(0.0)
    for slot in range(live):
        cumulative += exp2(load(scores, slot) - best)
        store(scores, slot, cumulative)
    uniform = uniforms(key, first_row)
    threshold = uniform * cumulative
    chosen = fill(0.0)
    for slot in range(live - 1):
        chosen = count_below(chosen, load(scores, slot), threshold)
    store(drawn, _SLOT, chosen)
    store(drawn, _UNIFORM, uniform)
    store(drawn, _LOG_DENSITY, best * LOG_2 + log1p(maximum(cumulative - 1.0, 0.0)))


@helper
def _invert(probabilities: Floats, first: int, stop: int, uniform: float) -> int:
    for g in range(first, stop - 1):
        uniform -= probabilities[g]
        if uniform < 0.0:
            return g
    return stop - 1


@helper
def allocate_with(
    work: Allocator,
    key: int,
    rows: Rows,
    known: Known,
    mixture: Mixture,
    labels: Labels,
    moments: Floats,
) -> float:
    """Fill `labels` and `moments`, and return the log likelihood. `key` seeds the uniforms."""
    scorer, drawn = work.scorer, work.drawn
    gaussians, d = mixture.mean.shape
    live, origin, trusted = pack_mixture(mixture, scorer)
    log_likelihood = origin * rows.n
    for b in range(len(rows.blocks)):
        block, start = rows.blocks[b], b * WIDTH
        chosen = labels[start : start + WIDTH]
        score_block(block, scorer.terms[:live], scorer.scores, scorer.centred)
        _draw_block(scorer.scores, live, key, start, drawn)
        for row in range(len(chosen)):
            chosen[row] = np.int32(drawn[row])
        if live < gaussians:
            for row in range(len(chosen)):
                chosen[row] = scorer.live[chosen[row]]
        if len(known.classes) or any_below(load(scorer.scores, live), trusted):
            for row in range(len(chosen)):
                k = known.classes[start + row] if len(known.classes) else -1
                if k >= 0 or scorer.scores[live * WIDTH + row] < trusted:
                    first, stop = (known.first[k], known.first[k + 1]) if k >= 0 else (0, gaussians)
                    log_density = weigh_exactly(mixture, scorer, block, row, first, stop)
                    drawn[_LOG_DENSITY * WIDTH + row] = log_density - origin
                    chosen[row] = _invert(scorer.exact, first, stop, drawn[_UNIFORM * WIDTH + row])
        for row in range(len(chosen), WIDTH):
            drawn[_LOG_DENSITY * WIDTH + row] = 0.0
        log_likelihood += total(load(drawn, _LOG_DENSITY))
        if work.diagonal:
            accumulate_diagonal(block, chosen, work.sums)
        else:
            accumulate(block, chosen, work.sums, work.widened)
    if work.diagonal:
        collect_diagonal(d, work.sums, moments)
    else:
        collect(d, work.sums, moments)
    return log_likelihood


@kernel
def allocate(
    key: int, rows: Rows, known: Known, mixture: Mixture, labels: Labels, moments: Floats
) -> float:
    """One allocation on its own, with whole moments."""
    work = new_allocator(mixture, False)
    return allocate_with(work, key, rows, known, mixture, labels, moments)
