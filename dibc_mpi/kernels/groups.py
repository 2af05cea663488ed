"""The master's part of Algorithm 1, on the B items of one draw."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.kernels.jit import kernel
from dibc_mpi.kernels.linalg import triangle

_NEGLIGIBLE = 20.0  # nats
_LOW_BITS = 2**12 - 1  # of a distance, given over to the group's number


@kernel
def nearest_groups(items: Floats, item_class: Array, group_means: Floats, barred: Floats) -> Array:
    """For each item the group whose mean is closest to its own; -1 if the item is empty.

    `group_means` is (d, H). barred[c + 1, h] is ∞ if an item of class c may not join h, else 0.
    """
    d, groups = group_means.shape
    nearest, distance = np.full(len(items), -1, np.int16), np.empty(groups)
    for b in range(len(items)):
        if items[b, 0] == 0.0:
            continue
        row = item_class[b] + 1
        for h in range(groups):
            distance[h] = barred[row, h]
        for j in range(d):
            mean = items[b, triangle(j + 1)] / items[b, 0]
            for h in range(groups):
                distance[h] += (mean - group_means[j, h]) ** 2
        # Non-negative floats order as their bits do, and LLVM vectorises an integer minimum.
        least = _LOW_BITS | np.float64(math.inf).view(np.int64)
        for h in range(groups):
            least = min(least, np.float64(distance[h]).view(np.int64) & ~_LOW_BITS | h)
        nearest[b] = least & _LOW_BITS
    return nearest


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
    barred: Floats,
    alpha0: float,
    log_likelihood: Singles,
    uniforms: Floats,
) -> Array:
    """Draw every item's group from P(z_b = h | z_∖b) p(y_b | Y_{h∖b}), all given the old `group`.

    The first factor is Γ(N_{h∖b} + n_b + α0) / Γ(N_{h∖b} + α0) but for a constant. It lies between
    (N_h ± max n_b + α0)^n_b, and those bounds rule most groups out without evaluating it.
    """
    groups = len(group_sizes)
    ceiling = np.log(group_sizes + (sizes.max() + alpha0))
    floor = np.log(np.maximum(group_sizes - sizes.max(), 0.0) + alpha0)
    drawn, contenders, value = group.copy(), np.empty(groups + 1, np.int64), np.empty(groups)
    for b in range(len(sizes)):
        home, n, row = group[b], sizes[b], item_class[b] + 1
        if home < 0:
            continue
        # A lower bound on the best group's value, from the item's own and from the likeliest.
        likeliest = home
        for h in range(groups):
            likeliest = h if log_likelihood[b, h] == 0.0 else likeliest
        cut = max(
            log_likelihood[b, home] + n * floor[home],
            log_likelihood[b, likeliest] + n * floor[likeliest] - barred[row, likeliest],
        )
        count = 0
        for h in range(groups):
            contenders[count] = h
            count += log_likelihood[b, h] + n * ceiling[h] - barred[row, h] > cut - _NEGLIGIBLE
        if count == 1:
            drawn[b] = contenders[0]
            continue
        best = -math.inf
        for c in range(count):
            h = contenders[c]
            rest = group_sizes[h] - (n if h == home else 0.0) + alpha0
            value[c] = log_likelihood[b, h] + math.lgamma(rest + n) - math.lgamma(rest)
            best = max(best, value[c])
        total = 0.0
        for c in range(count):
            value[c] = math.exp(value[c] - best)
            total += value[c]
        left = uniforms[b] * total
        for c in range(count):
            if left >= 0.0:
                drawn[b] = contenders[c]
            left -= value[c]
    return drawn
