"""The test of one population: is f^(-s) convex, as far as Poisson counts can tell?

Such densities are the s-concave ones of Borell (1975), "Convex set functions in d-space".
"""

import math

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.jit import helper, kernel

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
    shortfall = np.full(len(counts), -math.inf)
    powered, chords = np.empty((len(place), _LINES)), np.empty(_LINES)
    for first in range(0, len(counts), _LINES):
        stop = min(first + _LINES, len(counts))
        for v in range(first, stop):
            for i in range(len(place)):
                least = max(math.sqrt(counts[v, i]) - 0.5 * margin[v], 0.0) ** 2
                powered[i, v - first] = (
                    (volume[v, i] / least) ** s if least * counts[v, i] else math.inf
                )
        for j in range(1, len(place) - 1):
            _lowest_chords(powered, place, j, chords[: stop - first])
            for v in range(first, stop):
                chord = chords[v - first]
                if chord < math.inf:
                    most = max(math.sqrt(counts[v, j]) + 0.5 * margin[v], 0.0) ** 2 / volume[v, j]
                    shortfall[v] = max(shortfall[v], -math.log(chord) / s - math.log(most))
    return shortfall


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
