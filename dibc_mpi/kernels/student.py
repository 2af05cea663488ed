"""Algorithm 1's products of t densities: the likelihood of each item's rows under each group."""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.distances import pack_terms, score_block, terms_size
from dibc_mpi.kernels.jit import allocating_helper, helper, kernel
from dibc_mpi.kernels.linalg import cholesky, invert_lower, log_diagonal
from dibc_mpi.kernels.moments import column_sum, product_sum
from dibc_mpi.kernels.simd.lanes import WIDTH, count_below, fill, load, log1p, store, total

_BLOCKS_A_SUM = 16  # float32 partial sums go to float64 this often


class GroupPrior(NamedTuple):
    """The prior of the groups: τ ~ Dir(α0), C ~ IW(ν0, S0), m ~ N(0, C)."""

    alpha0: float
    nu0: float
    s0: Floats  # (d,), the diagonal


@allocating_helper
def _predictive(prior: GroupPrior, d: int, moments: Floats, terms: Singles) -> tuple[float, float]:
    """Pack a group's t density, whose log is constant - power · log(1 - score)."""
    kappa, nu = 1.0 + moments[0], prior.nu0 + moments[0]
    mean, scatter, root = np.empty(d), np.empty((d, d)), np.empty((d, d))
    for i in range(d):
        mean[i] = column_sum(moments, i) / kappa
        for j in range(i + 1):
            scatter[i, j] = product_sum(moments, i, j) - kappa * mean[i] * mean[j]
        scatter[i, i] += prior.s0[i]
    cholesky(scatter)
    invert_lower(scatter, root)
    pack_terms(0.0, mean, root, math.sqrt(kappa / (kappa + 1.0)), terms)
    constant = (
        math.lgamma(0.5 * (nu + 1.0))
        - math.lgamma(0.5 * (nu - d + 1.0))
        - 0.5 * d * math.log(math.pi * (kappa + 1.0) / kappa)
        - log_diagonal(scatter)
    )
    return constant, 0.5 * (nu + 1.0)


@allocating_helper
def _sort_by_item(rows: Rows, labels: Labels, items: int) -> tuple[Singles, Integers, Integers]:
    """Blocks in which each item's rows start a block: the blocks, first blocks and sizes."""
    d = rows.blocks.shape[1]
    sizes, first = np.zeros(items, np.int64), np.zeros(items + 1, np.int64)
    for i in range(rows.n):
        sizes[labels[i]] += 1
    cursor = np.empty(items, np.uint64)
    for b in range(items):
        first[b + 1] = first[b] + (sizes[b] + WIDTH - 1) // WIDTH
        cursor[b] = first[b] * WIDTH
    blocks = aligned(first[items] * d * WIDTH, np.float32).reshape((first[items], d, WIDTH))
    width = np.uint64(WIDTH)
    for i in range(rows.n):
        source, target = np.uint64(i), cursor[labels[i]]
        cursor[labels[i]] = target + np.uint64(1)
        for j in range(d):
            value = rows.blocks[source // width, j, source % width]
            blocks[target // width, j, target % width] = value
    return blocks, first, sizes


@helper
def _sum_logs(
    blocks: Singles, n: int, terms: Singles, work: Singles, partial: Singles, sums: Floats
) -> None:
    """sums[h] ← Σ log(1 - score) over the first n rows. `work` starts with the lanes' numbers."""
    groups = len(terms)
    scores, centred = work[WIDTH:], work[(groups + 2) * WIDTH :]
    for h in range(groups):
        sums[h] = 0.0
    for b in range(len(blocks)):
        score_block(blocks[b], terms, scores, centred)
        real = count_below(fill(0.0), load(work, 0), n - b * WIDTH)
        for h in range(groups):
            store(partial, h, load(partial, h) + real * log1p(0.0 - load(scores, h)))
        if (b + 1) % _BLOCKS_A_SUM == 0 or b + 1 == len(blocks):
            for h in range(groups):
                sums[h] += total(load(partial, h))
                store(partial, h, fill(0.0))


@kernel
def item_log_likelihoods(
    rows: Rows, labels: Labels, prior: GroupPrior, totals: Floats, own: Array, without: Floats
) -> Singles:
    """log p(y_b | Y_{h∖b}) for each item b and group h, less the item's best.

    `totals` (H, ·) are the groups' moments, `own` (G,) each item's group or -1 if it is empty, and
    `without` (G, ·) its group's moments with the item left out. An empty group does not exist.
    """
    d = rows.blocks.shape[1]
    terms = np.empty((len(totals), terms_size(d)), np.float32)
    constant, power, sums = np.empty(len(totals)), np.empty(len(totals)), np.empty(len(totals))
    slot, groups = np.full(len(totals), -1), 0
    for h in range(len(totals)):
        if totals[h, 0] > 0.0:
            constant[groups], power[groups] = _predictive(prior, d, totals[h], terms[groups])
            slot[h] = groups
            groups += 1
    work = aligned((groups + 2 + d) * WIDTH, np.float32)
    for lane in range(WIDTH):
        work[lane] = lane
    partial, saved = aligned(groups * WIDTH, np.float32), np.empty(terms_size(d), np.float32)
    blocks, first, sizes = _sort_by_item(rows, labels, len(own))
    result = np.full((len(own), len(totals)), -np.inf, np.float32)
    for b in range(len(own)):
        if own[b] < 0:
            continue
        home = slot[own[b]]
        for i in range(len(saved)):
            saved[i] = terms[home, i]
        saved_constant, saved_power = constant[home], power[home]
        constant[home], power[home] = _predictive(prior, d, without[b], terms[home])
        _sum_logs(blocks[first[b] : first[b + 1]], sizes[b], terms[:groups], work, partial, sums)
        best = -math.inf
        for s in range(groups):
            sums[s] = sizes[b] * constant[s] - power[s] * sums[s]
            best = max(best, sums[s])
        for h in range(len(totals)):
            if slot[h] >= 0:
                result[b, h] = sums[slot[h]] - best
        for i in range(len(saved)):
            terms[home, i] = saved[i]
        constant[home], power[home] = saved_constant, saved_power
    return result
