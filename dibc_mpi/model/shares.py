"""Each cluster's share of each sample, and whether the clusters only tell samples apart."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.summaries import LEVEL

# A shift between batches gives a population a twin cluster, and each is rare in the other's
# samples. People also differ several times over in a population, but seldom both ways at once.
_LACKING = 5.0
_TWINNED_ROWS = 0.2  # of each side: a shift parts large populations, while a response is one-sided


class Shares(NamedTuple):
    """Each is (samples, clusters), and NaN for a sample with no labelled row."""

    share: Floats
    low: Floats
    high: Floats


def shares(counts: Integers) -> Shares:
    """With Wilson's interval: the p for which (k - np)² ≤ z² n p (1 - p), for k rows of n."""
    n = counts.sum(axis=1, keepdims=True).astype(np.float64)
    n[n == 0] = np.nan
    z, share = NormalDist().inv_cdf((1 + LEVEL) / 2), counts / n
    centre = (counts + z**2 / 2) / (n + z**2)
    reach = z * np.sqrt(counts * (1 - share) + z**2 / 4) / (n + z**2)
    low, high = np.where(counts == 0, share, centre - reach), centre + reach
    return Shares(share, low, np.where(counts == n, share, high))


def samples_apart(counts: Integers) -> Integers:
    """The fewer of two sets of samples that each have many rows in clusters which the other nearly
    lacks; none if there are no such sets.

    Each cluster proposes to divide the samples at the widest gap in its shares. The ends of the
    intervals are compared, so that chance in small samples counts for nothing.
    """
    filled = np.flatnonzero(counts.any(axis=1))
    if len(filled) < 2:
        return filled[:0]
    share, low, high = shares(counts[filled])

    def own_rows(side: Array) -> float:
        is_own = low[side].mean(axis=0) > _LACKING * high[~side].mean(axis=0)
        return float(share[side].mean(axis=0) @ is_own)

    most, apart = _TWINNED_ROWS, filled[:0]
    for column in np.sqrt(share.T):  # on this scale, counting adds the same noise to any share
        ordered = np.sort(column)
        side = column > ordered[np.diff(ordered).argmax()]
        if side.any() and (twinned := min(own_rows(side), own_rows(~side))) > most:
            most, apart = twinned, min(filled[side], filled[~side], key=lambda s: (len(s), s[0]))
    return apart
