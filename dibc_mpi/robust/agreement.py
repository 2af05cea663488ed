"""How often the draws keep each leaf in its cluster, and neither split it off nor join it away.

A cluster of a draw and one of the estimate are a match if they are each other's largest overlap.
A row then keeps its label in that draw if its group lies in the match of its own cluster. So

    P(the row keeps the label k) = Σ over the leaves l of k: P(l | the row) · agreement(l).
"""

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.model.tables import Tables


def leaf_agreement(
    counts: Tables,
    draw_clusters: list[Integers],
    leaf_of_group: list[Integers],
    cluster_of_leaf: Integers,
) -> Floats:
    """The share of the rows of each leaf's groups, over all draws, that keep their label.

    counts[t, g, l] are the rows in group g of draw t whose likeliest leaf is l.
    """
    kept, rows = np.zeros((2, len(cluster_of_leaf)))
    joint = counts.merged(draw_clusters, cluster_of_leaf)
    in_draws = zip(draw_clusters, leaf_of_group, counts.row_sums(), strict=True)
    for (cluster, leaf, size), theirs, ours in zip(
        in_draws, joint.best_rows(), joint.best_columns(), strict=True
    ):
        label, size = cluster_of_leaf[leaf], size[: len(leaf)]
        agrees = (theirs[label] == cluster) & (ours[cluster] == label)
        kept += np.bincount(leaf, size * agrees, len(kept))
        rows += np.bincount(leaf, size, len(rows))
    return np.divide(kept, rows, out=np.ones(len(rows)), where=rows > 0)
