"""Groups for the items that the reference of Algorithm 1 does not describe.

The divergence KL(item ‖ group) is linear in the item's moments, apart from the item's own volume.
So each group is a column of coefficients, and an item meets all groups in one vectorised pass.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.accumulation import column_sum, product_sum
from dibc_mpi.kernels.jit import allocating_helper, as_int, helper, inlined, kernel
from dibc_mpi.kernels.linalg import cholesky, gram, invert_lower, triangle
from dibc_mpi.model.moments import dimension, variances
from dibc_mpi.model.scaling import VARIANCE_FLOOR
from dibc_mpi.paper.groups import Seeds

_FOUNDING_DISTANCE = 2.5  # standard deviations to the nearest group; less splits a large class


class Misfit(NamedTuple):
    typical: Floats  # (d,) variances
    moving: float  # the divergence beyond which an item looks for a better group
    founding: float  # and that beyond which it founds one


class References(NamedTuple):
    """One draw's groups, ready to be compared with items."""

    seeds: Seeds
    bounds: Misfit
    coefficients: Floats

    @classmethod
    def of(cls, seeds: Seeds) -> "References":
        """The bounds are divergences. Two like Gaussians at a distance D have D² / 2."""
        poor = dimension(seeds.moments) / 2  # one standard deviation in every column
        typical = _typical_variance(seeds.moments[seeds.moments[:, 0] > 0])
        bounds = Misfit(typical, poor, poor + _FOUNDING_DISTANCE**2 / 2)
        return cls(seeds, bounds, coefficients_of(seeds.moments, typical))

    def joined_by(self, new: Seeds) -> "References":
        seeds = Seeds(*map(np.concatenate, zip(self.seeds, new, strict=True)))
        more = coefficients_of(new.moments, self.bounds.typical)
        return References(seeds, self.bounds, np.hstack([self.coefficients, more]))

    def move(self, items: Floats, item_class: Array, group: Array) -> Floats:
        """Changes the `group` of those that fit poorly, and returns every item's divergence."""
        own = Seeds(items, item_class)
        return move_misfits(own, group, self.seeds, self.coefficients, self.bounds)

    def new_seeds(self, items: Floats, item_class: Array, capacity: int) -> Seeds:
        """The largest of these misfits found groups, unless one just founded describes them."""
        order = np.argsort(-items[:, 0], kind="stable")
        room = min(capacity - len(self.seeds.moments), len(items))
        new = Seeds(np.empty((room, items.shape[1])), np.empty(room, np.int16))
        used = found_groups(Seeds(items[order], item_class[order]), self.bounds, new)
        return Seeds(new.moments[:used], new.known_class[:used])


def _typical_variance(moments: Floats) -> Floats:
    """Each column's variance within the sets that hold most rows: a weighted geometric mean."""
    variance = variances(moments)
    logs = np.log(np.maximum(variance, VARIANCE_FLOOR))
    return np.exp(np.average(logs, axis=0, weights=moments[:, 0]))


class _Item(NamedTuple):
    """One item's Gaussian, and room to work in."""

    moments: Floats  # per row
    factor: Floats  # of the covariance
    root: Floats


@allocating_helper
def _new_item(size: int, d: int) -> _Item:
    return _Item(np.empty(size), np.empty((d, d)), np.empty((d, d)))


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


@helper
def _compare(
    item: _Item, log_volume: float, known: int, seeds: Seeds, coefficients: Floats, cost: Floats
) -> None:
    """cost ← the item's divergence from each of the first groups, or ∞ if it may not join one."""
    for h in range(len(cost)):
        may_join = seeds.moments[h, 0] > 0.0 and (known < 0 or known == seeds.known_class[h])
        cost[h] = -log_volume if may_join else math.inf
    for p in range(len(coefficients)):
        moment = item.moments[p]
        for h in range(len(cost)):
            cost[h] += coefficients[p, h] * moment


@kernel
def coefficients_of(seeds: Floats, typical: Floats) -> Floats:
    """A column for each seed's group."""
    item = _new_item(seeds.shape[1], len(typical))
    coefficients = np.zeros((seeds.shape[1], len(seeds)))
    for h in range(len(seeds)):
        if seeds[h, 0] > 0.0:
            _open_group(item, _describe(seeds, h, typical, item), coefficients, h)
    return coefficients


@kernel
def move_misfits(
    items: Seeds, group: Array, seeds: Seeds, coefficients: Floats, misfit: Misfit
) -> Floats:
    """Move each item that its `group` fits poorly to the best one. Returns their divergences."""
    item = _new_item(len(coefficients), len(misfit.typical))
    divergence, cost = np.zeros(len(group)), np.empty(len(seeds.moments))
    for b in range(len(group)):
        if items.moments[b, 0] == 0.0:
            continue
        log_volume = _describe(items.moments, b, misfit.typical, item)
        divergence[b] = -log_volume
        for p in range(len(coefficients)):
            divergence[b] += coefficients[p, group[b]] * item.moments[p]
        if divergence[b] <= misfit.moving:
            continue
        _compare(item, log_volume, items.known_class[b], seeds, coefficients, cost)
        for h in range(len(cost)):
            if cost[h] < divergence[b]:
                divergence[b], group[b] = cost[h], h
    return divergence


@kernel
def found_groups(items: Seeds, misfit: Misfit, seeds: Seeds) -> int:
    """Each item in turn becomes one of the `seeds`, unless an earlier seed describes it.

    No older group does. Returns how many there are, which is no more than `seeds` has room for.
    """
    room, size = seeds.moments.shape
    item, used = _new_item(size, len(misfit.typical)), 0
    coefficients, cost = np.zeros((size, room)), np.empty(room)
    for b in range(len(items.moments)):
        if used == room:
            break
        log_volume, known = _describe(items.moments, b, misfit.typical, item), items.known_class[b]
        _compare(item, log_volume, known, seeds, coefficients, cost[:used])
        is_described = False
        for h in range(used):
            is_described |= cost[h] <= misfit.founding
        if not is_described:
            for p in range(size):
                seeds.moments[used, p] = items.moments[b, p]
            seeds.known_class[used] = known
            _open_group(item, log_volume, coefficients, as_int(used))
            used += 1
    return used
