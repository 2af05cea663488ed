"""Steps A.2 and B.1: draw every row's Gaussian, and add up the statistics, one block at a time.

Drawing (c, s) jointly with probability ∝ η_k ω_kl N(y | μ_kl, Σ_kl) is the same as drawing c with
the subcomponent summed out, and then s given c.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Array, Floats, Integers, Labels, Singles
from dibc_mpi.kernels.accumulation import accumulate, collect, new_accumulator
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.deconvolution import draw_true_value
from dibc_mpi.kernels.jit import as_int, helper, inlined, kernel
from dibc_mpi.kernels.mixture import (
    LOG_2,
    ORIGIN,
    TRUSTED,
    Scorer,
    note_candidates,
    score_candidates,
    score_near,
    weigh_exactly,
)
from dibc_mpi.kernels.simd.lanes import (
    WIDTH,
    count_below,
    exp2,
    fill,
    lanes_below,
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


class Candidates(NamedTuple):
    """The Gaussians that a block's rows may take. Few are near them, and they change slowly."""

    of_blocks: Array  # (blocks, G) bool; empty if every sweep is exact
    renew: bool  # whether this sweep is exact, and notes them


EXACT = Candidates(np.empty((0, 0), bool), True)
CANDIDATES_LIFE = 5  # sweeps, the exact one included


@inlined
def _draw_block(scorer: Scorer, live: int, key: int, first_row: int, drawn: Singles) -> None:
    """Inverse-CDF draws with no branch: count the cumulative weights below a uniform."""
    scores, best = scorer.scores, load(scorer.best, 0)
    cumulative = fill(0.0)
    for slot in range(live):
        cumulative += exp2(load(scores, scorer.near[slot]) - best)
        store(scores, slot, cumulative)  # `near` ascends, so this place has been read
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


@inlined
def _label_block(
    scorer: Scorer,
    count: int,
    drawn: Singles,
    key: int,
    rows: Rows,
    errors: Singles | None,
    known: Known,
    b: int,
    out: Labels,
) -> float:
    """From the `count` Gaussians that are scored. Returns its log likelihood, less ORIGIN a row.

    `drawn` is room for each row's _SLOT, _UNIFORM and _LOG_DENSITY.
    """
    start, trusted = b * WIDTH, scorer.levels[TRUSTED]
    _draw_block(scorer, count, key, start, drawn)
    for row in range(len(out)):
        out[row] = scorer.near[np.uint32(drawn[row])]
    if len(known.classes) or lanes_below(load(scorer.best, 0), trusted):
        for row in range(len(out)):
            k = known.classes[start + row] if len(known.classes) else -1
            if k >= 0 or scorer.best[row] < trusted:
                first, stop = (
                    (known.first[k], known.first[k + 1]) if k >= 0 else (0, len(scorer.peak))
                )
                log_density = weigh_exactly(scorer, rows.blocks, errors, start + row, first, stop)
                drawn[_LOG_DENSITY * WIDTH + row] = log_density - scorer.levels[ORIGIN]
                out[row] = _invert(scorer.exact, first, stop, drawn[_UNIFORM * WIDTH + row])
    for row in range(len(out), WIDTH):
        drawn[_LOG_DENSITY * WIDTH + row] = 0.0
    return total(load(drawn, _LOG_DENSITY))


@kernel
def allocate(
    key: int,
    rows: Rows,
    known: Known,
    scorer: Scorer,
    labels: Labels,
    moments: Floats,
    diagonal: bool,
    candidates: Candidates,
) -> float:
    """Fill `labels` and `moments`, and return the log likelihood. `key` seeds the uniforms.

    If `diagonal`, products of two columns are left as they are.
    """
    d, log_likelihood = rows.blocks.shape[1], scorer.levels[ORIGIN] * rows.n
    work, drawn = new_accumulator(len(moments), d, diagonal), aligned(3 * WIDTH, np.float32)
    for b in range(len(rows.blocks)):
        if candidates.renew:
            count = score_near(scorer, rows.blocks, None, b)
            if len(candidates.of_blocks):
                note_candidates(scorer, count, candidates.of_blocks[b])
        else:
            count = score_candidates(scorer, rows.blocks, b, candidates.of_blocks[b])
        chosen = labels[b * WIDTH : (b + 1) * WIDTH]
        log_likelihood += _label_block(scorer, count, drawn, key, rows, None, known, b, chosen)
        accumulate(rows.blocks[b], chosen, work)
    collect(d, work, moments)
    return log_likelihood


@kernel
def allocate_with_errors(
    rng: Generator,
    rows: Rows,
    errors: Singles,
    known: Known,
    scorer: Scorer,
    labels: Labels,
    true_values: Singles,
) -> float:
    """Draw each row's Gaussian with its true value summed out, and then that value, in blocks."""
    drawn, key = aligned(3 * WIDTH, np.float32), as_int(rng.random() * 2.0**53)
    log_likelihood = scorer.levels[ORIGIN] * rows.n
    for b in range(len(rows.blocks)):
        block, chosen = rows.blocks[b], labels[b * WIDTH : (b + 1) * WIDTH]
        count = score_near(scorer, rows.blocks, errors, b)
        log_likelihood += _label_block(scorer, count, drawn, key, rows, errors, known, b, chosen)
        for row in range(len(chosen)):
            draw_true_value(rng, block, errors[b], row, scorer, as_int(chosen[row]), true_values[b])
        for row in range(len(chosen), WIDTH):
            for j in range(len(block)):
                true_values[b, j, row] = true_values[b, j, row - 1]
    return log_likelihood
