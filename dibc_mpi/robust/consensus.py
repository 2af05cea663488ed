"""From many refined draws to one set of clusters."""

import numpy as np

from dibc_mpi.arrays import Array, Integers
from dibc_mpi.model.tables import Tables


def typical_draws(order: Integers, clusters: Integers) -> Integers:
    """Those of the draws in `order` whose number of clusters is the median.

    VI charges for the noise on every border, so it prefers a draw that lacks a cluster even when
    most draws have it.
    """
    return order[clusters[order] == np.quantile(clusters, 0.5, method="lower")]


def match_groups(counts: Tables, clusters: list[Integers], known: list[Array]) -> list[Integers]:
    """The estimate's cluster for each group of each draw, from their joint counts.

    A cluster of the draw that holds the bulk of exactly one of the estimate's goes to it whole, so
    that the draws may outvote the estimate on a border. Otherwise each group follows its own rows.
    """
    joint = counts.merged(clusters)
    holds = 2 * joint.count > joint.column_sums()[joint.draw, joint.column]
    held = np.where(joint.row_sums(holds) == 1, joint.row_sums(holds * joint.column), -1)
    matched = []
    for whole, own, cluster, known_class in zip(
        held, counts.best_columns(), clusters, known, strict=True
    ):
        best = np.where(whole[cluster] >= 0, whole[cluster], own[: len(cluster)])
        matched.append(np.where(known_class >= 0, known_class, best))
    return matched
