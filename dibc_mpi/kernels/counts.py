"""Algorithm 2's joint counts."""

from dibc_mpi.arrays import Integers, Labels
from dibc_mpi.kernels.jit import kernel


@kernel
def add_joint_counts(one: Labels, other: Labels, copies: Integers, counts: Integers) -> None:
    """counts[i, j] += the rows with the labels i and j. If `copies` is empty, each counts once."""
    for row in range(len(one)):
        counts[one[row], other[row]] += copies[row] if len(copies) else 1
