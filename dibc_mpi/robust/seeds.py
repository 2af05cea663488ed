"""Seed components: which crowded boxes become Gaussians, and which of those are kept."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.sets import sets_of
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import covariances, means, moments_from, variances
from dibc_mpi.model.prior import VARIANCE_FLOOR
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


def halves(moments: Floats) -> Floats:
    """(2, G, ·): each Gaussian cut across its longest axis, in units of their typical widths."""
    mean, covariance = means(moments), covariances(moments)
    unit = np.sqrt(np.maximum(np.median(variances(moments), axis=0), VARIANCE_FLOOR))
    lengths, axes = np.linalg.eigh(covariance / unit / unit[:, None])
    step = (
        np.sqrt(2 / np.pi * np.maximum(lengths[:, -1:], 0)) * axes[:, :, -1] * unit
    )  # a half-normal's mean
    within = covariance - step[:, :, None] * step[:, None]
    return np.array(
        [moments_from(moments[:, 0] / 2, mean + side, within) for side in (-step, step)]
    )


def fit_as_one(one: Floats, other: Floats, micro: MicroClusters) -> Array:
    """Whether one Gaussian has a higher classification likelihood than two (Biernacki, Celeux and
    Govaert 2000).
    """
    a, b, both = (
        Gaussians.from_moments(micro.resolved(each), micro) for each in (one, other, one + other)
    )
    return both.size * both.peak > a.size * a.peak + b.size * b.peak


def twins(moments: Floats, micro: MicroClusters) -> Integers:
    """For each Gaussian, the one that it is merged into, or itself.

    Several seeds may grow in one overdensity. Two of like width that are each other's nearest merge
    if they `fit_as_one`.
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
        b = nearest[a]
        if not (gains := fit_as_one(moments[live[a]], moments[live[b]], micro)).any():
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
