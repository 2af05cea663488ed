"""Profiles: the density of two sets of Gaussians along the line that best separates them.

The line is scaled so that the first set's mean is at 0 and the second's at 1.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.jit import allocating_helper, helper, kernel, summing_helper
from dibc_mpi.kernels.linalg import cholesky, solve_lower, solve_transposed, triangle
from dibc_mpi.kernels.moments import column_sum
from dibc_mpi.kernels.simd.lanes import WIDTH, fill, load, store

POINTS = 21  # at which a profile is given, from 0 to 1
BINS, FIRST_EDGE, BIN_WIDTH = 96, -0.7, 0.025  # of the rows' histogram on the line
_BINS_A_STEP, _BINS_BEFORE = 2, 28  # between two points, and before the first


@summing_helper
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@allocating_helper
def side_totals(moments: Floats, side: Array) -> Floats:
    """The moments of the Gaussians of side 1, and of side 2."""
    totals = np.zeros((2, moments.shape[1]))
    for g in range(len(side)):
        if side[g]:
            own, total = moments[g], totals[side[g] - 1]
            for p in range(len(own)):
                total[p] += own[p]
    return totals


@kernel
def fisher_line(
    totals: Floats, prior: Floats, strength: float, blur: Floats, line: Floats
) -> float:
    """line ← the intercept and slopes between two sides. Returns their effective dimension.

    Each side's covariance gets `strength` rows of the `prior` variances, and then the `blur`. The
    dimension is (tr S)² / tr S², for the scatter S within the sides in units of `prior`: 1 for a
    thread, and d for a ball.
    """
    d = len(prior)
    covariance, per_unit = np.empty((d, d)), np.empty(d)
    first, second, slopes = np.empty(d), np.empty(d), line[1:]
    n, m = totals[0, 0], totals[1, 0]
    one, other = 1.0 / (n + strength), 1.0 / (m + strength)
    trace, squares = 0.0, 1e-300
    for i in range(d):
        first[i], second[i] = column_sum(totals[0], i) / n, column_sum(totals[1], i) / m
        slopes[i], per_unit[i] = second[i] - first[i], 1.0 / prior[i]
        ours, theirs = totals[0, triangle(i + 1) + 1 :], totals[1, triangle(i + 1) + 1 :]
        row, our_sum, their_sum, scatter = covariance[i], n * first[i], m * second[i], 0.0
        for j in range(i + 1):
            a, b = ours[j] - our_sum * first[j], theirs[j] - their_sum * second[j]
            row[j], scatter = a * one + b * other, a + b
            squares += 2.0 * scatter * scatter * per_unit[i] * per_unit[j]
        trace += scatter * per_unit[i]
        squares -= (scatter * per_unit[i]) ** 2
        row[i] += strength * prior[i] * (one + other) + 2.0 * blur[i]
    cholesky(covariance)
    solve_lower(covariance, slopes)
    solve_transposed(covariance, slopes)
    length = _dot(slopes, second) - _dot(slopes, first) + 1e-300
    for i in range(d):
        slopes[i] /= length
    line[0] = -_dot(slopes, first)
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
    profile, slopes, square = np.zeros(POINTS), line[1:], np.zeros(moments.shape[1])
    for i in range(len(slopes)):  # the coefficients on the moments of Σ (slopes · y)²
        row = square[triangle(i + 1) + 1 :]
        for j in range(i):
            row[j] = 2.0 * slopes[i] * slopes[j]
        row[i] = slopes[i] * slopes[i]
    for g in range(len(side)):
        if side[g]:
            n, mean = moments[g, 0], 0.0
            for i in range(len(slopes)):
                mean += slopes[i] * column_sum(moments[g], i)
            mean /= n
            variance = max(_dot(square, moments[g]) / n - mean**2, 0.0) + blur
            _add_bell(n, line[0] + mean, variance, profile)
    return profile


@kernel
def counted_profile(counts: Floats, blur: float) -> Floats:
    """The same from the rows' histogram."""
    reach = _BINS_BEFORE + _BINS_A_STEP * (POINTS - 1)
    bell, profile = np.empty(2 * reach), np.empty(POINTS)
    for b in range(reach):
        height = math.exp(-0.5 * ((b + 0.5) * BIN_WIDTH) ** 2 / blur)
        bell[reach + b] = bell[reach - 1 - b] = height
    for point in range(POINTS):
        shifted = bell[_BINS_A_STEP * (POINTS - 1 - point) :]
        profile[point] = _dot(counts, shifted) / math.sqrt(2.0 * math.pi * blur)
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
    start, end, deepest = first**-tail, last**-tail, 0.0
    for point in range(POINTS // 4, POINTS - POINTS // 4):
        x = point / (POINTS - 1)
        chord = ((1.0 - x) * start + x * end) ** (-1.0 / tail)
        expected = max(math.sqrt(chord * window) - 0.5 * margin, 0.03)
        seen = math.sqrt(profile[point] * window) + 0.5 * margin
        deepest = max(deepest, expected / seen)
    return 2.0 * math.log(deepest)


@kernel
def add_histograms(
    rows: Rows, labels: Labels, member: Array, lines: Floats, counts: Integers
) -> None:
    """counts[v] += the histogram on lines[v] of the rows whose Gaussian g has member[v, g]."""
    views, gaussians = member.shape
    d = rows.blocks.shape[1]
    seen_in, used = np.empty((gaussians, views), np.int64), np.zeros(gaussians, np.int64)
    in_bins = np.empty((views, 1 + d), np.float32)
    for v in range(views):
        for j in range(1 + d):
            slope = (lines[v, j] - (0.0 if j else FIRST_EDGE)) / BIN_WIDTH
            in_bins[v, j] = min(max(slope, -1e30), 1e30)  # two sides may have the same mean
        for g in range(gaussians):
            seen_in[g, used[g]] = v
            used[g] += member[v, g]
    # Each Gaussian's rows wait in a block of its own, until it is full.
    blocks = aligned(gaussians * d * WIDTH, np.float32).reshape((gaussians, d, WIDTH))
    waiting, places = np.zeros(gaussians, np.uint64), aligned(WIDTH, np.float32)
    width = np.uint64(WIDTH)
    for i in range(rows.n):
        g, at = labels[i], np.uint64(i)
        if used[g]:
            lane = waiting[g]
            for j in range(d):
                blocks[g, j, lane] = rows.blocks[at // width, j, at % width]
            waiting[g] = (lane + np.uint64(1)) % width
            if not waiting[g]:
                _count_block(blocks[g], seen_in[g, : used[g]], in_bins, places, counts)
    for g in range(gaussians):
        if waiting[g]:
            _count_block(blocks[g], seen_in[g, : used[g]], in_bins, places[: waiting[g]], counts)


@helper
def _count_block(
    block: Array, views: Integers, in_bins: Array, places: Array, counts: Integers
) -> None:
    """Of the first len(places) rows. `places` has room for a whole block behind it."""
    for v in views:
        place = fill(in_bins[v, 0])
        for j in range(len(block)):
            place += load(block, j) * in_bins[v, np.uint64(1 + j)]
        store(places, 0, place)
        histogram = counts[v]
        for x in places:
            histogram[np.uint64(min(max(x, 0.0), BINS - 1))] += 0.0 <= x < BINS
