"""Valleys: the test of one population, along the line between two groups of Gaussians.

The rows near the groups' border are projected on Fisher's discriminant, and smoothed. Projecting,
smoothing with a Gaussian and keeping to a convex window all leave one population s-concave, so a
shortfall speaks for two. The line has the first group's mean at 0 and the second's at 1.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.density.gaussians import Separations
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.accumulation import column_sum
from dibc_mpi.kernels.blocks import aligned
from dibc_mpi.kernels.concavity import TAIL_DEGREES, as_whole_counts, depths
from dibc_mpi.kernels.jit import helper, kernel, summing_helper
from dibc_mpi.kernels.linalg import cholesky, solve_lower, solve_transposed, triangle
from dibc_mpi.kernels.sets import Counted, Sets, weighted_sums
from dibc_mpi.kernels.simd.lanes import (
    WIDTH,
    count_lanes,
    fill,
    first_lane,
    lanes_below,
    load,
    store,
)
from dibc_mpi.kernels.sorting import SortedRows

_WINDOW = 1.75  # in separation, over d. Along a curve, the next Gaussian is at √3
WINDOW_SHARE = 0.5  # of the mean size of a group's Gaussians: its side's fewest rows
_LUMP_FREE_COLUMNS = 2  # up to this many, no lump is smoothed
_LUMP_SMOOTHING = 1.5  # a kernel's variance over a micro-cluster's, over log(d / 2)
_LEAST_BANDWIDTH = 0.1  # of the distance between the two sides' means
_WIDEST_BANDWIDTH = 0.1  # of a column's span, as a histogram of ten bars has
_LUMP_DEPTH = 0.25  # nats that one population may fall short by, along a single column
_CORNER_DEPTH = 0.8  # likewise at a curve's corner, times the effective dimension


# The histogram reaches beyond the two means, so that a kernel at either has rows on both sides.
BINS, BIN_WIDTH = 96, 1 / 40
FIRST_EDGE = (1 - BINS * BIN_WIDTH) / 2
POINTS = 21  # at which the projected density is given: every second edge from 0 to 1
_NEGLIGIBLE = 20.0  # nats
_TALLIES = 4  # taken in turn, since adding to one bin twice in a row is slow
_MANY = 512  # rows, for which the tallies repay adding them up


class Projections(NamedTuple):
    lines: Floats  # (tests, 1 + d): the intercept and slopes
    bandwidths: Floats
    least_depths: Floats


class Priors(NamedTuple):
    """That of test v is the covariance typical[draw[v]], with its columns scaled by widths[v]."""

    typical: Floats
    draw: Integers
    widths: Floats
    strength: float  # in rows


def window_radius(d: int) -> float:
    """In separation. A population may curve away from a line, but not in one column."""
    return _WINDOW * d if d > 1 else math.inf


class Projector:
    """Lines between sets of the Gaussians that have these moments, and are of these draws."""

    def __init__(self, moments: Floats, draw: Integers, micro: MicroClusters) -> None:
        self._moments, self._draw, self._micro = moments, draw, micro
        self._within = np.array([micro.covariance(moments[draw == t]) for t in np.unique(draw)])
        self._swelling = micro.swelling(moments).reshape(-1, 1)
        self._scales = np.ascontiguousarray(np.minimum(micro.scales(moments), 1))

    def project(self, sides: Sets) -> Projections:
        """Between the sets 2 v and 2 v + 1."""
        moments, micro = self._moments, self._micro
        # Two compact groups are told apart on their own scale, and not on a micro-cluster's.
        scales = self._of_sides(self._scales, sides).max(axis=1)
        # A broad population is cut into micro-clusters like any other, and they are as much wider.
        swelling = np.maximum(self._of_sides(self._swelling, sides).min(axis=1)[:, 0], 1)
        draw = self._draw[sides.members[sides.first[:-1:2]]]
        priors = Priors(self._within, draw, np.sqrt(scales), micro.strength)
        lines, dimensions, along_line = discriminants(moments, sides, priors, micro.informative)
        slopes = lines[:, 1:]
        bandwidths = _bandwidths(slopes, swelling, scales, micro, along_line)
        return Projections(lines, bandwidths, _least_depths(slopes**2 * micro.variance, dimensions))

    def _of_sides(self, values: Floats, sides: Sets) -> Floats:
        """(tests, 2, ·): the means over each side's rows."""
        rows = self._moments[sides.members, 0]
        sums, totals = weighted_sums(values, sides, rows), np.add.reduceat(rows, sides.first[:-1])
        return (sums / totals[:, None]).reshape(-1, 2, values.shape[1])


