"""Keeping a few wild values from setting the scale."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.robust.thresholds import FENCE_SPANS, STRAY_SUBSETS


def fences(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Where the bulk of each column ends, given where each subset's two tails begin."""
    low = np.quantile(low, STRAY_SUBSETS, axis=0)
    high = np.quantile(high, 1 - STRAY_SUBSETS, axis=0)
    reach = np.where(high > low, FENCE_SPANS * (high - low), np.inf)
    return low - reach, high + reach
