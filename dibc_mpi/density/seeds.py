"""Seed components: which crowded boxes become Gaussians, and which of those are kept."""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.density.shells import is_nested
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.sets import sets_of
from dibc_mpi.model.classifier import Classifier

_TWIN_WIDTHS = 1.5  # the most that the widths of two Gaussians in one overdensity differ by


def lies_within(inner: Gaussians, around: Gaussians, itself: Integers) -> Array:
    """Whether each is much narrower than the densest of `around` at its mean, bar `itself`."""
    everything, first = sets_of([np.arange(len(around.size))]), np.zeros(len(itself), np.int64)
    return is_nested(inner, around, around.densest(everything, first, inner.mean, itself))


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
        separation[np.abs(width - width[:, None]) > math.log(_TWIN_WIDTHS)] = np.inf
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
