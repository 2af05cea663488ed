"""k-means, to start a chain. A library's would cost a worker more to import than to run."""

import math

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.kernels.blocks import aligned
from dibc_mpi.kernels.jit import allocating_helper, helper, inlined, kernel, summing_helper

_RUN = 128  # rows that meet every centre while they are in the nearest cache


@allocating_helper
def _in_runs(columns: Floats) -> Floats:
    """(runs, d, _RUN), padded with zeros."""
    d, n = columns.shape
    runs = aligned(-(-n // _RUN) * d * _RUN, np.float64).reshape((-1, d, _RUN))
    for j in range(d):
        for i in range(n):
            runs[i // _RUN, j, i % _RUN] = columns[j, i]
    return runs


@inlined
def _distances(run: Floats, centre: Floats, out: Floats) -> None:
    """Four columns at a time, so that `out` is stored a quarter as often."""
    for i in range(len(out)):
        out[i] = 0.0
    for j in range(0, len(run) - 3, 4):
        w, x, y, z = run[j], run[j + 1], run[j + 2], run[j + 3]
        a, b, c, e = centre[j], centre[j + 1], centre[j + 2], centre[j + 3]
        for i in range(len(out)):
            out[i] = out[i] + (w[i] - a) ** 2 + (x[i] - b) ** 2 + (y[i] - c) ** 2 + (z[i] - e) ** 2
    for j in range(len(run) - len(run) % 4, len(run)):
        w, a = run[j], centre[j]
        for i in range(len(out)):
            out[i] += (w[i] - a) ** 2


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


@summing_helper
def _cost(nearest: Floats, distance: Floats) -> float:
    cost = 0.0
    for i in range(len(nearest)):
        cost += min(nearest[i], distance[i])
    return cost


@helper
def _measure(runs: Floats, centres: Floats, distances: Floats) -> None:
    for r in range(len(runs)):
        for k in range(len(centres)):
            _distances(runs[r], centres[k], distances[k, r * _RUN : (r + 1) * _RUN])


@kernel
def kmeans(rng: Generator, columns: Floats, centres: Floats, given: int, steps: int) -> Integers:
    """Labels for the (d, n) `columns`. The first `given` centres are set already and stay put.

    The others are seeded by greedy k-means++: the best of a few distance-weighted tries. Then
    come that many of Lloyd's steps.
    """
    d, n = columns.shape
    runs, labels, nearest = _in_runs(columns), np.zeros(n, np.int64), np.full(n, 1e200)
    most_tries = 2 + int(math.log(len(centres)))
    tries, distances = np.empty((most_tries, d)), np.empty((most_tries, len(runs) * _RUN))
    for k in range(len(centres)):
        cost = nearest.sum()
        count = most_tries if k >= given else 1
        for t in range(count):
            row = _pick(nearest, rng.random() * cost) if k >= given else -1
            for j in range(d):
                tries[t, j] = columns[j, row] if k >= given else centres[k, j]
        _measure(runs, tries[:count], distances)
        best, least = 0, math.inf
        for t in range(count):
            trial_cost = _cost(nearest, distances[t])
            if trial_cost < least:
                best, least = t, trial_cost
        for j in range(d):
            centres[k, j] = tries[best, j]
        _claim(k, distances[best], nearest, labels)
    of_run = np.empty((len(centres), _RUN))
    for _ in range(steps):
        sums = np.zeros((len(centres), d + 1))
        for i in range(n):
            sums[labels[i], d] += 1.0
            nearest[i] = math.inf
            for j in range(d):
                sums[labels[i], j] += runs[i // _RUN, j, i % _RUN]
        for k in range(given, len(centres)):
            for j in range(d if sums[k, d] > 0 else 0):
                centres[k, j] = sums[k, j] / sums[k, d]
        for r in range(len(runs)):
            first, stop = r * _RUN, (r + 1) * _RUN
            _measure(runs[r : r + 1], centres, of_run)
            for k in range(len(centres)):
                _claim(k, of_run[k], nearest[first:stop], labels[first:stop])
    return labels
