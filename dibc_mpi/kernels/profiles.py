"""Profiles: the density of two sets of Gaussians along the line that best separates them.

The line is scaled so that the first set's mean is at 0 and the second's at 1.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.jit import allocating_helper, helper, inlined, kernel
from dibc_mpi.kernels.linalg import cholesky, solve_lower, solve_transposed
from dibc_mpi.kernels.moments import column_sum, product_sum
from dibc_mpi.kernels.simd.lanes import WIDTH

POINTS = 21  # at which a profile is given, from 0 to 1
BINS, FIRST_EDGE, BIN_WIDTH = 96, -0.7, 0.025  # of the rows' histogram on the line


@allocating_helper
def _side_totals(moments: Floats, side: Array) -> Floats:
    totals = np.zeros((2, moments.shape[1]))
    for g in range(len(side)):
        if side[g]:
            own, total = moments[g], totals[side[g] - 1]
            for p in range(len(own)):
                total[p] += own[p]
    return totals


@inlined
def _scatter(moments: Floats, i: int, j: int) -> float:
    return product_sum(moments, i, j) - column_sum(moments, i) * column_sum(moments, j) / moments[0]


@kernel
def fisher_line(
    moments: Floats, side: Array, prior: Floats, strength: float, blur: Floats
) -> Floats:
    """(1 + d,): the intercept and slopes of the line between the Gaussians of side 1 and side 2.

    Each side's covariance gets `strength` rows of the `prior` variances, and then the `blur`.
    """
    d, totals = len(prior), _side_totals(moments, side)
    scatter, line, means = np.zeros((d, d)), np.empty(1 + d), np.empty((2, d))
    for s in range(2):
        n = totals[s, 0]
        for i in range(d):
            means[s, i] = column_sum(totals[s], i) / n
            for j in range(i + 1):
                scatter[i, j] += _scatter(totals[s], i, j) / (n + strength)
            scatter[i, i] += strength * prior[i] / (n + strength) + blur[i]
    slopes = line[1:]
    for i in range(d):
        slopes[i] = means[1, i] - means[0, i]
    cholesky(scatter)
    solve_lower(scatter, slopes)
    solve_transposed(scatter, slopes)
    length, line[0] = 1e-300, 0.0
    for i in range(d):
        length += slopes[i] * (means[1, i] - means[0, i])
    for i in range(d):
        slopes[i] /= length
        line[0] -= slopes[i] * means[0, i]
    return line


@kernel
def effective_dimension(moments: Floats, side: Array, unit: Floats) -> float:
    """(tr S)² / tr S², for the scatter S within the two sides: 1 for a thread, and d for a ball."""
    totals, trace, squares = _side_totals(moments, side), 0.0, 1e-300
    for i in range(len(unit)):
        for j in range(i + 1):
            scatter = _scatter(totals[0], i, j) + _scatter(totals[1], i, j)
            trace += scatter / unit[i] if i == j else 0.0
            squares += scatter**2 / (unit[i] * unit[j]) * (1.0 if i == j else 2.0)
    return max(trace**2 / squares, 1.0)


@helper
def _add_bell(rows: float, centre: float, variance: float, profile: Floats) -> None:
    height = rows / math.sqrt(2.0 * math.pi * variance)
    for point in range(POINTS):
        distance = (point / (POINTS - 1) - centre) ** 2 / variance
        if distance < 60.0:
            profile[point] += height * math.exp(-0.5 * distance)


@kernel
def fitted_profile(moments: Floats, side: Array, line: Floats, blur: float) -> Floats:
    """Rows per unit of the line, if each Gaussian were exactly one. `blur` is a variance."""
    profile, slopes = np.zeros(POINTS), line[1:]
    for g in range(len(side)):
        if side[g]:
            first, second = 0.0, 0.0
            for i in range(len(slopes)):
                first += slopes[i] * column_sum(moments[g], i)
                mixed = 0.0
                for j in range(i):
                    mixed += slopes[j] * product_sum(moments[g], i, j)
                second += slopes[i] * (2.0 * mixed + slopes[i] * product_sum(moments[g], i, i))
            n = moments[g, 0]
            variance = max(second / n - (first / n) ** 2, 0.0) + blur
            _add_bell(n, line[0] + first / n, variance, profile)
    return profile


@kernel
def counted_profile(counts: Floats, blur: float) -> Floats:
    """The same from the rows' histogram."""
    profile = np.zeros(POINTS)
    for b in range(BINS):
        _add_bell(counts[b], FIRST_EDGE + (b + 0.5) * BIN_WIDTH, blur, profile)
    return profile


@kernel
def depth(profile: Floats, window: float, denser: float, tail: float, margin: float) -> float:
    """How far the middle half of a profile falls below what one population allows, in nats.

    Between two points, one population's density f is at least the chord of f^-tail: that admits
    every log-concave shape, and Student's tails. The higher end counts as higher only as far as
    its side is `denser`, the first side's density over the second's, unless that is 0. Counts in a
    `window` are Poisson, so `margin` standard errors come off the chord and go on the profile.
    """
    first, last = max(profile[0], 1e-9), max(profile[-1], 1e-9)
    if denser > 0.0:
        first, last = min(first, last * max(denser, 1.0)), min(last, first * max(1 / denser, 1.0))
    deepest = -math.inf
    for point in range(POINTS // 4, POINTS - POINTS // 4):
        x = point / (POINTS - 1)
        chord = ((1.0 - x) * first**-tail + x * last**-tail) ** (-1.0 / tail)
        expected = max(math.sqrt(chord * window) - 0.5 * margin, 0.03)
        seen = math.sqrt(profile[point] * window) + 0.5 * margin
        deepest = max(deepest, 2.0 * math.log(expected / seen))
    return deepest


@kernel
def add_histograms(
    rows: Rows, labels: Labels, member: Array, lines: Floats, counts: Integers
) -> None:
    """counts[v] += the histogram on lines[v] of the rows whose Gaussian g has member[v, g]."""
    views, gaussians = member.shape
    d = rows.blocks.shape[1]
    seen_in, used = np.empty((gaussians, views), np.int64), np.zeros(gaussians, np.int64)
    for v in range(views):
        for g in range(gaussians):
            if member[v, g]:
                seen_in[g, used[g]] = v
                used[g] += 1
    row = np.empty(d)
    for i in range(rows.n):
        g = labels[i]
        for j in range(d if used[g] else 0):
            row[j] = rows.blocks[i // WIDTH, j, i % WIDTH]
        for k in range(used[g]):
            v = seen_in[g, k]
            x = lines[v, 0]
            for j in range(d):
                x += lines[v, 1 + j] * row[j]
            place = (x - FIRST_EDGE) / BIN_WIDTH
            if 0.0 <= place < BINS:
                counts[v, int(place)] += 1
