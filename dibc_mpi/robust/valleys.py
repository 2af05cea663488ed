"""Valleys: the test of one population, along the line between two groups of Gaussians.

The rows near the groups' border are projected on Fisher's discriminant, and smoothed. Projecting,
smoothing with a Gaussian and keeping to a convex window all leave one population s-concave, so a
shortfall speaks for two.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.sets import Sets, weighted_sums
from dibc_mpi.kernels.valleys import POINTS, discriminants, smoothed_counts
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.depths import depths
from dibc_mpi.robust.micro_clusters import MicroClusters
from dibc_mpi.robust.thinning import as_whole_counts


class Projections(NamedTuple):
    lines: Floats  # (tests, 1 + d): the intercept and slopes
    bandwidths: Floats
    least_depths: Floats


def window_radius(d: int) -> float:
    """In separation. A population may curve away from a line, but not in one column."""
    return thresholds.WINDOW * d if d > 1 else math.inf


class Projector:
    """Lines between sets of the Gaussians that have these moments."""

    def __init__(self, moments: Floats, micro: MicroClusters) -> None:
        self._moments, self._micro, self._within = moments, micro, micro.covariance(moments)
        self._swelling = micro.swelling(moments).reshape(-1, 1)
        self._scales = np.ascontiguousarray(np.minimum(micro.scales(moments), 1))

    def project(self, sides: Sets) -> Projections:
        """Between the sets 2 v and 2 v + 1."""
        moments, micro = self._moments, self._micro
        # Two compact groups are told apart on their own scale, and not on a micro-cluster's.
        scales = self._of_sides(self._scales, sides).max(axis=1)
        # A broad population is cut into micro-clusters like any other, and they are as much wider.
        swelling = np.maximum(self._of_sides(self._swelling, sides).min(axis=1)[:, 0], 1)
        lines, dimensions = discriminants(
            moments, sides, self._within, np.sqrt(scales), micro.strength
        )
        slopes = lines[:, 1:]
        bandwidths = _bandwidths(slopes, swelling, scales, micro, self._within)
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
    of_lump = thresholds.LUMP_DEPTH * (shares**2).sum(axis=1)
    if of_columns.shape[1] == 1:
        return of_lump
    return np.maximum(of_lump, thresholds.CORNER_DEPTH / dimensions)


def _bandwidths(
    slopes: Floats, swelling: Floats, scales: Floats, micro: MicroClusters, within: Floats
) -> Floats:
    """Wide enough to hide the seams between micro-clusters, and a lump in any one column.

    Lumps come from a column's zeros or its transform, and more columns offer more of them. But
    noisy columns also widen the micro-clusters, so a column's own range bounds its smoothing.
    """
    along_line = np.einsum("vj,vj->v", np.einsum("vi,ij->vj", slopes, within), slopes)
    for_columns = math.log(max(len(within) / thresholds.FREE_COLUMNS, 1))
    against_lumps = np.minimum(
        thresholds.LUMP_SMOOTHING * for_columns * micro.variance * scales,
        (thresholds.WIDEST_BANDWIDTH * micro.span) ** 2,
    )
    # Columns that repeat each other cancel along the line, and so do their lumps.
    uncancelled = along_line / np.maximum((slopes**2 * micro.variance).sum(axis=1), 1e-300)
    of_one_column = (slopes**2 * against_lumps).max(axis=1) * uncancelled
    variance = np.maximum((swelling - 1) * along_line, of_one_column)
    if micro.blur is not None:
        variance = np.maximum(variance, (slopes**2 * micro.blur).sum(axis=1))
    return np.maximum(np.sqrt(variance), thresholds.LEAST_BANDWIDTH)


def valley_depths(
    projections: Projections, histograms: Floats, rows: Floats, strictness: float
) -> Floats:
    """(2, tests): as in `depths`.

    `rows` are those of both groups whole. The more kernels of this size they could fill, the more
    places chance has to leave a gap, so the margin grows as in Dümbgen and Spokoiny (2001),
    "Multiscale testing of qualitative hypotheses".
    """
    counts, excess = (
        smoothed_counts(histograms[:, k].copy(), projections.bandwidths) for k in (0, 1)
    )
    place, s = np.linspace(0, 1, POINTS), 1 / (thresholds.TAIL_DEGREES + 1)
    places = rows / np.maximum(counts.max(axis=1), 1)
    margins = np.sqrt(2 * np.log(math.e + places))
    counts, volumes = as_whole_counts(counts, excess)
    return depths(counts, place, volumes, s, projections.least_depths, margins, strictness)
