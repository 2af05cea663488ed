"""From many refined draws to one set of clusters."""

import numpy as np

from dibc_mpi.arrays import Array, Integers


def typical_draws(order: Integers, clusters: Integers) -> Integers:
    """Those of the draws in `order` whose number of clusters is the median.

    VI charges for the noise on every border, so it prefers a draw that lacks a cluster even when
    most draws have it.
    """
    return order[clusters[order] == np.quantile(clusters, 0.5, method="lower")]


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
