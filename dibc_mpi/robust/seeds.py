"""Seed components: which crowded boxes become Gaussians, and which of those are kept."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.sets import sets_of
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import means, variances
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.micro_clusters import MicroClusters
from dibc_mpi.robust.overdensities import is_nested


def distinct_boxes(moments: Floats, weight: Floats, most: int) -> Floats:
    """An overdensity shows in several grids. Of the boxes that overlap, the heaviest stays."""
    moments = moments[np.argsort(-weight, kind="stable")]
    centre, half_side = means(moments).T, np.sqrt(3 * np.maximum(variances(moments), 0)).T
    low, high = np.ascontiguousarray([centre - half_side, centre + half_side])
    free, kept = np.ones(len(moments), bool), list[int]()
    while len(kept) < most and free.any():
        kept.append(box := int(free.argmax()))
        overlapping = box + np.flatnonzero(
            (low[0, box:] <= high[0, box]) & (low[0, box] <= high[0, box:])
        )
        for lows, highs in zip(low[1:], high[1:], strict=True):
            overlapping = overlapping[
                (lows[overlapping] <= highs[box]) & (lows[box] <= highs[overlapping])
            ]
        free[overlapping] = False
    return moments[kept]


def lies_within(inner: Gaussians, around: Gaussians, itself: Integers) -> Array:
    """Whether each is much narrower than the densest of `around` at its mean, bar `itself`."""
    everything, first = sets_of([np.arange(len(around.size))]), np.zeros(len(itself), np.int64)
    return is_nested(inner, around, around.densest(everything, first, inner.mean, itself))


def twins(moments: Floats, micro: MicroClusters) -> Integers:
    """For each Gaussian, the one that it is merged into, or itself.

    Several seeds may grow in one overdensity. Two of like width that are each other's nearest merge
    if one Gaussian has the higher classification likelihood (Biernacki, Celeux and Govaert 2000).
    """
    moments, heir, live = moments.copy(), np.arange(len(moments)), np.arange(len(moments))
    while len(live) > 1:
        apart = Gaussians.from_moments(moments[live], micro)
        np.fill_diagonal(separation := apart.separation, np.inf)
        width = apart.log_width.astype(np.float32)
        separation[np.abs(width - width[:, None]) > math.log(thresholds.SHELL_STEP)] = np.inf
        nearest, own = separation.argmin(axis=1), np.arange(len(live))
        a = own[(nearest[nearest] == own) & (own < nearest)]
        a = a[np.isfinite(separation[a, nearest[a]])]
        b, fit = nearest[a], apart.size * apart.peak
        both = Gaussians.from_moments(moments[live[a]] + moments[live[b]], micro)
        if not (gains := both.size * both.peak > fit[a] + fit[b]).any():
            break
        moments[live[a[gains]]] += moments[live[b[gains]]]
        heir[live[b[gains]]] = live[a[gains]]
        heir, live = heir[heir], np.delete(live, b[gains])
    return heir


def lacking(moments: Floats, found: Floats, micro: MicroClusters) -> Array:
    """Whether each Gaussian that was `found` outweighs all of these others at its own mean."""
    others, seeds = (Gaussians.from_moments(each, micro) for each in (moments, found))
    log_density = Classifier.of_one_cluster(others.mixture).label(to_rows(seeds.mean)).log_density
    in_rows = math.log(others.size.sum()) + seeds.mean.shape[1] * math.log(2 * math.pi) / 2
    return seeds.peak > log_density + in_rows