def _least_depths(of_columns: Floats, dimensions: Floats) -> Floats:
    """One population can show a valley in two ways, and a border must be deeper than either.

    A single column may have a lump from its zeros or its transform. That fades as more columns
    share the variance along the line, `of_columns`. And a curve's corner projects to a valley,
    which fades as the sides fill more dimensions. Nothing curves in one column.
    """
    shares = of_columns / np.maximum(of_columns.sum(axis=1, keepdims=True), 1e-300)
    of_lump = _LUMP_DEPTH * (shares**2).sum(axis=1)
    if of_columns.shape[1] == 1:
        return of_lump
    return np.maximum(of_lump, _CORNER_DEPTH / dimensions)


def _bandwidths(
    slopes: Floats, swelling: Floats, scales: Floats, micro: MicroClusters, along_line: Floats
) -> Floats:
    """Wide enough to hide the seams between micro-clusters, and a lump in any one column.

    Lumps come from a column's zeros or its transform, and more columns offer more of them. But
    noisy columns also widen the micro-clusters, so a column's own range bounds its smoothing.
    """
    for_columns = math.log(max(len(micro.span) / _LUMP_FREE_COLUMNS, 1))
    against_lumps = np.minimum(
        _LUMP_SMOOTHING * for_columns * micro.variance * scales,
        (_WIDEST_BANDWIDTH * micro.span) ** 2,
    )
    # Columns that repeat each other cancel along the line, and so do their lumps.
    uncancelled = along_line / np.maximum((slopes**2 * micro.variance).sum(axis=1), 1e-300)
    of_one_column = (slopes**2 * against_lumps).max(axis=1) * uncancelled
    variance = np.maximum((swelling - 1) * along_line, of_one_column)
    return np.maximum(np.sqrt(variance), _LEAST_BANDWIDTH)


def valley_depths(
    projections: Projections, histograms: Floats, rows: Floats, strictness: Floats
) -> Floats:
    """(2, tests): as in `depths`.

    `rows` are those of both groups whole. The more kernels of this size they could fill, the more
    places chance has to leave a gap, so the margin grows as in Dümbgen and Spokoiny (2001),
    "Multiscale testing of qualitative hypotheses".
    """
    counts, excess = (
        smoothed_counts(histograms[:, k].copy(), projections.bandwidths) for k in (0, 1)
    )
    place, s = np.linspace(0, 1, POINTS), 1 / (TAIL_DEGREES + 1)
    places = rows / np.maximum(counts.max(axis=1), 1)
    margins = np.sqrt(2 * np.log(math.e + places))
    counts, volumes = as_whole_counts(counts, excess)
    return depths(counts, place, volumes, s, projections.least_depths, margins, strictness)


@summing_helper
def _dot(x: Floats, y: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i]
    return total


