"""Keeping a few wild values from setting the scale."""

from typing import Literal

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.robust.thresholds import FENCE_SPANS, TAIL_SHARE


def fences(
    low: Floats, high: Floats, shuffled: bool = True, strays: float = TAIL_SHARE
) -> tuple[Floats, Floats]:
    """Where the bulk of each column ends, given where each subset's two tails begin.

    `strays` is the share of the subsets that is left out at each end.
    """
    # A subset that is not shuffled may be all wild, and interpolating would let a part of it in.
    method: Literal["linear", "nearest"] = "linear" if shuffled else "nearest"
    low = np.quantile(low, strays, axis=0, method=method)
    high = np.quantile(high, 1 - strays, axis=0, method=method)
    reach = np.where(high > low, FENCE_SPANS * (high - low), np.inf)
    return low - reach, high + reach
