"""Keeping a few wild values from setting the scale."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.robust.thresholds import FENCE_SPANS, TAIL_SHARE


def fences(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Where the bulk of each column ends, given where each subset's two tails begin."""
    low, high = np.quantile(low, TAIL_SHARE, axis=0), np.quantile(high, 1 - TAIL_SHARE, axis=0)
    reach = np.where(high > low, FENCE_SPANS * (high - low), np.inf)
    return low - reach, high + reach
