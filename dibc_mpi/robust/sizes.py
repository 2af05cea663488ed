"""How many subsets and Gaussians suit a table."""

from dibc_mpi.robust.thresholds import AMPLE_ROWS, AMPLE_ROWS_A_COLUMN, SUBSET_COUNTS

FIRST_BOUND = 20  # where an automatic K starts


def automatic_subsets(n_rows: int, d: int) -> int:
    return max(count for count in SUBSET_COUNTS if count <= max(1, n_rows / ample_rows(d)))


def ample_rows(d: int) -> int:
    return max(AMPLE_ROWS, AMPLE_ROWS_A_COLUMN * d)


def largest_bound(rows: int, d: int, subcomponents: int) -> int:
    """The most that an automatic K may be. A Gaussian with under 4 d rows cannot let go of them,
    and up to 256 Gaussians a kept draw takes one byte a row."""
    return max(2, min(rows // (4 * d + 4), 256) // subcomponents)
