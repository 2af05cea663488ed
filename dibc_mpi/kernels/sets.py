"""Sets of Gaussians, stored as a sparse matrix's rows are."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.jit import kernel


class Sets(NamedTuple):
    """Set s has the Gaussians members[first[s] : first[s + 1]]."""

    first: Integers
    members: Integers


class Counted(NamedTuple):
    """Pairs of a test and a Gaussian whose rows it counts, in order of Gaussian."""

    test: Array
    gaussian: Array
    level: Array  # of the sample of its rows; 0 is all of them


def sets_of(parts: list[Integers]) -> Sets:
    return Sets(np.cumsum([0, *map(len, parts)]), np.concatenate([np.empty(0, np.int64), *parts]))


def chosen_sets(sets: Sets, chosen: Integers) -> Sets:
    sizes = np.diff(sets.first)[chosen]
    first = np.cumsum(np.append(0, sizes))
    places = np.arange(first[-1]) + np.repeat(sets.first[chosen] - first[:-1], sizes)
    return Sets(first, sets.members[places])


def counted_by(test: Integers, gaussian: Integers, level: Array | None = None) -> Counted:
    level = np.zeros(len(test), np.uint8) if level is None else level
    order = np.argsort(gaussian := gaussian.astype(np.uint16), kind="stable")
    return Counted(test.astype(np.uint32)[order], gaussian[order], level.astype(np.uint8)[order])


def counted_in_pairs(sides: Sets, level: Array | None = None) -> Counted:
    """Test v counts the rows of the sets 2 v and 2 v + 1."""
    sizes = np.diff(sides.first[::2])
    return counted_by(np.repeat(np.arange(len(sizes)), sizes), sides.members, level)


@kernel
def weighted_sums(moments: Floats, sets: Sets, weights: Floats) -> Floats:
    """Each set's moments, with a weight for each of `sets.members`."""
    totals = np.zeros((len(sets.first) - 1, moments.shape[1]))
    for s in range(len(totals)):
        for at in range(sets.first[s], sets.first[s + 1]):
            own, total, weight = moments[sets.members[at]], totals[s], weights[at]
            for p in range(len(own)):
                total[p] += weight * own[p]
    return totals
