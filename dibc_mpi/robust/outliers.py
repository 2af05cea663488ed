"""Keeping a few wild values from setting the scale."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.robust.thresholds import FENCE_SPANS


def fences(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Where the bulk of each column ends, given each subset's BULK_QUANTILES."""
    low, high = np.quantile(low, 0.1, axis=0), np.quantile(high, 0.9, axis=0)
    reach = np.where(high > low, FENCE_SPANS * (high - low), np.inf)
    return low - reach, high + reach
