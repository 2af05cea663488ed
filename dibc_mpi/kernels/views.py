"""Views across the borders between sets of Gaussians: which are in view, and the gap there.

`robust.gaps` has the rule in words.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.jit import allocating_helper, helper, kernel
from dibc_mpi.kernels.profiles import (
    counted_profile,
    depth,
    fisher_line,
    fitted_profile,
    side_totals,
)

VIEW = np.dtype(
    [
        ("blur", float),  # a variance on the line
        ("denser", float),  # the first side's highest density over the second's; 0 for no say
        ("margin", float),  # the standard errors that chance is allowed
        ("least_sag", float),  # that the shape alone can make
        ("sag", float),
        ("gap", float),  # the sag, less what chance allows
        ("counted", bool),  # whether these two are from the rows
    ],
    align=True,
)


class Reach(NamedTuple):
    """How much is in view."""

    separation: Floats  # (G, G)
    deviations: Floats  # (G, G): how many of g's standard deviations away h's mean lies
    uphill: Floats  # (G, G): the log density of a denser h at g's mean, or -∞ if it is no host
    size: Floats
    near: float
    wide: float
    rows: float  # the fewest on a side


class Terrain(NamedTuple):
    """One draw's Gaussians, and the cells that they are held to."""

    moments: Floats
    height: Floats  # the log density at each mean
    variance: Floats
    strength: float
    blur: Floats
    coarseness: Floats  # of each Gaussian: the factor on the blur that it calls for
    least_coarseness: float


class Rule(NamedTuple):
    """The constants of the same names in `robust.thresholds`."""

    tail: float
    thread_margin: float
    body_margin: float
    least_margin: float
    body: float
    thin_sag: float
    windows: tuple[float, float, float]


@helper
def _fill_side(reach: Reach, distance: Floats, limit: float, number: int, side: Array) -> None:
    """Those within the limit, and as many more as it takes to have rows enough to judge by."""
    rows = 0.0
    for g in range(len(side)):
        if distance[g] <= limit:
            side[g] = number
            rows += reach.size[g]
    while rows < reach.rows:
        nearest, least = -1, math.inf
        for g in range(len(side)):
            if not side[g] and distance[g] < least:
                nearest, least = g, distance[g]
        if nearest < 0:
            return
        side[nearest] = number
        rows += reach.size[nearest]


@helper
def _fill_between(reach: Reach, owner: Integers, sets: Integers, side: Array) -> None:
    """Add what lies between the heaviest Gaussians of the two sides.

    A narrow one is far from all by separation, and would leave a hole that the rows do not have.
    """
    one = other = -1
    for g in range(len(side)):
        if side[g] == 1 and (one < 0 or reach.size[g] > reach.size[one]):
            one = g
        if side[g] == 2 and (other < 0 or reach.size[g] > reach.size[other]):
            other = g
    away = reach.deviations
    for g in range(len(side)):
        if away[one, g] < away[one, other] and away[other, g] < away[other, one]:
            side[g] = 1 if owner[g] == sets[0] else 2 if owner[g] == sets[1] else 0


@helper
def _climb(reach: Reach, owner: Integers, start: int, distance: Floats) -> None:
    """Shorten distances to those from the way uphill, from a Gaussian in a tail to its body."""
    while True:
        host, highest = -1, -math.inf
        for h in range(len(owner)):
            if owner[h] == owner[start] and reach.uphill[start, h] > highest:
                host, highest = h, reach.uphill[start, h]
        if host < 0:
            return
        for g in range(len(owner)):
            if owner[g] == owner[host]:
                distance[g] = min(distance[g], reach.separation[host, g])
        start = host


