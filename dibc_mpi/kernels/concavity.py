"""The test of one population: is f^(-s) convex, as far as Poisson counts can tell?

Such densities are the s-concave ones of Borell (1975), "Convex set functions in d-space".
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.jit import helper, inlined, kernel

TAIL_DEGREES = 1.0  # one population may have the tails of Student's t with this many

_LINES = 64  # taken at a time, so that the innermost loop is a vector's


@kernel
def shortfalls(counts: Floats, place: Floats, volume: Floats, s: float, margin: Floats) -> Floats:
    """For each line of `counts`, how far its density falls below one population's, in nats.

    In a line, the density at place[j] is f_j = counts[j] / volume[j]. For i < j < k, with place[j]
    a share t of the way from place[i] to place[k], one population has

        f_j ≥ ((1 - t) f_i^(-s) + t f_k^(-s))^(-1/s).

    The shortfall is the largest log ratio of the right side to the left. The root of a Poisson
    count has a standard error of 1/2, and `margin` of those go on f_j and come off f_i and f_k.
    It is -∞ where no two counts are clearly above 0.
    """
    least_ratio = np.full(len(counts), math.inf)  # of the two sides, to the power -s
    powered, chords = np.empty((len(place), _LINES)), np.empty(_LINES)
    for first in range(0, len(counts), _LINES):
        stop = min(first + _LINES, len(counts))
        for v in range(first, stop):
            for i in range(len(place)):
                least = max(math.sqrt(counts[v, i]) - 0.5 * margin[v], 0.0) ** 2
                is_clear = least * counts[v, i] > 0
                powered[i, v - first] = _power(volume[v, i] / least, s) if is_clear else math.inf
        for j in range(1, len(place) - 1):
            _lowest_chords(powered, place, j, chords[: stop - first])
            for v in range(first, stop):
                if chords[v - first] < math.inf:
                    most = max(math.sqrt(counts[v, j]) + 0.5 * margin[v], 0.0) ** 2 / volume[v, j]
                    least_ratio[v] = min(least_ratio[v], chords[v - first] * _power(most, s))
    for v in range(len(counts)):
        least_ratio[v] = -math.log(least_ratio[v]) / s
    return least_ratio


@inlined
def _power(x: float, s: float) -> float:
    return math.sqrt(x) if s == 0.5 else x**s  # lines have 1/2, and a root is far quicker


@helper
def _lowest_chords(heights: Floats, place: Floats, j: int, chords: Floats) -> None:
    """For each column of `heights`, the lowest that a chord across point j is there."""
    for v in range(len(chords)):
        chords[v] = math.inf
    for i in range(j):
        for k in range(j + 1, len(place)):
            t = (place[j] - place[i]) / (place[k] - place[i])
            for v in range(len(chords)):
                chords[v] = min(chords[v], (1.0 - t) * heights[i, v] + t * heights[np.uint64(k), v])


def depths(
    counts: Floats,
    place: Floats,
    volumes: Floats,
    s: float,
    least: Floats | float,
    margins: Floats | float,
    strictness: Floats | float = 0.0,
) -> Floats:
    """(2, tests): over 0 where the shortfall as counted exceeds `least`, and where it stands.

    It stands if some is left with every count moved against it by `margins` standard errors.
    `strictness` moves them for both bounds, but cannot make a border seem clear.
    """
    if not len(counts):
        return np.empty((2, 0))
    zeros = np.zeros(len(counts))
    least, margins, strictness = least + zeros, margins + zeros, strictness + zeros

    def shortfall(tests: Array, moved: Floats) -> Floats:
        return shortfalls(counts[tests], place, volumes[tests], s, moved[tests])

    both = np.tile(shortfall(np.ones(len(counts), bool), np.minimum(strictness, 0)) - least, (2, 1))
    deep = both[0] > 0
    stricter = deep & (strictness > 0)
    both[1, stricter] = shortfall(stricter, strictness) - least[stricter]
    both[1, deep] = np.minimum(both[1, deep], shortfall(deep, strictness + margins))
    return both


def as_whole_counts(counts: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """A count whose variance is greater by `excess` is as sure as a smaller Poisson count, in a
    share of the volume. Returns those two.
    """
    share = 1 / (1 + excess / np.maximum(counts, 1e-300))
    return counts * share, share
