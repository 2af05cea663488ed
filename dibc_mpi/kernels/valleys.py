"""Projections of two groups of Gaussians on the line that best separates them.

The line is scaled so that the first group's mean is at 0 and the second's at 1.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.blocks import aligned
from dibc_mpi.kernels.jit import helper, kernel, summing_helper
from dibc_mpi.kernels.linalg import cholesky, solve_lower, solve_transposed, triangle
from dibc_mpi.kernels.moments import column_sum
from dibc_mpi.kernels.simd.lanes import WIDTH, fill, load, store
from dibc_mpi.kernels.sorting import SortedRows, rows_in_block

# The histogram reaches beyond the two means, so that a kernel at either has rows on both sides.
BINS, BIN_WIDTH = 96, 1 / 40
FIRST_EDGE = (1 - BINS * BIN_WIDTH) / 2
POINTS = 21  # at which the projected density is given: every second edge from 0 to 1


@summing_helper
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def choose_sides(
    separation: Floats, size: Floats, groups: Array, radius: float, least_share: float
) -> tuple[Integers, Array]:
    """For each border: its two closest Gaussians, and `groups` cut down to a window around them.

    groups[v, g] is 1 or 2 for a Gaussian of either group, and else 0. The window has those within
    `radius` of both the closest. A side takes in the next nearest until it has `least_share` of the
    mean size of its group's Gaussians, or a few strays could join two groups.
    """
    count = len(size)
    closest, sides = np.empty((len(groups), 2), np.int64), np.zeros((len(groups), count), np.int8)
    for v in range(len(groups)):
        least, a, b, group = math.inf, 0, 0, groups[v]
        for g in range(count):
            for h in range(count if group[g] == 1 else 0):
                if group[h] == 2 and not separation[g, h] >= least:
                    least, a, b = separation[g, h], g, h
        closest[v, 0], closest[v, 1] = a, b
        for side in range(1, 3):
            total, members = 0.0, 0
            for g in range(count):
                if group[g] == side:
                    total, members = total + size[g], members + 1
            taken, nearest, least = 0.0, closest[v, side - 1], 0.0
            while least < math.inf and taken < least_share * total / members:
                sides[v, nearest], taken, least = side, taken + size[nearest], math.inf
                for g in range(count):
                    if group[g] == side and not sides[v, g]:
                        distance = max(separation[a, g], separation[b, g])
                        if distance <= radius:
                            sides[v, g], taken = side, taken + size[g]
                        elif distance < least:
                            nearest, least = g, distance
    return closest, sides


@kernel
def discriminants(
    moments: Floats, sides: Array, prior: Floats, strength: float
) -> tuple[Floats, Floats]:
    """For each line of `sides`: Fisher's intercept and slopes, and the effective dimension.

    Each side's covariance is shrunk to `prior` by `strength` rows, and `prior` is added to their
    sum. The dimension is (tr S)² / tr S², for the scatter S of the rounder side in units of the
    prior's variances: 1 for a curve, even at a corner, and d for a ball.
    """
    d = len(prior)
    lines, dimensions = np.empty((len(sides), 1 + d)), np.empty(len(sides))
    totals, covariance = np.empty((2, moments.shape[1])), np.empty((d, d))
    first, second, per_unit = np.empty(d), np.empty(d), np.empty(d)
    for v in range(len(sides)):
        _add_up(moments, sides[v], totals)
        n, m, slopes = totals[0, 0], totals[1, 0], lines[v, 1:]
        one, other = 1.0 / (n + strength), 1.0 / (m + strength)
        of_prior = 1.0 + strength * (one + other)
        our_trace, their_trace, our_squares, their_squares = 0.0, 0.0, 1e-300, 1e-300
        for i in range(d):
            first[i], second[i] = column_sum(totals[0], i) / n, column_sum(totals[1], i) / m
            slopes[i], per_unit[i] = second[i] - first[i], 1.0 / prior[i, i]
            ours, theirs = totals[0, triangle(i + 1) + 1 :], totals[1, triangle(i + 1) + 1 :]
            our_sum, their_sum, a, b = n * first[i], m * second[i], 0.0, 0.0
            for j in range(i + 1):
                a, b = ours[j] - our_sum * first[j], theirs[j] - their_sum * second[j]
                covariance[i, j] = a * one + b * other + of_prior * prior[i, j]
                weight = (2.0 if j < i else 1.0) * per_unit[i] * per_unit[j]
                our_squares += weight * a * a
                their_squares += weight * b * b
            our_trace += a * per_unit[i]
            their_trace += b * per_unit[i]
        cholesky(covariance)
        solve_lower(covariance, slopes)
        solve_transposed(covariance, slopes)
        length = _dot(slopes, second) - _dot(slopes, first) + 1e-300
        for i in range(d):
            slopes[i] /= length
        lines[v, 0] = -_dot(slopes, first)
        dimensions[v] = max(our_trace**2 / our_squares, their_trace**2 / their_squares, 1.0)
    return lines, dimensions


@helper
def _add_up(moments: Floats, side: Array, totals: Floats) -> None:
    """totals ← the moments of the Gaussians of side 1, and of side 2."""
    for p in range(moments.shape[1]):
        totals[0, p] = totals[1, p] = 0.0
    for g in range(len(side)):
        if side[g]:
            own, total = moments[g], totals[side[g] - 1]
            for p in range(len(own)):
                total[p] += own[p]


@kernel
def smoothed_counts(histograms: Floats, bandwidths: Floats) -> Floats:
    """Gaussian kernel estimates at the POINTS, scaled so that their variance equals their mean."""
    step = round(1 / (POINTS - 1) / BIN_WIDTH)
    reach = (BINS + step * (POINTS - 1)) // 2
    bell, counts = np.empty(2 * reach), np.empty((len(histograms), POINTS))
    for v in range(len(histograms)):
        for b in range(reach):
            height = math.sqrt(2.0) * math.exp(-0.5 * ((b + 0.5) * BIN_WIDTH / bandwidths[v]) ** 2)
            bell[reach + b] = bell[reach - 1 - b] = height
        for point in range(POINTS):
            counts[v, point] = _dot(histograms[v], bell[step * (POINTS - 1 - point) :])
    return counts


@kernel
def add_histograms(rows: SortedRows, member: Array, lines: Floats, counts: Integers) -> None:
    """counts[v] += the histogram on lines[v] of the rows whose Gaussian g has member[v, g]."""
    d = rows.blocks.shape[1]
    in_bins, places = np.empty(1 + d, np.float32), aligned(WIDTH, np.float32)
    for v in range(len(member)):
        for j in range(1 + d):
            slope = (lines[v, j] - (0.0 if j else FIRST_EDGE)) / BIN_WIDTH
            in_bins[j] = min(max(slope, -1e30), 1e30)  # two sides may have the same mean
        for g in range(member.shape[1]):
            if member[v, g]:
                _count_on_line(rows, g, in_bins, places, counts[v])


@helper
def _count_on_line(rows: SortedRows, g: int, line: Array, places: Array, counts: Integers) -> None:
    for b in range(rows.first[g], rows.first[g + 1]):
        block, place = rows.blocks[b], fill(line[0])
        for j in range(len(block)):
            place += load(block, j) * line[np.uint64(1 + j)]
        store(places, 0, place)
        for x in places[: rows_in_block(rows, g, b)]:
            if 0.0 <= x < BINS:
                counts[np.uint64(x)] += 1