@kernel
def choose_sides(reach: Reach, owner: Integers, sets: Integers) -> tuple[Integers, Array]:
    """For each pair of `sets`: its two closest Gaussians, and the sides of its near and wide view.

    A side is 1 or 2 for each Gaussian in view, and else 0. `owner` is each Gaussian's set.
    """
    count, separation = len(owner), reach.separation
    closest, sides = np.empty((len(sets), 2), np.int64), np.zeros((len(sets), 2, count), np.int8)
    from_own, from_both = np.empty(count), np.empty(count)
    for p in range(len(sets)):
        least = math.inf
        for g in range(count):
            for h in range(count if owner[g] == sets[p, 0] else 0):
                if owner[h] == sets[p, 1] and not separation[g, h] >= least:
                    least, closest[p, 0], closest[p, 1] = separation[g, h], g, h
        for s in range(2):
            own, opposite = closest[p, s], closest[p, 1 - s]
            for g in range(count):
                from_own[g] = separation[own, g] if owner[g] == sets[p, s] else math.inf
                from_both[g] = max(from_own[g], separation[opposite, g])
            _fill_side(reach, from_both, reach.near, s + 1, sides[p, 0])
            _climb(reach, owner, own, from_own)
            _fill_side(reach, from_own, reach.wide, s + 1, sides[p, 1])
            sides[p, 0, own] = s + 1
        for side in sides[p]:
            _fill_between(reach, owner, sets[p], side)
    return closest, sides


@allocating_helper
def _sag_and_gap(rule: Rule, view: Any, profile: Floats, blur: float) -> tuple[float, float]:
    window = 2 * math.sqrt(math.pi * blur)  # the box that is as noisy as a bell of this width
    sag = depth(profile, window, view["denser"], rule.tail, rule.least_margin)
    gap = depth(profile, window, view["denser"], rule.tail, view["margin"])
    return sag, min(gap, sag - view["least_sag"])


@helper
def _coarseness(terrain: Terrain, side: Array, number: int) -> float:
    """The mean over one side's rows."""
    rows = total = 0.0
    for g in range(len(side)):
        if side[g] == number:
            rows += terrain.moments[g, 0]
            total += terrain.moments[g, 0] * terrain.coarseness[g]
    return total / rows


@helper
def _blur_on_line(terrain: Terrain, side: Array, slopes: Floats) -> float:
    """A variance that hides both the cells in view and a lump in any one column."""
    of_all, of_one = 1e-12, 0.0
    for j in range(len(slopes)):
        of_column = slopes[j] ** 2 * terrain.blur[j]
        of_all, of_one = of_all + of_column, max(of_one, of_column)
    coarseness = min(_coarseness(terrain, side, 1), _coarseness(terrain, side, 2))
    return max(of_all * max(coarseness, terrain.least_coarseness), of_one)


@kernel
def fit_views(rule: Rule, terrain: Terrain, sides: Array, lines: Floats, views: Array) -> None:
    """Fill in each view's line, and its figures as the fitted Gaussians give them."""
    for v in range(len(views)):
        side, line, view = sides[v], lines[v], views[v]
        totals = side_totals(terrain.moments, side)
        dimension = fisher_line(totals, terrain.variance, terrain.strength, terrain.blur, line)
        view["blur"] = _blur_on_line(terrain, side, line[1:])
        view["denser"], view["margin"], view["least_sag"] = 0.0, rule.body_margin, 0.0
        if dimension < rule.body:  # a thin shape, whose profile steps where an arm meets a trunk
            first = second = -math.inf
            for g in range(len(side)):
                first = max(first, terrain.height[g]) if side[g] == 1 else first
                second = max(second, terrain.height[g]) if side[g] == 2 else second
            view["denser"] = math.exp(min(max(first - second, -50.0), 50.0))
            margin = rule.body_margin * (rule.body / dimension) ** 2
            view["margin"] = min(margin, rule.thread_margin)
            view["least_sag"] = rule.thin_sag
        profile = fitted_profile(terrain.moments, side, line, view["blur"])
        blur = max(view["blur"], rule.windows[1] ** 2)
        view["sag"], view["gap"] = _sag_and_gap(rule, view, profile, blur)
        view["counted"] = False


@kernel
def count_views(rule: Rule, views: Array, which: Integers, histograms: Floats) -> None:
    """A narrow gap shows best under a narrow window, and a faint one under a wide one."""
    for v in range(len(which)):
        view = views[which[v]]
        view["gap"], view["counted"] = -math.inf, True
        for w in range(len(rule.windows)):
            blur = max(view["blur"], rule.windows[w] ** 2)
            sag, gap = _sag_and_gap(rule, view, counted_profile(histograms[v], blur), blur)
            view["gap"] = max(view["gap"], gap)
            view["sag"] = sag if w == 1 else view["sag"]
