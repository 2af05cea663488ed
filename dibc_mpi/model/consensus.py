"""From many refined draws to one set of clusters and Gaussians."""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers

_FEWEST_CANDIDATES = 5


def choose_candidates(
    rng: np.random.Generator, clusters: Integers, count: int, typical: bool
) -> Integers:
    """The paper's M: a random set of draws, given each draw's number of clusters.

    VI charges for the noise on every border, so it prefers a draw that lacks a cluster even when
    most draws have it. `typical` takes the draws whose number of clusters is nearest the median.
    """
    order = rng.permutation(len(clusters))
    if typical:
        oddness = np.abs(clusters[order] - np.quantile(clusters, 0.5, method="lower"))
        order = order[oddness <= np.sort(oddness)[min(count, _FEWEST_CANDIDATES) - 1]]
    return order[:count]


def match_groups(counts: Integers, cluster: Array, known_class: Array) -> Integers:
    """The estimate's cluster for each group of one draw, from counts (groups, estimate's clusters).

    A cluster of the draw that holds the bulk of exactly one of the estimate's goes to it whole, so
    that the draws may outvote the estimate on a border. Otherwise each group follows its own rows.
    """
    by_cluster = np.zeros((cluster.max() + 1, counts.shape[1]), np.int64)
    np.add.at(by_cluster, cluster, counts)
    holds = (2 * by_cluster > counts.sum(axis=0))[cluster]
    matched = np.where(holds.sum(axis=1) == 1, holds.argmax(axis=1), counts.argmax(axis=1))
    return np.where(known_class >= 0, known_class, matched)


def align(means: list[Floats], weights: list[Floats]) -> list[Integers]:
    """A slot for each Gaussian of each draw, so that a slot keeps to one place where it can."""
    places = means[int(np.argmax([len(mean) for mean in means]))]
    slots = []
    for mean, weight in zip(means, weights, strict=True):
        distance = ((mean[:, None] - places) ** 2).sum(axis=2)
        slot = np.empty(len(mean), np.int64)
        for g in np.argsort(-weight, kind="stable"):
            slot[g] = distance[g].argmin()
            distance[:, slot[g]] = np.inf
        slots.append(slot)
    return slots
