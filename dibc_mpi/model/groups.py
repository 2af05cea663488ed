"""The groups of Algorithm 1 for one draw: where the items start, and the clusters they end in.

Items are numbered subset by subset, G to a subset, empty ones included. Group h < G starts from
item h of the reference, so the paper's bijection g is the identity, and empty groups do not exist.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.groups import nearest_groups
from dibc_mpi.model.moments import means


class Seeds(NamedTuple):
    """The item that each group of one draw starts from."""

    moments: Floats  # (H, ·); 0 where there is no group
    known_class: Array  # (H,) int16: that of the item's labelled rows, or -1

    def barred(self, classes: int) -> Floats:
        """(classes + 1, H): at [c + 1, h], ∞ if an item of class c may not join h, else 0."""
        wanted = np.arange(-1, classes)[:, None]
        allowed = (self.moments[:, 0] > 0) & ((wanted < 0) | (wanted == self.known_class))
        return np.where(allowed, 0.0, np.inf)

    def closest(self, items: Floats, item_class: Array, classes: int) -> Array:
        """For each item, the group whose seed has the closest mean; -1 if the item is empty."""
        live = np.flatnonzero(self.moments[:, 0] > 0)
        centres = np.ascontiguousarray(means(self.moments[live]).T)
        nearest = nearest_groups(items, item_class, centres, self.barred(classes)[:, live].copy())
        return np.append(live, -1).astype(np.int16)[nearest]


def reference_clusters(group_class: Array, clusters: int, subcomponents: int) -> Integers:
    """Equation (updated_clust): a group takes the cluster of its item in the reference, ⌈z̃ / L⌉.

    A group of known class k is in cluster k, and any other new group is a cluster of its own.
    """
    position = np.arange(len(group_class))
    in_reference = position < clusters * subcomponents
    cluster = np.where(in_reference, position // subcomponents, clusters + position)
    anchored = np.isin(cluster, cluster[in_reference & (group_class >= 0)])
    return np.where(group_class >= 0, group_class, np.where(anchored, cluster, clusters + cluster))


def number_clusters(cluster: Integers, known: Array, classes: int) -> Integers:
    """Known class k becomes cluster k, and the others follow with no gaps."""
    number = np.full(cluster.max() + 1, -1)
    number[cluster[known >= 0]] = known[known >= 0]
    unknown = np.unique(cluster[number[cluster] < 0])
    number[unknown] = classes + np.arange(len(unknown))
    return number[cluster]
