"""Valleys: the test of one population, along the line between two groups of Gaussians.

The rows near the groups' border are projected on Fisher's discriminant, and smoothed. Projecting,
smoothing with a Gaussian and keeping to a convex window all leave one population s-concave, so a
shortfall speaks for two.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.concavity import shortfalls
from dibc_mpi.kernels.sets import Sets
from dibc_mpi.kernels.valleys import POINTS, discriminants, smoothed_counts
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.micro_clusters import MicroClusters
from dibc_mpi.robust.thinning import as_whole_counts


class Projections(NamedTuple):
    lines: Floats  # (views, 1 + d): the intercept and slopes
    bandwidths: Floats
    dimensions: Floats  # the effective ones: 1 for a curve, and d for a ball


def window_radius(d: int) -> float:
    """In separation. A population may curve away from a line, but not in one column."""
    return thresholds.WINDOW * d if d > 1 else math.inf


def project(
    moments: Floats, sides: Sets, swelling: Floats, micro: MicroClusters, within: Floats
) -> Projections:
    """Between the sets 2 v and 2 v + 1. `within` is the covariance of a typical micro-cluster."""
    lines, dimensions = discriminants(moments, sides, within, micro.strength)
    # A broad population is cut into micro-clusters like any other, and they are as much wider.
    rows, starts = moments[sides.members, 0], sides.first[:-1]
    of_sides = np.add.reduceat(rows * swelling[sides.members], starts) / np.add.reduceat(
        rows, starts
    )
    narrower = np.maximum(of_sides.reshape(-1, 2).min(axis=1), 1)
    return Projections(lines, _bandwidths(lines[:, 1:], narrower, micro, within), dimensions)


def _bandwidths(slopes: Floats, swelling: Floats, micro: MicroClusters, within: Floats) -> Floats:
    """Wide enough to hide the seams between micro-clusters, and a lump in any one column.

    Lumps come from a column's zeros or its transform, and more columns offer more of them. But
    noisy columns also widen the micro-clusters, so a column's own range bounds its smoothing.
    """
    along_line = np.einsum("vj,vj->v", np.einsum("vi,ij->vj", slopes, within), slopes)
    for_columns = math.log(max(len(within) / thresholds.FREE_COLUMNS, 1))
    against_lumps = np.minimum(
        thresholds.LUMP_SMOOTHING * for_columns * micro.variance,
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
    """(2, views): each shortfall less the least that counts, and then also less chance.

    `rows` are those of both groups whole. The more kernels of this size they could fill, the more
    places chance has to leave a gap, so the margin grows as in Dümbgen and Spokoiny (2001),
    "Multiscale testing of qualitative hypotheses".
    """
    counts, excess = (
        smoothed_counts(histograms[:, k].copy(), projections.bandwidths) for k in (0, 1)
    )
    place, s = np.linspace(0, 1, POINTS), 1 / (thresholds.TAIL_DEGREES + 1)
    places = rows / np.maximum(counts.max(axis=1), 1)
    margins = thresholds.VALLEY_MARGIN * np.sqrt(2 * np.log(math.e + places))
    margins = np.maximum(margins + strictness, 0)
    counts, volumes = as_whole_counts(counts, excess)
    # A curve must show more, since a corner projects to a valley.
    least = thresholds.LEAST_DEPTH * (1 + thresholds.CURVE_ALLOWANCE / projections.dimensions)
    depths = np.tile(shortfalls(counts, place, volumes, s, 0 * margins) - least, (2, 1))
    seen = depths[0] > 0  # the others pass with any margin
    depths[1, seen] = shortfalls(counts[seen], place, volumes[seen], s, margins[seen]) - least[seen]
    return depths
