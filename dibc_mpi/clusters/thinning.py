"""Large groups are counted from a sample of their rows, so that a test's cost does not grow with N.

A sample is every k-th of the random subsets, so the number of ranks cannot change it.
"""

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.growth import lies_within
from dibc_mpi.kernels.sets import Sets

AMPLE_ROWS = 16_000  # of one Gaussian or cluster: more would show no other valley
_COUNTED_ROWS = 8000  # of a side, at least
_HARMLESS_SHARE = 0.001  # of the density at the centre of some shells


def strides_for(subsets: int) -> Integers:
    """That of each level. Each divides the next, so that the samples nest, and `subsets`."""
    strides = [1]
    for stride in range(2, subsets + 1):
        if subsets % stride == 0 and stride % strides[-1] == 0:
            strides.append(stride)
    return np.array(strides)


def level_of_subset(index: int, draw: int, strides: Integers) -> int:
    """The thinnest sample that has it. Draws take different subsets."""
    return int(np.count_nonzero((index + draw) % strides == 0)) - 1


def least_levels(gaussians: Gaussians, strides: Integers) -> Integers:
    """For each Gaussian, that of the largest sample which any test counts. As in shells, one that
    surrounds a compact Gaussian keeps its rows.
    """
    widest, each = gaussians.size / AMPLE_ROWS, np.arange(len(gaussians.size))
    if len(large := np.flatnonzero(levels_for(widest, strides))):
        for centre in gaussians.mean[lies_within(gaussians, gaussians, each)]:
            log_density = gaussians.log_densities(large, centre)
            harmless = _HARMLESS_SHARE * np.exp(np.minimum(log_density.max() - log_density, 100))
            widest[large] = np.minimum(widest[large], harmless)
    return levels_for(widest, strides)


def levels_in_windows(sides: Sets, closest: Integers, size: Floats, strides: Integers) -> Integers:
    """The closest two Gaussians have the border, and are thinned least."""
    is_closest = sides.members == np.repeat(closest.ravel(), np.diff(sides.first))
    return levels_for(np.where(is_closest, 1, _widest_strides(sides, size)), strides)


def levels_in_shells(
    sides: Sets, centres: Floats, gaussians: Gaussians, strides: Integers
) -> Integers:
    """For pairs of an inner and an outer set. The few rows of the inner shells decide the test, so
    only a Gaussian of the outer set with next to no share of its density at the centre is thinned.
    """
    if len(strides) == 1 or not len(centres):
        return np.zeros(len(sides.members), np.int64)
    members = np.diff(sides.first)
    side = np.repeat(np.arange(len(members)), members)
    log_density = gaussians.log_densities(sides.members, centres[side // 2])
    below = np.maximum.reduceat(log_density, sides.first[:-1])[side] - log_density
    harmless = _HARMLESS_SHARE * np.exp(np.minimum(below, 100)) * (side % 2)
    return levels_for(np.minimum(harmless, _widest_strides(sides, gaussians.size)), strides)


def _widest_strides(sides: Sets, size: Floats) -> Floats:
    """A side's Gaussians share _COUNTED_ROWS equally."""
    members = np.diff(sides.first)
    return size[sides.members] * np.repeat(members, members) / _COUNTED_ROWS


def levels_for(widest: Floats, strides: Integers) -> Integers:
    """Those of the thinnest samples whose strides are no wider."""
    return np.searchsorted(strides, np.maximum(widest, 1), "right") - 1
