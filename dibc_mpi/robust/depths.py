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
    """(2, tests): over 0 where the shortfall as counted exceeds `least`, and where it stands.

    It stands if some is left with every count moved against it by `margins` standard errors.
    `strictness` moves them for both bounds, but cannot make a border seem clear.
    """
    unmoved = np.zeros(len(counts))
    both = np.tile(
        shortfalls(counts, place, volumes, s, unmoved + min(strictness, 0)) - least, (2, 1)
    )
    deep = both[0] > 0
    for moved, bound in (unmoved + strictness, least), (unmoved + strictness + margins, 0.0):
        left = (
            shortfalls(counts[deep], place, volumes[deep], s, moved[deep]) - (unmoved + bound)[deep]
        )
        both[1, deep] = np.minimum(both[1, deep], left)
    return both
