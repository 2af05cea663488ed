"""Algorithm 1's products of t densities: the likelihood of each item's rows under each group."""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels, Singles
from dibc_mpi.kernels.accumulation import column_sum, product_sum
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.distances import pack_terms, score_block, terms_size
from dibc_mpi.kernels.jit import allocating_helper, helper, kernel
from dibc_mpi.kernels.linalg import cholesky, invert_lower, log_diagonal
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
    blocks: Singles,
    n: int,
    terms: Singles,
    each: Integers,
    work: Singles,
    partial: Singles,
    sums: Floats,
) -> None:
    """sums[h] ← Σ log(1 - score) over the first n rows. `work` starts with the lanes' numbers."""
    groups = len(each)
    scores, centred = work[WIDTH:], work[(groups + 2) * WIDTH :]
    for h in range(groups):
        sums[h] = 0.0
    for b in range(len(blocks)):
        score_block(blocks[b], terms, each, scores, fill(0.0), centred, 0.0)
        real = count_below(fill(0.0), load(work, 0), n - b * WIDTH)
        for h in range(groups):
            store(partial, h, load(partial, h) + real * log1p(0.0 - load(scores, h)))
        if (b + 1) % _BLOCKS_A_SUM == 0 or b + 1 == len(blocks):
            for h in range(groups):
                sums[h] += total(load(partial, h))
                store(partial, h, fill(0.0))


class _Groups(NamedTuple):
    """Each group's t density."""

    terms: Singles
    constant: Floats
    power: Floats


@allocating_helper
def _new_groups(count: int, d: int) -> _Groups:
    return _Groups(np.zeros((count, terms_size(d)), np.float32), np.zeros(count), np.zeros(count))


class Items(NamedTuple):
    """One subset's, in one draw."""

    labels: Labels  # each row's item
    own: Array  # (G,): each item's group, or -1 if it is empty
    without: Floats  # (G, ·): its group's moments with the item left out


@kernel
def item_log_likelihoods(rows: Rows, items: Items, prior: GroupPrior, totals: Floats) -> Singles:
    """(G, H): log p(y_b | Y_{h∖b}) less the item's best, or -∞ if the item or the group is empty.

    `totals` (H, ·) are the groups' moments.
    """
    d, live = rows.blocks.shape[1], np.flatnonzero(totals[:, 0])
    count = len(live) + 1  # the last is the item's own group, without it
    groups, each = _new_groups(count, d), np.arange(count)
    for s, h in enumerate(live):
        groups.constant[s], groups.power[s] = _predictive(prior, d, totals[h], groups.terms[s])
    work, partial = aligned((count + 2 + d) * WIDTH, np.float32), aligned(count * WIDTH, np.float32)
    for lane in range(WIDTH):
        work[lane] = lane
    blocks, first, sizes = _sort_by_item(rows, items.labels, len(items.own))
    sums, result = np.empty(count), np.full((len(sizes), len(totals)), -math.inf, np.float32)
    for b in range(len(sizes)):
        if items.own[b] < 0:
            continue
        without = _predictive(prior, d, items.without[b], groups.terms[-1])
        groups.constant[-1], groups.power[-1] = without
        _sum_logs(
            blocks[first[b] : first[b + 1]], sizes[b], groups.terms, each, work, partial, sums
        )
        best = -math.inf
        for s, h in enumerate(live):
            its = count - 1 if h == items.own[b] else s
            sums[s] = sizes[b] * groups.constant[its] - groups.power[its] * sums[its]
            best = max(best, sums[s])
        for s, h in enumerate(live):
            result[b, h] = sums[s] - best
    return result
