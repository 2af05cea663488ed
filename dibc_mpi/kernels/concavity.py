"""The test of one population: is f^(-s) convex, as far as Poisson counts can tell?

Such densities are the s-concave ones of Borell (1975), "Convex set functions in d-space".
"""

import math

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.jit import kernel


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
    points = len(place)
    shortfall, powered = np.full(len(counts), -math.inf), np.empty(points)
    share, lowest = np.empty((points, points, points)), np.empty(points)
    for j in range(1, points - 1):
        for i in range(j):
            for k in range(j + 1, points):
                share[j, i, k] = (place[j] - place[i]) / (place[k] - place[i])
    for v in range(len(counts)):
        for i in range(points):
            least = max(math.sqrt(counts[v, i]) - 0.5 * margin[v], 0.0) ** 2
            powered[i] = (volume[v, i] / least) ** s if least * counts[v, i] else math.inf
        for j in range(1, points - 1):
            chord = math.inf
            for k in range(points):
                lowest[k] = math.inf
            for i in range(j):
                for k in range(j + 1, points):  # no step waits for the one before
                    t = share[j, i, k]
                    lowest[k] = min(lowest[k], (1.0 - t) * powered[i] + t * powered[k])
            for k in range(j + 1, points):
                chord = min(chord, lowest[k])
            if chord < math.inf:
                most = max(math.sqrt(counts[v, j]) + 0.5 * margin[v], 0.0) ** 2 / volume[v, j]
                shortfall[v] = max(shortfall[v], -math.log(chord) / s - math.log(most))
    return shortfall
