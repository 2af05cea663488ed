"""How many subsets, Gaussians and sweeps suit a table."""

from dibc_mpi.robust import thresholds


def ample_rows(d: int) -> int:
    return max(thresholds.AMPLE_ROWS, thresholds.AMPLE_ROWS_A_COLUMN * d)


def automatic_subsets(n_rows: int, d: int) -> int:
    wanted = max(1, n_rows / ample_rows(d))
    return max(count for count in thresholds.SUBSET_COUNTS if count <= wanted)


def most_gaussians(rows: int, d: int) -> int:
    """The number of micro-clusters that a subset of that many rows is cut into."""
    flat = {1: thresholds.MOST_IN_ONE_COLUMN, 2: thresholds.MOST_IN_TWO_COLUMNS}
    limit = flat.get(d, thresholds.MOST_GAUSSIANS)
    return max(2, min(rows // (thresholds.ROWS_A_GAUSSIAN + 2 * d), limit))


def covariance_form(d: int) -> str:
    return "cells" if d <= thresholds.MOST_FULL_COLUMNS else "diagonal"


def pooled_sweeps(gaussians: int, d: int) -> int:
    fewest, most = thresholds.POOLED_LIMITS
    return min(max(thresholds.POOLED_WORK // (gaussians * d), fewest), most)


def sampler_length(d: int, draws: int, subsets: int) -> tuple[int, int]:
    """The sweeps of a burn-in that so many subsets share, and the sweeps that are kept."""
    fewest, most = thresholds.BURN_IN_LIMITS
    burn_in = min(max(thresholds.BURN_IN_COLUMNS // d, fewest), most)
    burn_in *= min(max(subsets // thresholds.SUBSETS_A_BURN_IN, 1), thresholds.MOST_BURN_INS)
    return burn_in, max(draws, thresholds.DRAWS)


def parameters_length(d: int, draws: int) -> tuple[int, int]:
    """Likewise for Algorithm 3."""
    kept = min(max(thresholds.PARAMETER_ENTRIES // d**2, draws), thresholds.MOST_PARAMETER_DRAWS)
    return thresholds.PARAMETER_BURN_IN * draws, kept
