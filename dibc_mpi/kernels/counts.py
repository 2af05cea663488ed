"""Algorithm 2's joint counts, and other passes over labels. NumPy would first widen them all."""

import numpy as np

from dibc_mpi.arrays import Integers, Labels
from dibc_mpi.kernels.jit import kernel


@kernel
def add_joint_counts(one: Labels, other: Labels, copies: Integers, counts: Integers) -> None:
    """counts[i, j] += the rows with the labels i and j. If `copies` is empty, each counts once."""
    for row in range(len(one)):
        counts[one[row], other[row]] += copies[row] if len(copies) else 1


@kernel
def add_counts(labels: Labels, counts: Integers) -> None:
    for label in labels:
        counts[label] += 1


@kernel
def renumber(labels: Labels, number: Labels) -> None:
    """In place."""
    for row in range(len(labels)):
        labels[row] = number[labels[row]]


@kernel
def sort_columns(labels: Labels) -> None:
    """In place, by a sorting network, so that many short columns are sorted at once."""
    for last in range(1, len(labels)):
        for at in range(last, 0, -1):
            upper, lower = labels[at - 1], labels[at]
            for column in range(len(upper)):
                a, b = upper[column], lower[column]
                upper[column], lower[column] = np.minimum(a, b), np.maximum(a, b)
