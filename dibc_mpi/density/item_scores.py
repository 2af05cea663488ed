"""Algorithm 1's likelihoods from each item's moments, with no pass over its rows.

A row's t density is constant - power · log(1 + q), and the mean of q is linear in the moments.
Putting that mean for each row's q gives a lower bound (Jensen). It is close once a group has many
more rows than columns, since q is then small.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.accumulation import column_sum, product_sum
from dibc_mpi.kernels.jit import as_int, helper, kernel
from dibc_mpi.kernels.linalg import cholesky, gram, invert_lower, log_diagonal, triangle
from dibc_mpi.paper.student import GroupPrior


@helper
def _predictive(
    prior: GroupPrior, moments: Floats, diagonal: bool, work: Floats, coefficients: Floats, h: int
) -> tuple[float, float]:
    """Column h ← the coefficients of Σ q in an item's moments. Returns the constant and power."""
    d, kappa, nu = len(prior.s0), 1.0 + moments[0], prior.nu0 + moments[0]
    mean, matrix, root = work[0], work[1 : 1 + d], work[1 + d :]
    for i in range(d):
        mean[i] = column_sum(moments, i) / kappa
        for j in range(i if diagonal else 0, i + 1):
            matrix[i, j] = product_sum(moments, i, j) - kappa * mean[i] * mean[j]
        matrix[i, i] = max(matrix[i, i], 0.0) + prior.s0[i]
    log_volume = 0.0
    if diagonal:
        for i in range(d):
            log_volume += 0.5 * math.log(matrix[i, i])
            matrix[i, i] = 1.0 / matrix[i, i]
    else:
        cholesky(matrix)
        log_volume = log_diagonal(matrix)
        invert_lower(matrix, root)
        gram(root, matrix)
    share, coefficients[0, h] = kappa / (kappa + 1.0), 0.0
    for i in range(d):
        pull = 0.0
        for j in range(i if diagonal else 0, i + 1 if diagonal else d):
            precision = share * matrix[max(i, j), min(i, j)]
            pull += precision * mean[j]
            if j <= i:
                coefficients[triangle(i + 1) + j + 1, h] = precision * (2.0 if j < i else 1.0)
        coefficients[triangle(i + 1), h] = -2.0 * pull
        coefficients[0, h] += pull * mean[i]
    gammas = math.lgamma(0.5 * (nu + 1.0)) - math.lgamma(0.5 * (nu - d + 1.0))
    return gammas - 0.5 * d * math.log(math.pi / share) - log_volume, 0.5 * (nu + 1.0)


@helper
def _choose(promise: Floats, home: int, chosen: Integers) -> int:
    """chosen ← the item's own group, and then the most promising. Returns how many there are."""
    chosen[0], count = home, 1
    for h in range(len(promise)):
        if h != home and promise[h] > -math.inf:
            place = count
            while place > 1 and promise[chosen[place - 1]] < promise[h]:
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place], count = h, min(count + 1, len(chosen) - 1)
    return count


@kernel
def likeliest_groups(
    items: Floats, own: Array, totals: Floats, prior: GroupPrior, places: Integers, most: int
) -> tuple[Array, Singles]:
    """The `most` likeliest groups of each item, its `own` first, and log p(y_b | Y_{h∖b}) less its
    best. Places that are left over have -∞.

    Only the moments at `places` are read. If those are not all, the groups are diagonal.
    """
    d, groups, diagonal = len(prior.s0), len(totals), len(places) < items.shape[1]
    work, without = np.empty((1 + 2 * d, d)), np.empty(items.shape[1])
    coefficients = np.zeros((items.shape[1], groups + 1))  # the last: its own group, without it
    constant, power, log_rows = np.zeros(groups + 1), np.zeros(groups + 1), np.empty(groups)
    for h in range(groups):
        log_rows[h] = math.log(totals[h, 0])
        if totals[h, 0] > 0.0:
            constant[h], power[h] = _predictive(prior, totals[h], diagonal, work, coefficients, h)
    q, a_row, promise = np.empty(groups + 1), np.empty(groups), np.empty(groups)
    chosen, met = np.empty(most + 1, np.int64), np.zeros((len(items), most), np.int16)
    likelihood = np.full((len(items), most), -math.inf, np.float32)
    for b in range(len(items)):
        home = as_int(own[b])
        if home < 0:
            continue
        for p in places:
            without[p] = totals[home, p] - items[b, p]
        constant[-1], power[-1] = _predictive(prior, without, diagonal, work, coefficients, groups)
        for h in range(len(q)):
            q[h] = 0.0
        for p in places:
            moment, row = items[b, p] / items[b, 0], coefficients[p]
            for h in range(len(q)):
                q[h] += row[h] * moment
        for h in range(groups):
            its = groups if h == home else h
            a_row[h] = constant[its] - power[its] * math.log(1.0 + max(q[its], 0.0))
            promise[h] = a_row[h] + log_rows[h]
        count, best = _choose(promise, home, chosen), -math.inf
        for h in chosen[:count]:
            best = max(best, a_row[h])
        for s in range(count):
            met[b, s], likelihood[b, s] = chosen[s], items[b, 0] * (a_row[chosen[s]] - best)
    return met, likelihood
