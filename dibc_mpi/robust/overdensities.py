"""Overdensities: the test of one population, across shells around a compact group of Gaussians.

A star cluster has no valley around it, and on a line it is lost among all the field stars that
project onto it. But from its centre outwards the density falls and then levels off, which no
s-concave density does.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.concavity import shortfalls
from dibc_mpi.kernels.overdensities import Shells, counts_within
from dibc_mpi.kernels.sets import Counted, Sets, counted_by, weighted_sums
from dibc_mpi.kernels.sorting import SortedRows
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.edges import Placement, shares_inside
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.micro_clusters import MicroClusters
from dibc_mpi.robust.thinning import NO_THINNING, as_whole_counts


def cores(moments: Floats, gaussians: Gaussians, sets: Sets, micro: MicroClusters) -> Gaussians:
    """A Gaussian for each set. Parts count by their density, so that a rim cannot swell it."""
    peak = gaussians.peak[sets.members]
    highest = np.repeat(np.maximum.reduceat(peak, sets.first[:-1]), np.diff(sets.first))
    return Gaussians.from_moments(weighted_sums(moments, sets, np.exp(peak - highest)), micro)


def is_nested(inner: Gaussians, others: Gaussians, densest: Integers) -> Array:
    """Whether each of `inner` is much narrower than the `densest` of the others at its mean."""
    narrower = others.log_width[densest] - inner.log_width > math.log(thresholds.SHELL_STEP)
    return narrower & (densest >= 0)


def nested_sides(of_sides: Gaussians, gaussians: Gaussians, sides: Sets) -> tuple[Integers, Floats]:
    """Of each pair of sets the one with the narrower core, if that lies within the other; and how
    many times wider the Gaussian is that it lies in.
    """
    widths = of_sides.log_width.reshape(-1, 2)
    side = 2 * np.arange(len(widths)) + widths.argmin(axis=1)
    # Most are ruled out by their widths alone.
    widest = np.maximum.reduceat(gaussians.log_width[sides.members], sides.first[:-1])
    side = side[widest[side ^ 1] - of_sides.log_width[side] > math.log(thresholds.SHELL_STEP)]
    inner = of_sides[side]
    densest = gaussians.densest(sides, side ^ 1, inner.mean, np.full(len(side), -1))
    nested = is_nested(inner, gaussians, densest)
    return side[nested], np.exp(gaussians.log_width[densest] - inner.log_width)[nested]


def shells_around(inner: Gaussians, counted: Counted) -> Shells:
    """In each Gaussian's own metric."""
    arrays = inner.mean, inner.root, _edges(inner.mean.shape[1]) ** 2
    return Shells(counted, *(np.ascontiguousarray(each, np.float32) for each in arrays))


def shells_in_sets(inner: Gaussians, label: Integers) -> Shells:
    """Each counts the rows of one label."""
    return shells_around(inner, counted_by(np.arange(len(label)), label))


def shell_counts(rows: SortedRows, shells: Shells, strides: Integers = NO_THINNING) -> Integers:
    """(tests, 2, shells): the counts, and what thinning adds to their variance."""
    return np.diff(counts_within(rows, shells, strides), prepend=0)


def _edges(d: int) -> Floats:
    """The second is √d, which is about where a Gaussian's rows lie. Half as many again follow, ever
    farther apart, for a group so tight that the usual ones hold next to none of its surroundings.
    """
    steps = np.append(np.ones(thresholds.SHELLS), 1 + np.arange(thresholds.SHELLS // 2))
    return math.sqrt(d) * thresholds.SHELL_STEP ** (steps.cumsum() - 2)


def shell_shapes(d: int) -> tuple[Floats, Floats]:
    """Each shell's mean radius and volume, but for constants."""
    edges = _edges(d)
    inner = np.append(0, edges[:-1] / edges[1:])  # over the outer radius
    radius = edges * (1 - inner ** (d + 1)) / (1 - inner**d)
    return radius, np.exp(np.clip(d * np.log(edges / edges[len(edges) // 2]), -600, 600)) * (
        1 - inner**d
    )


def overdensity_depths(
    counts: Floats,
    d: int,
    margin: float,
    wider: Floats | float = 0.0,
    placement: Placement | None = None,
) -> Floats:
    """(2, views): each shortfall less the least that counts, and then also less chance.

    A further shell is used while those before it are too empty to show anything, and end within
    the surroundings, which are so many times `wider`. Given their `placement`, the shells must
    also fall short in the part of them that lies within the range of the data.
    """
    counts, share = as_whole_counts(counts[:, 0], counts[:, 1])
    is_within = _edges(d)[thresholds.SHELLS - 1 : -1] < np.reshape(wider, (-1, 1)) * math.sqrt(d)
    so_far = counts[:, thresholds.SHELLS - 1 : -1].cumsum(axis=1)
    counts[:, thresholds.SHELLS :] *= is_within & (so_far < (2 * thresholds.SEARCH_MARGIN) ** 2)
    depths = _depths(counts, share, d, margin)
    if placement and (passes := depths[0] > 0).any():
        inside = shares_inside(placement.inner[passes], placement.extent, _edges(d))
        corrected = _depths(counts[passes], share[passes] * inside, d, margin)
        depths[:, passes] = np.minimum(depths[:, passes], corrected)
    return depths


def _depths(counts: Floats, share: Floats, d: int, margin: float) -> Floats:
    """`share` is that of each shell's volume in which its rows were counted."""
    (radius, volume), s = shell_shapes(d), 1 / (thresholds.TAIL_DEGREES + d)
    margins = np.full(len(counts), margin)
    seen, sure = (shortfalls(counts, radius, volume * share, s, z) for z in (0 * margins, margins))
    return np.array([seen, sure]) - max(thresholds.LEAST_CONTRAST / d, thresholds.LEAST_DEPTH)


def placed(inner: Gaussians, micro: MicroClusters) -> Placement | None:
    return None if micro.extent is None else Placement(inner, micro.extent)
