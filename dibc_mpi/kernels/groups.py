"""The groups of Algorithm 1, for the items of one draw."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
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
def pool_exactly(items: Floats, group: Array, unit: float, sums: Integers) -> None:
    """Add each item to its group's sums, (2, ·): whole parts, and fractions times `unit`."""
    for b in range(len(items)):
        if group[b] >= 0:
            item, wholes, fractions = items[b], sums[group[b], 0], sums[group[b], 1]
            for p in range(len(item)):
                whole = np.rint(item[p])
                wholes[p] += np.int64(whole)
                fractions[p] += np.int64((item[p] - whole) * unit)


@kernel
def draw_groups(
    sizes: Floats,
    item_class: Array,
    group: Array,
    group_sizes: Floats,
    barred: Floats,
    alpha0: float,
    met: Array,
    log_likelihood: Singles,
    uniforms: Floats,
) -> Array:
    """Draw every item's group from P(z_b = h | z_∖b) p(y_b | Y_{h∖b}), all given the old `group`.

    log_likelihood[b, c] is for the group met[b, c]. The first factor is, but for a constant,
    Γ(N_{h∖b} + n_b + α0) / Γ(N_{h∖b} + α0). It lies between (N_h ± max n_b + α0)^n_b, and those
    bounds rule most groups out without evaluating it.
    """
    largest, most = 0.0, met.shape[1]
    for n in sizes:
        largest = max(largest, n)
    ceiling, floor = np.empty(len(group_sizes)), np.empty(len(group_sizes))
    for h, size in enumerate(group_sizes):
        ceiling[h] = math.log(size + largest + alpha0)
        floor[h] = math.log(max(size - largest, 0.0) + alpha0)
    drawn, value = np.empty(len(group), np.int16), np.empty(most)
    for b in range(len(sizes)):
        home, n, row = group[b], sizes[b], item_class[b] + 1
        drawn[b], cut, best, total = home, -math.inf, -math.inf, 0.0
        if home < 0:
            continue
        for c in range(most):
            value[c] = log_likelihood[b, c] - barred[row, met[b, c]]
            cut = max(cut, value[c] + n * floor[met[b, c]] - _NEGLIGIBLE)
        for c in range(most):
            if value[c] + n * ceiling[met[b, c]] > cut:
                rest = group_sizes[met[b, c]] - (n if met[b, c] == home else 0.0) + alpha0
                value[c] += math.lgamma(rest + n) - math.lgamma(rest)
                best = max(best, value[c])
            else:
                value[c] = -math.inf
        for c in range(most):
            value[c] = math.exp(value[c] - best) if value[c] > -math.inf else 0.0
            total += value[c]
        left = uniforms[b] * total
        for c in range(most):
            if left >= 0.0 and value[c]:
                drawn[b] = met[b, c]
            left -= value[c]
    return drawn
