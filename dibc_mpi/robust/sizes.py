"""How many subsets, Gaussians and sweeps suit a table."""

from dibc_mpi.robust import thresholds


def ample_rows(d: int) -> int:
    return max(thresholds.AMPLE_ROWS, thresholds.AMPLE_ROWS_A_COLUMN * d)


def automatic_subsets(n_rows: int, d: int) -> int:
    wanted = max(1, n_rows / ample_rows(d))
    return max(count for count in thresholds.SUBSET_COUNTS if count <= wanted)


def most_gaussians(rows: int, d: int) -> int:
    """The number of micro-clusters that a subset of that many rows is cut into."""
    limit = thresholds.MOST_IN_TWO_COLUMNS if d == 2 else thresholds.MOST_GAUSSIANS
    return max(2, min(rows // (thresholds.ROWS_A_GAUSSIAN + 2 * d), limit))


def covariance_form(d: int) -> str:
    return "cells" if d <= thresholds.MOST_FULL_COLUMNS else "diagonal"


def sampler_length(d: int, draws: int) -> tuple[int, int]:
    """The sweeps of the burn-in, and those that are kept."""
    return thresholds.DRAWS + thresholds.BURN_IN_COLUMNS // d, max(draws, thresholds.DRAWS)


def parameters_length(d: int, draws: int) -> tuple[int, int]:
    """Likewise for Algorithm 3. A chain that starts at an allocation's moments needs one step."""
    return draws, max(thresholds.PARAMETER_ENTRIES // max(d, 2) ** 2, draws)
