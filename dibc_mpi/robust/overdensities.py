"""Overdensities: the test of one population, across shells around a compact group of Gaussians.

A star cluster has no valley around it, and on a line it is lost among all the field stars that
project onto it. But from its centre outwards the density falls and then levels off, which no
s-concave density does.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.overdensities import Shells, counts_within
from dibc_mpi.kernels.sets import Counted, Sets, counted_by, weighted_sums
from dibc_mpi.kernels.sorting import SortedRows
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.depths import depths
from dibc_mpi.robust.edges import Placement, shares_inside
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.micro_clusters import MicroClusters
from dibc_mpi.robust.thinning import NO_THINNING, as_whole_counts

_LOG_CONCAVE = 1e-6  # the limit of s-concavity as s goes to 0


def cores(moments: Floats, gaussians: Gaussians, sets: Sets, micro: MicroClusters) -> Gaussians:
    """A Gaussian for each set. Parts count by their density, so that a rim cannot swell it."""
    peak = gaussians.peak[sets.members]
    highest = np.repeat(np.maximum.reduceat(peak, sets.first[:-1]), np.diff(sets.first))
    return Gaussians.from_moments(weighted_sums(moments, sets, np.exp(peak - highest)), micro)


def is_nested(inner: Gaussians, others: Gaussians, densest: Integers) -> Array:
    """Whether each of `inner` is much narrower than the `densest` of the others at its mean."""
    narrower = others.log_width[densest] - inner.log_width > math.log(thresholds.SHELL_STEP)
    return narrower & (densest >= 0)


def nested_sides(of_sides: Gaussians, gaussians: Gaussians, sides: Sets) -> Integers:
    """Of each pair of sets the one with the narrower core, if that lies within the other and is
    much denser.
    """
    widths = of_sides.log_width.reshape(-1, 2)
    side = 2 * np.arange(len(widths)) + widths.argmin(axis=1)
    # Most are ruled out by their widths alone.
    widest = np.maximum.reduceat(gaussians.log_width[sides.members], sides.first[:-1])
    side = side[widest[side ^ 1] - of_sides.log_width[side] > math.log(thresholds.SHELL_STEP)]
    inner = of_sides[side]
    densest = gaussians.densest(sides, side ^ 1, inner.mean, np.full(len(side), -1))
    # A thin arm of a shape is narrower than its body, but no denser.
    denser = inner.peak - gaussians.peak[densest] > math.log(thresholds.SHELL_STEP)
    return side[is_nested(inner, gaussians, densest) & denser]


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
    counts: Floats, d: int, placement: Placement | None = None, strictness: float = 0.0
) -> Floats:
    """(2, tests): as in `depths`. To stand, the rows' growth must also pick up.

    That may take more of the surroundings than are counted yet, so the first row leaves it out.
    """
    if not len(counts):
        return np.empty((2, 0))
    counts = counts * _shells_in_use(counts)[:, None]
    found = density_depths(counts, d, placement, thresholds.SEARCH_MARGIN, strictness)
    stands = found[1] > 0
    picks_up = growth_depths(counts[stands], d, thresholds.PICK_UP_MARGIN, strictness)[1]
    found[1, stands] = np.minimum(found[1, stands], picks_up)
    return found


def density_depths(
    counts: Floats, d: int, placement: Placement | None, margin: float, strictness: float
) -> Floats:
    """As in `depths`, for the density in the first shells. Given their `placement`, it must also
    fall short in the part of them that lies within the range of the data.
    """
    whole, share = as_whole_counts(counts[:, 0], counts[:, 1])
    radius, volume = (each[: counts.shape[2]] for each in shell_shapes(d))
    bounds = 1 / (thresholds.TAIL_DEGREES + d), thresholds.LEAST_CONTRAST / d, margin, strictness
    found = depths(whole, radius, volume * share, *bounds)
    if placement and (passes := found[0] > 0).any():
        inside = shares_inside(placement.inner[passes], placement.extent, _edges(d)[: len(radius)])
        corrected = depths(whole[passes], radius, volume * share[passes] * inside, *bounds)
        found[:, passes] = np.minimum(found[:, passes], corrected)
    return found


def _shells_in_use(counts: Floats) -> Array:
    """A further one is used while those before it are too empty to show anything."""
    used, before = np.ones(counts[:, 0].shape, bool), slice(thresholds.SHELLS - 1, -1)
    so_far = as_whole_counts(counts[:, 0], counts[:, 1])[0][:, before].cumsum(axis=1)
    used[:, thresholds.SHELLS :] = so_far < (2 * thresholds.SEARCH_MARGIN) ** 2
    return used


def growth_depths(counts: Floats, d: int, margin: float, strictness: float) -> Floats:
    """As in `depths`, for the test that log N(r) is concave in log r, with N the rows within r.

    Shells also fall short where they leave a thin or bounded population. But there N grows as a
    power of r, or ever more slowly. Only beyond a compact group does its growth pick up again.
    """
    within, share = as_whole_counts(*counts.cumsum(axis=2).swapaxes(0, 1))
    place = np.log(_edges(d)[: counts.shape[2]])
    return depths(within, place, share, _LOG_CONCAVE, 0.0, margin, strictness)


def placed(inner: Gaussians, micro: MicroClusters) -> Placement | None:
    return None if micro.extent is None else Placement(inner, micro.extent)
