"""k-means, to start a chain. A library's would cost a worker more to import than to run."""

import math

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.kernels.jit import helper, kernel

_LLOYD_STEPS = 10


@helper
def _distances(columns: Floats, centre: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(len(columns)):
        coordinate = centre[j]
        for i in range(len(out)):
            out[i] += (columns[j, i] - coordinate) ** 2


@helper
def _claim(k: int, distance: Floats, nearest: Floats, labels: Integers) -> None:
    for i in range(len(labels)):
        labels[i] = k if distance[i] < nearest[i] else labels[i]
        nearest[i] = min(nearest[i], distance[i])


@helper
def _pick(weights: Floats, target: float) -> int:
    for i in range(len(weights)):
        target -= weights[i]
        if target < 0.0:
            return i
    return len(weights) - 1


@kernel
def kmeans(rng: Generator, columns: Floats, centres: Floats, given: int) -> Integers:
    """Labels for the (d, n) `columns`. The first `given` centres are set already and stay put.

    The others are seeded by greedy k-means++: the best of a few distance-weighted tries.
    """
    d, n = columns.shape
    labels = np.zeros(n, np.int64)
    nearest, distance, trial = np.full(n, 1e200), np.empty(n), np.empty(d)
    for k in range(len(centres)):
        cost = nearest.sum()
        least = math.inf
        for _ in range(2 + int(math.log(len(centres))) if k >= given else 0):
            row = _pick(nearest, rng.random() * cost)
            for j in range(d):
                trial[j] = columns[j, row]
            _distances(columns, trial, distance)
            trial_cost = 0.0
            for i in range(n):
                trial_cost += min(nearest[i], distance[i])
            if trial_cost < least:
                least = trial_cost
                for j in range(d):
                    centres[k, j] = trial[j]
        _distances(columns, centres[k], distance)
        _claim(k, distance, nearest, labels)
    for _ in range(_LLOYD_STEPS):
        sums = np.zeros((len(centres), d + 1))
        for i in range(n):
            sums[labels[i], d] += 1.0
            nearest[i] = math.inf
            for j in range(d):
                sums[labels[i], j] += columns[j, i]
        for k in range(len(centres)):
            for j in range(d if k >= given and sums[k, d] > 0 else 0):
                centres[k, j] = sums[k, j] / sums[k, d]
            _distances(columns, centres[k], distance)
            _claim(k, distance, nearest, labels)
    return labels
