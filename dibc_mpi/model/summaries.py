"""What the posterior says in a few numbers: intervals, the number of clusters, a credible ball."""

from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.tables import Tables

LEVEL = 0.95
UNCERTAINTY_BINS = 20
MOST_TABULATED = 256  # clusters, for a stored table to have a column for each
_RANGES = {"weight": (0, 1), "centre": (-np.inf, np.inf), "spread": (0, np.inf)}
_STRAY_SHARE, _STRAY_REACH = 0.01, 30.0  # a Gaussian this light and far holds only wild outliers


class Bias(NamedTuple):
    """The deviation of each cluster's systematic error, which the draws do not show."""

    weight: Floats  # (clusters,)
    centre: Floats  # (clusters, d)
    spread: Floats  # likewise


class Marginals(NamedTuple):
    """All of a posterior that intervals need."""

    cluster: Integers  # (C,)
    weight: Floats  # (draws, C)
    mean: Floats  # (draws, C, d)
    variance: Floats  # likewise
    scale: Floats  # (d,)
    bias: Bias | None = None
    rival: "Marginals | None" = None  # another account of the clusters, which cannot be ruled out

    @classmethod
    def of(cls, posterior: Posterior) -> "Marginals":
        variance = np.einsum("tgii->tgi", posterior.covariance)
        return cls(
            posterior.cluster, posterior.weight, posterior.mean, variance, posterior.scaling.scale
        )


class Census(NamedTuple):
    """For each cluster."""

    sizes: Integers
    doubt: Floats  # the sum of its rows' uncertainty
    names: list[str | None]


def describe(
    marginals: Marginals, census: Census, counts: Tables, distance: Floats
) -> dict[str, Any]:
    """The summary of one labelling, given its joint counts with each draw, and its loss from it."""
    clusters = [
        {
            "name": name,
            "size": int(size),
            "support": float(share),
            "mean_uncertainty": float(doubt / max(size, 1)),
            **cluster_intervals(marginals, marginals.cluster == k),
        }
        for k, (size, doubt, name, share) in enumerate(zip(*census, support(counts), strict=True))
    ]
    return {
        "n_clusters": len(clusters),
        "cluster_sizes": census.sizes.tolist(),
        "expected_loss": float(distance.mean()),
        "n_clusters_posterior": cluster_count_posterior(counts),
        "credible_ball": credible_ball(counts, distance),
        "clusters": clusters,
    }


def uncertainty_histogram(uncertainty: Array) -> Integers:
    bins = np.minimum((uncertainty * UNCERTAINTY_BINS).astype(int), UNCERTAINTY_BINS - 1)
    return np.bincount(bins, minlength=UNCERTAINTY_BINS)


def tally_subsets(
    labels: list[Array], uncertainty: list[Array], clusters: int
) -> tuple[Integers, Floats, Integers]:
    """Each subset's rows and summed uncertainty in each cluster, and one histogram of them all."""
    sizes, doubt = np.empty((len(labels), clusters), np.int64), np.empty((len(labels), clusters))
    histogram = np.zeros(UNCERTAINTY_BINS, np.int64)
    for s, (own, unsure) in enumerate(zip(labels, uncertainty, strict=True)):
        sizes[s], doubt[s] = np.bincount(own, None, clusters), np.bincount(own, unsure, clusters)
        histogram += uncertainty_histogram(unsure)
    return sizes, doubt, histogram


def cluster_intervals(marginals: Marginals, members: Array) -> dict[str, Any]:
    """The weight of some Gaussians together, and their mean and deviation in each column.

    The bias is added to each side in quadrature, and the interval then reaches the rival's mean.
    """
    own, bias, rival = np.unique(marginals.cluster[members]), marginals.bias, marginals.rival
    others = cluster_draws(rival, np.isin(rival.cluster, own)) if rival else None
    tail, intervals = (1 - LEVEL) / 2, {}
    for i, draws in enumerate(cluster_draws(marginals, members)):
        name = Bias._fields[i]
        low, middle, high = np.quantile(draws, [tail, 0.5, 1 - tail], axis=0)
        if bias:
            reach = NormalDist().inv_cdf(1 - tail) * np.linalg.norm(bias[i][own], axis=0)
            ends = middle - np.hypot(middle - low, reach), middle + np.hypot(high - middle, reach)
            low, high = np.clip(ends, *_RANGES[name])
        if others:
            other = others[i].mean(axis=0)
            low, high = np.minimum(low, other), np.maximum(high, other)
        mean = draws.mean(axis=0)
        intervals[name] = {"mean": mean.tolist(), "low": low.tolist(), "high": high.tolist()}
    return intervals


def cluster_draws(marginals: Marginals, members: Array) -> tuple[Floats, Floats, Floats]:
    """Those three in each draw. A draw in which they have no weight has only the first."""
    weight, mean = marginals.weight[:, members], marginals.mean[:, members]
    variance = marginals.variance[:, members]
    total = weight.sum(axis=1)
    share, mean, variance = (x[total > 0] for x in (weight, mean, variance))
    share = share / total[total > 0, None]

    main = (np.arange(len(share)), share.argmax(axis=1))
    reach = ((mean - mean[main][:, None]) ** 2 + variance) / marginals.scale**2
    share[(share < _STRAY_SHARE) & (reach.max(axis=2) > _STRAY_REACH**2)] = 0.0
    share = (share / share.sum(axis=1, keepdims=True))[..., None]

    centre = (share * mean).sum(axis=1)
    spread = np.sqrt((share * (variance + (mean - centre[:, None]) ** 2)).sum(axis=1))
    return total, centre, spread


def cluster_counts(counts: Tables) -> Integers:
    """The number of clusters in each draw, from counts (draws, their clusters, the estimate's)."""
    return np.count_nonzero(counts.row_sums(), axis=1)


def cluster_count_posterior(counts: Tables) -> dict[str, float]:
    numbers, draws = np.unique(cluster_counts(counts), return_counts=True)
    return {str(k): float(n / len(counts)) for k, n in zip(numbers, draws, strict=True)}


def support(counts: Tables) -> Floats:
    """For each cluster, the share of draws with a cluster that mostly coincides with it."""
    theirs = counts.row_sums()[counts.draw, counts.row]
    union = theirs + counts.column_sums()[counts.draw, counts.column] - counts.count
    return counts.column_sums(2 * counts.count > union).mean(axis=0)


def credible_ball(counts: Tables, distance: Floats) -> dict[str, Any]:
    """The smallest ball about the estimate that holds 95% of the draws (Wade and Ghahramani 2018).

    Its bounds are the farthest draws inside: of all (horizontal), of those with the fewest
    clusters (upper), and of those with the most (lower).
    """
    radius = np.quantile(distance, LEVEL, method="inverted_cdf")
    inside, clusters = distance <= radius, cluster_counts(counts)

    def bound(among: np.ndarray) -> dict[str, Any]:
        t, table = int(np.where(inside & among, distance, -np.inf).argmax()), None
        if counts.shape[2] <= MOST_TABULATED:
            table = [row for row in counts.table(t).tolist() if any(row)]
        return {"n_clusters": int(clusters[t]), "distance": float(distance[t]), "counts": table}

    return {
        "level": LEVEL,
        "radius": float(radius),
        "horizontal": bound(inside),
        "upper": bound(clusters == clusters[inside].min()),
        "lower": bound(clusters == clusters[inside].max()),
    }
