"""The master's part of Algorithm 1, on the B items of one draw."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.jit import helper, kernel
from dibc_mpi.kernels.linalg import cholesky, gram, invert_lower, log_diagonal
from dibc_mpi.kernels.moments import column_sum, product_sum

_NEGLIGIBLE = 40.0  # nats


@kernel
def nearest_groups(items: Floats, item_class: Array, group_means: Floats, allowed: Array) -> Array:
    """For each item the allowed group whose mean is closest to its own; -1 if it is empty.

    `group_means` is (d, H), and allowed[c + 1, h] says whether an item of class c may join h.
    """
    d, groups = group_means.shape
    nearest, distance = np.full(len(items), -1, np.int16), np.empty(groups)
    for b in range(len(items)):
        if items[b, 0] == 0.0:
            continue
        for h in range(groups):
            distance[h] = 0.0 if allowed[item_class[b] + 1, h] else math.inf
        for j in range(d):
            mean = column_sum(items[b], j) / items[b, 0]
            for h in range(groups):
                distance[h] += (mean - group_means[j, h]) ** 2
        least, closest = math.inf, -1
        for h in range(groups):
            closest = h if distance[h] < least else closest
            least = min(least, distance[h])
        nearest[b] = closest
    return nearest


@helper
def _describe(moments: Floats, typical: Floats, mean: Floats, covariance: Floats) -> None:
    """An item's Gaussian. A few rows' worth of the typical variance keeps a tiny one regular."""
    n, rows = moments[0], len(mean) + 2.0
    for i in range(len(mean)):
        mean[i] = column_sum(moments, i) / n
        for j in range(i + 1):
            covariance[i, j] = (product_sum(moments, i, j) - n * mean[i] * mean[j]) / (n + rows)
        covariance[i, i] += typical[i] * rows / (n + rows)


@helper
def _surprise(mean: Floats, covariance: Floats, centre: Floats, precision: Floats) -> float:
    """Half the mean squared Mahalanobis distance of an item's rows from a group."""
    total = 0.0
    for i in range(len(mean)):
        for j in range(i + 1):
            product = covariance[i, j] + (mean[i] - centre[i]) * (mean[j] - centre[j])
            total += precision[i, j] * product * (1.0 if j < i else 0.5)
    return total


@kernel
def found_groups(
    items: Floats,
    item_class: Array,
    group: Array,
    founders: Integers,
    typical: Floats,
    tolerance: float,
) -> None:
    """Let each item that no group describes found a group of its own; updates both in place.

    founders[h] is the item that group h starts from, or -1 for a free place. A group describes an
    item if the Kullback-Leibler divergence is within `tolerance`. The largest misfits go first.
    """
    d, room = len(typical), len(founders)
    centre, precision, log_volume = np.empty((room, d)), np.empty((room, d, d)), np.empty(room)
    mean, covariance, factor, root = (
        np.empty(d),
        np.empty((d, d)),
        np.empty((d, d)),
        np.empty((d, d)),
    )

    def spread_of(b: int) -> float:
        _describe(items[b], typical, mean, covariance)
        _describe(items[b], typical, mean, factor)
        cholesky(factor)
        return log_diagonal(factor)

    def open_group(h: int) -> None:
        log_volume[h] = spread_of(founders[h])
        invert_lower(factor, root)
        gram(root, precision[h])
        for j in range(d):
            centre[h, j] = mean[j]

    def cost(h: int) -> float:
        return _surprise(mean, covariance, centre[h], precision[h]) + log_volume[h] - 0.5 * d

    for h in range(room):
        if founders[h] >= 0:
            open_group(h)
    misfit_size = np.zeros(len(items))
    for b in range(len(items)):
        if items[b, 0] > 0.0 and (group[b] < 0 or -spread_of(b) + cost(group[b]) > tolerance):
            misfit_size[b] = items[b, 0]
    misfits = np.flatnonzero(misfit_size)
    for b in misfits[np.argsort(-misfit_size[misfits])]:
        own_volume, least, closest, vacant = spread_of(b), math.inf, -1, -1
        for h in range(room - 1, -1, -1):
            if founders[h] < 0:
                vacant = h
            elif item_class[b] < 0 or item_class[b] == item_class[founders[h]]:
                divergence = cost(h) - own_volume
                if divergence < least:
                    least, closest = divergence, h
        group[b] = closest
        if vacant >= 0 and least > tolerance:
            founders[vacant], group[b] = b, vacant
            open_group(vacant)


@kernel
def pool(items: Floats, group: Array, groups: int) -> Floats:
    """Each group's moments, summed in item order."""
    totals = np.zeros((groups, items.shape[1]))
    for b in range(len(items)):
        if group[b] >= 0:
            for p in range(items.shape[1]):
                totals[group[b], p] += items[b, p]
    return totals


@kernel
def draw_groups(
    sizes: Floats,
    item_class: Array,
    group: Array,
    group_sizes: Floats,
    allowed: Array,
    alpha0: float,
    weights: Singles,
    uniforms: Floats,
) -> Array:
    """Draw every item's group from P(z_b = h | z_∖b) p(y_b | Y_{h∖b}), all given the old `group`.

    `weights` holds the log likelihoods on entry and the probabilities on return. The first factor
    is Γ(N_{h∖b} + n_b + α0) / Γ(N_{h∖b} + α0) but for a constant. It is at most
    (N_h + max n_b + α0)^n_b, which rules most groups out without evaluating it.
    """
    groups = len(group_sizes)
    ceiling = np.log(group_sizes + (sizes.max() + alpha0))
    drawn, contenders, value = group.copy(), np.empty(groups, np.int64), np.empty(groups)
    for b in range(len(sizes)):
        home, n = group[b], sizes[b]
        if home < 0:
            continue
        best = weights[b, home] + n * math.log(group_sizes[home] - n + alpha0)
        count = 0
        for h in range(groups):
            contenders[count] = h
            likely = weights[b, h] + n * ceiling[h] > best - _NEGLIGIBLE
            count += (likely and allowed[item_class[b] + 1, h]) or h == home
        best = -math.inf
        for c in range(count):
            h = contenders[c]
            rest = group_sizes[h] - (n if h == home else 0.0) + alpha0
            value[c] = weights[b, h]
            if count > 1:
                value[c] += math.lgamma(rest + n) - math.lgamma(rest)
            best = max(best, value[c])
        total = 0.0
        for c in range(count):
            value[c] = math.exp(value[c] - best)
            total += value[c]
        for h in range(groups):
            weights[b, h] = 0.0
        left = uniforms[b] * total
        for c in range(count):
            weights[b, contenders[c]] = value[c] / total
            if left >= 0.0:
                drawn[b] = contenders[c]
            left -= value[c]
    return drawn
