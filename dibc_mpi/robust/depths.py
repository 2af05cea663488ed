"""The verdict of a test of one population, whether along a line or across shells."""

import numpy as np

from dibc_mpi.arrays import Array, Floats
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
    """(2, tests): over 0 where the shortfall as counted exceeds `least`, and where it stands.

    It stands if some is left with every count moved against it by `margins` standard errors.
    `strictness` moves them for both bounds, but cannot make a border seem clear.
    """
    if not len(counts):
        return np.empty((2, 0))
    least, margins = (np.broadcast_to(each, len(counts)) for each in (least, margins))

    def shortfall(tests: Array, moved: Floats | float) -> Floats:
        each = np.full(np.count_nonzero(tests), moved, float)
        return shortfalls(counts[tests], place, volumes[tests], s, each)

    both = np.tile(shortfall(np.ones(len(counts), bool), min(strictness, 0)) - least, (2, 1))
    deep = both[0] > 0
    if strictness > 0:
        both[1, deep] = shortfall(deep, strictness) - least[deep]
    both[1, deep] = np.minimum(both[1, deep], shortfall(deep, strictness + margins[deep]))
    return both
