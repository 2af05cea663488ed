"""Algorithm 2's joint counts."""

import numpy as np

from dibc_mpi.arrays import Integers, Labels
from dibc_mpi.kernels.jit import kernel


@kernel
def add_joint_counts(draws: Labels, candidates: Labels, counts: Integers) -> None:
    """counts[m, t, i, j] += the rows with label i in draw t and label j in candidate m.

    `draws` is (T, n) and `candidates` (M, n). Candidates mostly agree, so all rows are counted
    against the first alone, and for each other only the rows where it departs from the first.
    """
    labels = counts.shape[3]
    base = candidates[0]
    against_base = np.zeros(counts.shape[1:], np.int64)
    for t in range(len(draws)):
        for row in range(len(base)):
            against_base[t, draws[t, row], base[row]] += 1
    departing = np.empty(len(base), np.uint32)
    for m in range(len(candidates)):
        overlap, usual = np.zeros((labels, labels), np.int64), np.zeros(labels, np.uint16)
        for row in range(len(base)):
            overlap[base[row], candidates[m, row]] += 1
        for a in range(labels):
            for j in range(labels):
                if overlap[a, j] > overlap[a, usual[a]]:
                    usual[a] = j
        departures = 0
        for row in range(len(base)):
            departing[departures] = row
            departures += candidates[m, row] != usual[base[row]]
        for t in range(len(draws)):
            table = counts[m, t]
            for i in range(len(table)):
                for a in range(labels):
                    table[i, usual[a]] += against_base[t, i, a]
            for position in range(departures):
                row = departing[position]
                table[draws[t, row], usual[base[row]]] -= 1
                table[draws[t, row], candidates[m, row]] += 1
