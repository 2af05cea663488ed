"""Overdensities: the test of one population, across shells around a compact group of Gaussians.

A compact group has no valley around it, and on a line it is lost among all the other rows that
project onto it. But from its centre outwards the density falls and then levels off, which no
s-concave density does.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.concavity import TAIL_DEGREES, as_whole_counts, depths
from dibc_mpi.kernels.jit import as_int, helper, kernel
from dibc_mpi.kernels.linalg import is_diagonal
from dibc_mpi.kernels.sets import Counted, Sets, counted_by, weighted_sums
from dibc_mpi.kernels.simd.lanes import WIDTH, count_lanes, fill, lanes_below, load
from dibc_mpi.kernels.sorting import NO_THINNING, SortedRows

SHELLS = 8  # these reach eleven times as far as a Gaussian's own rows
_OWN_SHELLS = 4  # the first, which hold those rows
SHELL_MARGIN = 4.0  # standard errors. Less finds more overdensities, and more false ones
_SHELL_STEP = 1.5  # the ratio of their radii
_NARROWER = 1.5  # than its surroundings: what a core must be, to be tested
_DENSER = 1.5  # likewise
_PICK_UP_MARGIN = 1.5  # standard errors of the rows within a radius; it spares a curve's tips
_LEAST_CONTRAST = 1.15  # nats, times d. The pole of χ² in one column gives 0.7
_RAYS = 1024  # a half is then measured to within 3%
_LOG_CONCAVE = 1e-6  # the limit of s-concavity as s goes to 0


class Shells(NamedTuple):
    """A row y lies ‖roots[v] (y - centres[v])‖ from the centre of test v."""

    counted: Counted
    centres: Singles
    roots: Singles  # lower triangular, or diagonals
    limits: Singles  # the squares of the outer radii


class Placement(NamedTuple):
    """Where the shells of some tests lie."""

    inner: Gaussians  # the centre and the metric of each
    extent: Floats  # (2, d): each column's least and greatest value


def cores(moments: Floats, gaussians: Gaussians, sets: Sets, micro: MicroClusters) -> Gaussians:
    """A Gaussian for each set. Parts count by their density, so that a rim cannot swell it."""
    peak = gaussians.peak[sets.members]
    highest = np.repeat(np.maximum.reduceat(peak, sets.first[:-1]), np.diff(sets.first))
    return Gaussians.from_moments(weighted_sums(moments, sets, np.exp(peak - highest)), micro)


def is_nested(inner: Gaussians, others: Gaussians, densest: Integers) -> Array:
    """Whether each of `inner` is much narrower than the `densest` of the others at its mean."""
    narrower = others.log_width[densest] - inner.log_width > math.log(_NARROWER)
    return narrower & (densest >= 0)


def nested_sides(of_sides: Gaussians, gaussians: Gaussians, sides: Sets) -> Integers:
    """Of each pair of sets the one with the narrower core, if that lies within the other and is
    much denser.
    """
    widths = of_sides.log_width.reshape(-1, 2)
    side = 2 * np.arange(len(widths)) + widths.argmin(axis=1)
    # Most are ruled out by their widths alone.
    widest = np.maximum.reduceat(gaussians.log_width[sides.members], sides.first[:-1])
    side = side[widest[side ^ 1] - of_sides.log_width[side] > math.log(_NARROWER)]
    inner = of_sides[side]
    densest = gaussians.densest(sides, side ^ 1, inner.mean, np.full(len(side), -1))
    # A thin arm of a shape is narrower than its body, but no denser.
    denser = inner.peak - gaussians.peak[densest] > math.log(_DENSER)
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
    steps = np.append(np.ones(SHELLS), 1 + np.arange(SHELLS // 2))
    return math.sqrt(d) * _SHELL_STEP ** (steps.cumsum() - 2)


def shell_shapes(d: int) -> tuple[Floats, Floats]:
    """Each shell's mean radius and volume, but for constants."""
    edges = _edges(d)
    inner = np.append(0, edges[:-1] / edges[1:])  # over the outer radius
    radius = edges * (1 - inner ** (d + 1)) / (1 - inner**d)
    return radius, np.exp(np.clip(d * np.log(edges / edges[len(edges) // 2]), -600, 600)) * (
        1 - inner**d
    )


def overdensity_depths(
    counts: Floats, d: int, placement: Placement | None = None, strictness: Floats | float = 0.0
) -> Floats:
    """(2, tests): as in `depths`. To stand, the rows' growth must also pick up.

    That may take more of the surroundings than are counted yet, so the first row leaves it out.
    """
    if not len(counts):
        return np.empty((2, 0))
    counts, strictness = counts * _shells_in_use(counts)[:, None], np.full(len(counts), strictness)
    found = density_depths(counts, d, placement, SHELL_MARGIN, strictness)
    stands = found[1] > 0
    picks_up = growth_depths(counts[stands], d, _PICK_UP_MARGIN, strictness[stands])[1]
    found[1, stands] = np.minimum(found[1, stands], picks_up)
    return found


def density_depths(
    counts: Floats, d: int, placement: Placement | None, margin: float, strictness: Floats
) -> Floats:
    """As in `depths`, for the density in the first shells. Given their `placement`, it must also
    fall short in the part of them that lies within the range of the data.
    """
    whole, share = as_whole_counts(counts[:, 0], counts[:, 1])
    radius, volume = (each[: counts.shape[2]] for each in shell_shapes(d))
    bounds = 1 / (TAIL_DEGREES + d), _LEAST_CONTRAST / d, margin
    found = depths(whole, radius, volume * share, *bounds, strictness)
    if placement and (passes := found[0] > 0).any():
        inside = shares_inside(placement.inner[passes], placement.extent, _edges(d)[: len(radius)])
        volumes = volume * share[passes] * inside
        corrected = depths(whole[passes], radius, volumes, *bounds, strictness[passes])
        found[:, passes] = np.minimum(found[:, passes], corrected)
    return found


def _shells_in_use(counts: Floats) -> Array:
    """A further one is used while those around the group are too empty to show anything."""
    used, whole = np.ones(counts[:, 0].shape, bool), as_whole_counts(counts[:, 0], counts[:, 1])[0]
    around = whole[:, _OWN_SHELLS:-1].cumsum(axis=1)
    used[:, SHELLS:] = around[:, SHELLS - _OWN_SHELLS - 1 :] < (2 * SHELL_MARGIN) ** 2
    return used


def growth_depths(counts: Floats, d: int, margin: float, strictness: Floats) -> Floats:
    """As in `depths`, for the test that log N(r) is concave in log r, with N the rows within r.

    Shells also fall short where they leave a thin or bounded population. But there N grows as a
    power of r, or ever more slowly. Only beyond a compact group does its growth pick up again.
    """
    within, share = as_whole_counts(*counts.cumsum(axis=2).swapaxes(0, 1))
    place = np.log(_edges(d)[: counts.shape[2]])
    return depths(within, place, share, _LOG_CONCAVE, 0.0, margin, strictness)


def placed(inner: Gaussians, micro: MicroClusters) -> Placement | None:
    return None if micro.extent is None else Placement(inner, micro.extent)


def shares_inside(inner: Gaussians, extent: Floats, edges: Floats) -> Floats:
    """(tests, shells): of each shell's volume, by how far rays from its centre stay inside.

    This is Ripley's edge correction. Around a Gaussian at the edge of a flat field the density
    seems to fall and then level off. All that falls is the share of each shell inside the field.
    """
    d, within = len(extent.T), np.empty((len(inner.size), len(edges)))
    rays, volumes = _rays(d), edges**d
    below, above = np.maximum([inner.mean - extent[0], extent[1] - inner.mean], 1e-12)[..., None]
    for own, root, low, high in zip(within, inner.root, below, above, strict=True):
        if len(root) == 1:
            steps, low, high = rays, low * root.T, high * root.T
        else:
            steps = np.linalg.inv(root).astype(np.float32) @ rays
        # The share of the way to the nearest wall that each ray goes in one step.
        share = np.maximum(steps / high.astype("f4"), steps / -low.astype("f4")).max(axis=0)
        reach = np.maximum(share, 1 / edges[-1], dtype=float) ** -d
        own[:] = np.minimum(reach, volumes[:, None]).sum(axis=1) / _RAYS
    return np.maximum(np.diff(within, prepend=0) / np.diff(volumes, prepend=0), 1 / _RAYS)


@cache
def _rays(d: int) -> Singles:
    rays = np.random.default_rng(0).normal(size=(d, _RAYS // 2))
    return (np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)).astype(np.float32)


@kernel
def counts_within(rows: SortedRows, shells: Shells, strides: Integers) -> Integers:
    """(tests, 2, shells): the rows that each test counts within each radius, as in `histograms`."""
    counts, counted = (
        np.zeros((len(shells.centres), 2, len(shells.limits)), np.int64),
        shells.counted,
    )
    for at in range(len(counted.test)):
        g, v = counted.gaussian[at], counted.test[at]
        level = max(counted.level[at], rows.least_level[g])
        blocks = rows.blocks[rows.first[g] : rows.first[g + 1]]
        _count_within(blocks, rows.sizes[level, g], strides[level], shells, as_int(v), counts[v])
    return counts


@helper
def _count_within(
    blocks: Singles, size: int, weight: int, shells: Shells, v: int, counts: Integers
) -> None:
    centre, root, limits = shells.centres[v], shells.roots[v], shells.limits
    diagonal = is_diagonal(root)
    for start in range(0, size, WIDTH):
        block, square = blocks[start // WIDTH], fill(0.0)
        for i in range(len(block)):
            z = fill(0.0)
            for j in range(i if diagonal else 0, i + 1):
                z += (load(block, j) - centre[j]) * root[0 if diagonal else i, j]
            square += z * z
        real = -1 if size - start >= WIDTH else (1 << (size - start)) - 1
        for k in range(len(limits) - 1, -1, -1):
            within = count_lanes(lanes_below(square, limits[k]) & real)
            if not within:
                break
            counts[0, k] += within * weight
            counts[1, k] += within * weight * (weight - 1)