@kernel
def closest_pairs(apart: Separations, peak: Floats, sides: Sets) -> tuple[Integers, Floats]:
    """For the sets 2 v and 2 v + 1: their two closest Gaussians, and their border's log density.

    That adds up, over the pairs across it, the density midway between the two were they alike.
    """
    closest = np.empty((len(sides.first) // 2, 2), np.int64)
    log_density = np.empty(len(closest))
    for v in range(len(closest)):
        least, top, total = math.inf, -math.inf, 0.0
        for g in sides.members[sides.first[2 * v] : sides.first[2 * v + 1]]:
            for h in sides.members[sides.first[2 * v + 1] : sides.first[2 * v + 2]]:
                separation = np.float64(apart.values[apart.start[g] + h])
                if not separation >= least:
                    least, closest[v, 0], closest[v, 1] = separation, g, h
                midway = 0.5 * (peak[g] + peak[h] - separation**2)
                if midway > top:
                    top, total = midway, 1.0 + total * math.exp(top - midway)
                elif midway > top - _NEGLIGIBLE:
                    total += math.exp(midway - top)
        log_density[v] = top + math.log(total)
    return closest, log_density


@kernel
def windows(
    apart: Separations,
    size: Floats,
    sides: Sets,
    closest: Integers,
    radius: float,
    least_share: float,
) -> Sets:
    """The same sets, cut down to the Gaussians within `radius` of both of the closest two.

    A side takes in the next nearest until it has `least_share` of the mean size of its Gaussians,
    or a few strays could join two groups.
    """
    first, members = np.zeros(len(sides.first), np.int64), np.empty(len(sides.members), np.int64)
    distance, count = np.empty(len(size)), 0
    for s in range(len(first) - 1):
        side = sides.members[sides.first[s] : sides.first[s + 1]]
        a, b, total = apart.start[closest[s // 2, 0]], apart.start[closest[s // 2, 1]], 0.0
        for g in side:
            distance[g], total = max(apart.values[a + g], apart.values[b + g]), total + size[g]
        distance[closest[s // 2, s % 2]], reach, taken = 0.0, radius, 0.0
        while not taken or (reach < math.inf and taken < least_share * total / len(side)):
            beyond = math.inf
            for g in side:
                if 0.0 <= distance[g] <= reach:
                    members[count], distance[g] = g, -1.0
                    count, taken = count + 1, taken + size[g]
                elif 0.0 <= distance[g] < beyond:
                    beyond = distance[g]
            reach = beyond
        first[s + 1] = count
    return Sets(first, members[:count])


@kernel
def discriminants(
    moments: Floats, sides: Sets, priors: Priors, counts: Array
) -> tuple[Floats, Floats, Floats]:
    """For the sets 2 v and 2 v + 1: Fisher's intercept and slopes, the effective dimension, and the
    typical variance along the line.

    Each side's covariance is shrunk to the prior's, and that is added to their sum. The dimension
    is (tr S)² / tr S², for the scatter S of the rounder side in units of the prior's variances: 1
    for a curve, even at a corner, and d for a ball. Only a column that `counts` adds to it.
    """
    d, count, strength = len(counts), len(sides.first) // 2, priors.strength
    lines, dimensions, along = np.empty((count, 1 + d)), np.empty(count), np.empty(count)
    totals, covariance = np.empty((2, moments.shape[1])), np.empty((d, d))
    first, second, per_unit = np.empty(d), np.empty(d), np.empty(d)
    for v in range(count):
        for s in range(2 * v, 2 * v + 2):
            _add_up(moments, sides.members[sides.first[s] : sides.first[s + 1]], totals[s % 2])
        n, m, slopes = totals[0, 0], totals[1, 0], lines[v, 1:]
        one, other = 1.0 / (n + strength), 1.0 / (m + strength)
        of_prior, width = 1.0 + strength * (one + other), priors.widths[v]
        typical = priors.typical[priors.draw[v]]
        our_trace, their_trace, our_squares, their_squares = 0.0, 0.0, 1e-300, 1e-300
        for i in range(d):
            first[i], second[i] = column_sum(totals[0], i) / n, column_sum(totals[1], i) / m
            slopes[i], per_unit[i] = (
                second[i] - first[i],
                counts[i] / (typical[i, i] * width[i] ** 2),
            )
            ours, theirs = totals[0, triangle(i + 1) + 1 :], totals[1, triangle(i + 1) + 1 :]
            our_sum, their_sum, a, b = n * first[i], m * second[i], 0.0, 0.0
            for j in range(i + 1):
                a, b = ours[j] - our_sum * first[j], theirs[j] - their_sum * second[j]
                prior = typical[i, j] * width[i] * width[j]
                covariance[i, j] = a * one + b * other + of_prior * prior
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
        lines[v, 0], along[v] = -_dot(slopes, first), 0.0
        for i in range(d):
            along[v] += slopes[i] * _dot(typical[i], slopes)
        dimensions[v] = max(our_trace**2 / our_squares, their_trace**2 / their_squares, 1.0)
    return lines, dimensions, along


@helper
def _add_up(moments: Floats, members: Integers, total: Floats) -> None:
    for p in range(len(total)):
        total[p] = 0.0
    for g in members:
        own = moments[g]
        for p in range(len(own)):
            total[p] += own[p]


@kernel
def smoothed_counts(histograms: Floats, bandwidths: Floats) -> Floats:
    """Gaussian kernel estimates at the POINTS, scaled so that their variance equals their mean."""
    step = round(1 / (POINTS - 1) / BIN_WIDTH)
    reach = (BINS + step * (POINTS - 1)) // 2
    bell, counts = np.empty(2 * reach), np.zeros((len(histograms), POINTS))
    for v in range(len(histograms)):
        if not _dot(histograms[v], histograms[v]):  # as the excess is, where nothing was thinned
            continue
        for b in range(reach):
            height = math.sqrt(2.0) * math.exp(-0.5 * ((b + 0.5) * BIN_WIDTH / bandwidths[v]) ** 2)
            bell[reach + b] = bell[reach - 1 - b] = height
        for point in range(POINTS):
            counts[v, point] = _dot(histograms[v], bell[step * (POINTS - 1 - point) :])
    return counts


@kernel
def histograms(rows: SortedRows, counted: Counted, lines: Floats, strides: Integers) -> Integers:
    """(tests, 2, BINS): the rows that each counts along its line, and what thinning adds to their
    variance. A row of the sample of level k stands for strides[k] rows.
    """
    in_bins, places = np.empty(lines.shape, np.float32), aligned(WIDTH, np.float32)
    for v in range(len(lines)):
        for j in range(lines.shape[1]):
            slope = (lines[v, j] - (0.0 if j else FIRST_EDGE)) / BIN_WIDTH
            in_bins[v, j] = min(max(slope, -1e30), 1e30)  # two sides may have the same mean
    counts, tally = np.zeros((len(lines), 2, BINS), np.int64), np.zeros(_TALLIES * BINS, np.int64)
    _count_on_lines(rows, counted, strides, in_bins, places, tally, counts)
    return counts


@helper
def _count_on_lines(
    rows: SortedRows,
    counted: Counted,
    strides: Integers,
    lines: Singles,
    places: Singles,
    tally: Integers,
    counts: Integers,
) -> None:
    for at in range(len(counted.test)):
        g, line, own = counted.gaussian[at], lines[counted.test[at]], counts[counted.test[at]]
        level = max(counted.level[at], rows.least_level[g])
        size, weight = rows.sizes[level, g], strides[level]
        for start in range(0, size, WIDTH):
            block, place = rows.blocks[rows.first[g] + start // WIDTH], fill(line[0])
            for j in range(len(block)):
                place += load(block, j) * line[np.uint64(1 + j)]
            store(places, 0, place)
            inside = lanes_below(place, BINS) & ~lanes_below(place, 0.0)
            if size - start < WIDTH:
                inside &= (1 << (size - start)) - 1
            if size >= _MANY and count_lanes(inside) == WIDTH:
                for lane in range(WIDTH):
                    tally[np.uint64(lane % _TALLIES * BINS + np.int32(places[lane]))] += 1
                continue
            while inside:
                column = np.uint32(places[np.uint64(first_lane(inside))])
                own[0, column] += weight
                if weight > 1:
                    own[1, column] += weight * (weight - 1)
                inside &= inside - 1
        for first in range(0, len(tally) if size >= _MANY else 0, BINS):
            for k in range(BINS):
                own[0, k] += tally[first + k] * weight
                own[1, k] += tally[first + k] * weight * (weight - 1)
                tally[first + k] = 0
