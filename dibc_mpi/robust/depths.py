"""The verdict of a test of one population, whether along a line or across shells."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.concavity import shortfalls


def depths(
    counts: Floats,
    place: Floats,
    volumes: Floats,
    s: float,
    least: Floats | float,
    margins: Floats | float,
    strictness: float = 0.0,
) -> Floats:
    """(2, tests): over 0 where the shortfall exceeds `least`, and where it is also beyond chance.

    That is, where some is left with every count moved against it by `margins` standard errors.
    `strictness` moves them further, for both.
    """
    moved = np.full(len(counts), strictness)
    both = np.tile(shortfalls(counts, place, volumes, s, moved) - least, (2, 1))
    deep = both[0] > 0
    sure = shortfalls(counts[deep], place, volumes[deep], s, (moved + margins)[deep])
    both[1, deep] = np.minimum(both[0, deep], sure)
    return both
