"""Each cluster's share of each sample, and whether the clusters only tell samples apart."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.model.summaries import LEVEL

# People differ several times over in a common population, but seldom tenfold. A shift between
# batches does more: it gives a population a twin cluster, and each is empty in the other's samples.
_LACKING = 10.0
_LACKING_SAMPLES = 0.25  # one or two odd samples must not make every cluster look local
# A shift moves most populations at once. One that only some samples have is seldom half of them.
_LOCAL_ROWS = 0.5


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
    """The samples with most of their rows in clusters that a quarter of the samples nearly lack.

    The ends of the intervals are compared, so that chance in small samples counts for nothing.
    """
    filled = np.flatnonzero(counts.any(axis=1))
    if len(filled) < 2:
        return filled[:0]
    share, low, high = shares(counts[filled])
    scarce = np.quantile(high, _LACKING_SAMPLES, axis=0, method="inverted_cdf")
    return filled[(share * (low > _LACKING * scarce)).sum(axis=1) > _LOCAL_ROWS]
