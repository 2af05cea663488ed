"""Clumps: compact populations inside a broad one.

A clump has no valley around it, and on any line it is lost among its host's rows. What sets it
apart is contrast: it is far narrower than its host, and far denser.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.moments import means, variances
from dibc_mpi.model.posterior import diagonals
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.tree import ALWAYS


def contrasts(gaussians: Gaussians) -> Floats:
    """For each clump, its gap: the log of its density over its hosts', beyond chance and ripple.

    Any other Gaussian gets ALWAYS.
    """
    size, d = gaussians.size, gaussians.mean.shape[1]
    log_width = 0.5 * np.log(diagonals(gaussians.covariance)).mean(axis=1)
    wider = log_width - log_width[:, None]  # at [g, h]: h than g
    near = gaussians.separation < thresholds.NEAR
    host = near & (wider > math.log(thresholds.NARROWER))
    inside = host & (d + thresholds.HOST_DEVIATIONS * math.sqrt(2 * d) > gaussians.reach.T**2)

    # A peak or a heavy tail is Gaussians inside Gaussians too. But there the inner ones hold much
    # of the population, and the widths grow by modest steps.
    kin = (gaussians.separation < thresholds.APART) & (wider < math.log(thresholds.KIN_WIDER))
    step = np.where(near & ~kin & (wider > 0), wider, np.inf).min(axis=1)
    most = np.where(step > math.log(thresholds.FAR_NARROWER), 1.0, thresholds.CLUMP_SHARE)
    small = (size >= thresholds.SOLID_ROWS) & (kin @ size < most * (host @ size))

    # The clump's rows, against those that all the others would put in the same room. They are
    # taken at its rim, since what only fills a corner is no denser than its inner side.
    to_rim = gaussians.reach.T * (1 - thresholds.RIM / np.maximum(gaussians.reach, thresholds.RIM))
    there = np.where(kin, -np.inf, gaussians.peak - 0.5 * to_rim**2)
    expected = size * np.exp(np.minimum(np.logaddexp.reduce(there, axis=1) - gaussians.peak, 0))
    margin = thresholds.CLUMP_MARGIN / 2
    ratio = (np.maximum(np.sqrt(size) - margin, 0.1) / (np.sqrt(expected) + margin)) ** 2
    is_clump = inside.any(axis=1) & small & (ratio > thresholds.CONTRAST)

    # Narrow Gaussians side by side each stand out from a wide one below, but together they are a
    # plateau. So all that one reaches through others of its kind must be small too.
    for g in np.flatnonzero(is_clump).tolist():
        plateau = _reachable(g, near, wider[g] <= math.log(thresholds.NARROWER))
        is_clump[g] = size[plateau].sum() < most[g] * (host[g] @ size)
    return np.where(is_clump, np.log(ratio / thresholds.CONTRAST), ALWAYS)


def _reachable(start: int, near: Array, eligible: Array) -> Array:
    reached = np.arange(len(near)) == start
    while (further := eligible & ~reached & near[reached].any(axis=0)).any():
        reached |= further
    return reached


def heavy_buckets(excess: Floats) -> Integers:
    """Those whose boxes hold many times the rows that the mixture expects, heaviest first."""
    usual = float(np.median(excess))  # from the ordinary boxes that share a bucket
    heavy = np.flatnonzero(
        excess > usual + thresholds.EXCESS + thresholds.BUCKET_DEVIATIONS * math.sqrt(usual)
    )
    return heavy[np.argsort(-excess[heavy], kind="stable")][: thresholds.MOST_CLUMPS]


def distinct_boxes(moments: Floats, excess: Floats) -> Floats:
    """A clump shows in several boxes and grids. Of those that overlap, the heaviest stays."""
    centre, variance = means(moments), variances(moments)
    kept: list[int] = []
    for box in np.argsort(-excess, kind="stable"):
        spread = np.maximum(variance[kept], variance[box]) + 1e-12
        distance = ((centre[kept] - centre[box]) ** 2 / spread).mean(axis=1)
        if moments[box, 0] >= thresholds.EXCESS and not (distance < thresholds.SAME_PLACE**2).any():
            kept.append(box)
    return moments[kept[: thresholds.MOST_CLUMPS]]
