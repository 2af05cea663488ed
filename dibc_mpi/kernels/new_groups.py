"""New groups for the items that no group describes.

The divergence KL(item ‖ group) is linear in the item's moments, apart from the item's own volume.
So each group is a column of coefficients, and an item meets all groups in one vectorised pass.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.jit import helper, inlined, kernel
from dibc_mpi.kernels.linalg import cholesky, gram, invert_lower, triangle
from dibc_mpi.kernels.moments import column_sum, product_sum


class Grouping(NamedTuple):
    items: Floats  # (B, ·) moments
    item_class: Array
    group: Array
    seeds: Floats  # (H, ·): the moments of the item that each group starts from, if it has one
    seed_class: Array


class Misfit(NamedTuple):
    typical: Floats  # (d,) variances
    moving: float  # the divergence beyond which an item looks for a better group
    founding: float  # and that beyond which it founds one


class _Item(NamedTuple):
    """One item's Gaussian, and room to work in."""

    moments: Floats  # per row
    factor: Floats  # of the covariance
    root: Floats


class _Queue(NamedTuple):
    taken: int  # the groups' places from here on are free
    divergence: Floats  # of each item from its group
    cost: Floats  # room for one item's divergence from each group


@inlined
def _describe(items: Floats, b: int, typical: Floats, item: _Item) -> float:
    """Returns log √|Σ|. A few rows' worth of the typical variance keeps a tiny item regular."""
    n, d = items[b, 0], len(typical)
    own = n / (n + d + 2.0)
    for p in range(items.shape[1]):
        item.moments[p] = items[b, p] / n
    for i in range(d):
        for j in range(i + 1):
            product = column_sum(item.moments, i) * column_sum(item.moments, j)
            covariance = own * (product_sum(item.moments, i, j) - product)
            covariance += (1.0 - own) * typical[i] if i == j else 0.0
            item.factor[i, j], item.moments[triangle(i + 1) + j + 1] = (
                covariance,
                covariance + product,
            )
    cholesky(item.factor)
    log_volume = 0.0
    for i in range(d):
        log_volume += math.log(item.factor[i, i])
    return log_volume


@helper
def _open_group(item: _Item, log_volume: float, coefficients: Floats, h: int) -> None:
    """Column h ← the coefficients of log √|Σ| + ((y - μ)ᵀ Σ⁻¹ (y - μ) - d) / 2."""
    d, precision = len(item.root), item.factor
    invert_lower(item.factor, item.root)
    gram(item.root, precision)
    coefficients[0, h] = log_volume - 0.5 * d
    for i in range(d):
        pull = 0.0
        for j in range(d):
            pull += precision[max(i, j), min(i, j)] * column_sum(item.moments, j)
        coefficients[0, h] += 0.5 * pull * column_sum(item.moments, i)
        coefficients[triangle(i + 1), h] = -pull
        for j in range(i + 1):
            coefficients[triangle(i + 1) + j + 1, h] = precision[i, j] * (1.0 if j < i else 0.5)


@kernel
def place_items(
    grouping: Grouping, misfit: Misfit, coefficients: Floats, item: _Item, queue: _Queue
) -> None:
    items, item_class, group, seeds, seed_class = grouping
    used, divergence, cost = queue
    for b in range(len(items)):
        if items[b, 0] == 0.0:
            continue
        log_volume = _describe(items, b, misfit.typical, item)
        divergence[b] = -log_volume
        for p in range(len(coefficients)):
            divergence[b] += coefficients[p, group[b]] * item.moments[p]
        if divergence[b] <= misfit.moving:
            continue
        for h in range(used):
            may_join = seeds[h, 0] > 0.0 and (item_class[b] < 0 or item_class[b] == seed_class[h])
            cost[h] = -log_volume if may_join else math.inf
        for p in range(len(coefficients)):
            moment = item.moments[p]
            for h in range(used):
                cost[h] += coefficients[p, h] * moment
        for h in range(used):
            if cost[h] < divergence[b]:
                divergence[b], group[b] = cost[h], h
        if divergence[b] > misfit.founding and used < len(seeds):
            for p in range(items.shape[1]):
                seeds[used, p] = items[b, p]
            seed_class[used], group[b], divergence[b] = item_class[b], used, 0.0
            _open_group(item, log_volume, coefficients, used)
            used += 1


def _new_item(d: int) -> _Item:
    return _Item(np.empty((d + 1) * (d + 2) // 2), np.empty((d, d)), np.empty((d, d)))


@kernel
def open_groups(seeds: Floats, typical: Floats, item: _Item, coefficients: Floats) -> None:
    for h in range(len(seeds)):
        if seeds[h, 0] > 0.0:
            _open_group(item, _describe(seeds, h, typical, item), coefficients, h)


def coefficients_of(seeds: Floats, typical: Floats) -> Floats:
    """A column for each seed's group."""
    coefficients = np.zeros(seeds.shape[::-1])
    open_groups(seeds, typical, _new_item(len(typical)), coefficients)
    return coefficients


def move_misfits(grouping: Grouping, misfit: Misfit, coefficients: Floats) -> Floats:
    """Move each item that its group fits poorly, in turn. Returns their divergences after that.

    It goes to the group that describes it best, or, if none does and there is room, founds one.
    Places beyond those of the `coefficients` are free. `group` and the seeds change in place.
    """
    taken, places = coefficients.shape[1], len(grouping.seeds)
    if taken < places:
        coefficients = np.pad(coefficients, ((0, 0), (0, places - taken)))
    queue = _Queue(taken, np.zeros(len(grouping.items)), np.empty(places))
    place_items(grouping, misfit, coefficients, _new_item(len(misfit.typical)), queue)
    return queue.divergence
