"""The modes of one channel, and the valleys between them."""

from itertools import pairwise

import numpy as np

from dibc_mpi.arrays import Floats

_BINS = 512
_SIGNIFICANT = 4.0  # standard errors from a valley up to the lower of its two peaks
_NORMAL_MAD = 0.6745


def robust_deviation(values: Floats) -> float:
    return float(np.median(np.abs(values - np.median(values))) / _NORMAL_MAD)


def modes_of(values: Floats) -> tuple[Floats, Floats]:
    """The peaks of a kernel density estimate that chance does not explain, and the valleys."""
    from scipy.ndimage import gaussian_filter1d  # slow to import, and seldom needed
    from scipy.signal import find_peaks

    low, high = np.quantile(values, [0.001, 0.999])
    inside = values[(low < values) & (values < high)]  # a pile on either end is no mode
    if len(inside) < 2 or not np.ptp(inside):
        return np.array([np.median(values)]), np.empty(0)
    counts, edges = np.histogram(inside, _BINS)
    spread = min(inside.std(), robust_deviation(inside) or np.inf)
    bandwidth = max(0.9 * spread * len(inside) ** -0.2 / (edges[1] - edges[0]), 1.0)  # Silverman's
    density = gaussian_filter1d(counts.astype(float), bandwidth, mode="constant")
    # The root of a count has the variance 1/4, and the kernel averages 2√π h bins.
    error = np.sqrt(2 / 4 / (2 * np.sqrt(np.pi) * bandwidth))
    peaks = find_peaks(np.pad(np.sqrt(density), 1), prominence=_SIGNIFICANT * error)[0] - 1
    peaks = peaks if len(peaks) else np.array([density.argmax()])
    valleys = [
        a + int(np.median(np.flatnonzero(density[a:b] == density[a:b].min())))
        for a, b in pairwise(peaks)
    ]
    centres = (edges[:-1] + edges[1:]) / 2
    return centres[peaks], centres[np.array(valleys, int)]
