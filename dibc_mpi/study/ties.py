"""Medians of whole counts move in steps, so samples can agree exactly by chance."""

import numpy as np

from dibc_mpi.arrays import Floats


def spread_hidden_by_ties(medians: Floats, one_count: Floats | float) -> Floats:
    """From (samples, clusters, markers), the deviation that each feature's ties may hide, or 0.

    A median that falls on either of two neighbouring steps deviates by up to half a step. A step
    is one count at most. It is also at most twice the way to the marker's nearest other median,
    since the median of an even number of rows may lie between steps.
    """
    hidden, half_count = np.zeros(medians.shape[1:]), np.broadcast_to(one_count / 2, medians.shape)
    is_tied = np.array([(medians == each).sum(axis=0) > 1 for each in medians])
    for marker in np.flatnonzero(is_tied.any(axis=(0, 1))):
        own = medians[..., marker]
        seen = np.unique(own[np.isfinite(own)])
        gaps = np.concatenate([[np.inf], np.diff(seen), [np.inf]])
        nearest = np.minimum(gaps[:-1], gaps[1:]).take(np.searchsorted(seen, own), mode="clip")
        half_step = np.fmin(nearest, half_count[..., marker])
        hidden[:, marker] = np.where(is_tied[..., marker], half_step, 0.0).max(axis=0)
    return hidden
