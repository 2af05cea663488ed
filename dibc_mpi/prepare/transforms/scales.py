"""Estimating a transform's parameters from a bounded sample of the rows."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.transforms.logicle import Logicle

COUNTS_COFACTOR = 5.0  # the convention for ion counts
_FEWEST_NEGATIVES = 20
_FEWEST_FOR_A_TAIL = 100
_MOST_COUNTS = 5e4  # a mass cytometer's detector saturates below this


def finite(values: Floats) -> Floats:
    return values[np.isfinite(values)]


def noise_width(values: Floats) -> float | None:
    """Two deviations of the noise about zero, if enough values are negative to show it.

    No true signal is negative, so those values are half of the noise. The median of a half
    normal is 0.67 σ, and unlike a tail it ignores the few events that are far off scale.
    """
    below = -finite(values[values < 0])
    return 3 * float(np.median(below)) if len(below) >= _FEWEST_NEGATIVES else None


def has_long_tail(values: Floats) -> bool:
    """Whether the top 1% are ten times the typical size, and on the positive side alone."""
    values = finite(values)
    if len(values := values[values != 0]) < _FEWEST_FOR_A_TAIL:
        return False
    low, high = np.quantile(values, [0.01, 0.99])
    return bool(high > 10 * max(np.median(np.abs(values)), -low))


def are_counts(sample: Floats) -> bool:
    """Whether columns are like ion counts: often zero, which may be spread down to −1."""
    columns = [values for values in map(finite, sample.T) if len(values)]
    if not columns or min(values.min() for values in columns) < -1:
        return False
    top = max(np.quantile(values, 0.999) for values in columns)
    zeros, dim = np.mean([[np.mean(v <= 0), np.mean((v > 0) & (v <= 5))] for v in columns], axis=0)
    # Fluorescence that was cut off at zero has as many zeros, but few values just above them.
    return bool(4 * COUNTS_COFACTOR < top < _MOST_COUNTS and zeros >= 0.02 and dim >= 0.05)


def estimate_cofactors(sample: Floats) -> list[float]:
    if are_counts(sample):
        return [COUNTS_COFACTOR] * sample.shape[1]
    return [float(f"{_cofactor(finite(values)):.2g}") for values in sample.T]


def _cofactor(values: Floats) -> float:
    """asinh(x / c) splits noise of deviation σ into two peaks if c < σ, so c is about 2σ."""
    if width := noise_width(values):
        return width
    positive = values[values > 0]
    if not len(positive):
        return COUNTS_COFACTOR
    # With no negatives, the dimmest values show where the noise ends. If it was cut off at zero,
    # about as much of it lies above zero as on it.
    mirrored = 0.9 * min(1, np.sum(values == 0) / len(positive))
    dimmest, mirror, top = np.quantile(positive, [0.05, mirrored, 0.999])
    return float(max(dimmest, min(mirror, top / 30)))


def estimate_logicle(values: Floats) -> Logicle:
    return Logicle.suiting(float(finite(values).max(initial=0)), noise_width(values))
