"""The groups of Algorithm 1 for one draw: where the items start, and the clusters they end in.

Items are numbered subset by subset, G to a subset, empty ones included. Group h < G starts from
item h of the reference, so the paper's bijection g is the identity, and empty groups do not exist.
"""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.groups import nearest_groups
from dibc_mpi.model.moments import means


@dataclass
class Start:
    """Where the items of one draw start."""

    group: Array  # (B,) int16: each item's group, -1 if the item is empty
    seeds: Integers  # (H,): the item that each group starts from, or -1
    item_class: Array  # (B,) int16: the known class of each item's labelled rows, or -1
    classes: int

    @property
    def group_class(self) -> Array:
        return np.where(self.seeds >= 0, self.item_class[self.seeds], np.int16(-1))

    @property
    def barred(self) -> Floats:
        """(classes + 1, H): at [c + 1, h], ∞ if an item of class c may not join h, else 0."""
        wanted = np.arange(-1, self.classes)[:, None]
        allowed = (self.seeds >= 0) & ((wanted < 0) | (wanted == self.group_class))
        return np.where(allowed, 0.0, np.inf)


def start_groups(
    items: Floats, item_class: Array, reference: range, classes: int, capacity: int
) -> Start:
    """Each item starts in the reference's item with the closest mean.

    The largest item of a known class that the reference lacks founds a group instead.
    """
    seeds = np.full(capacity, -1)
    seeds[: len(reference)] = np.where(items[reference, 0] > 0, reference, -1)
    for lacking in np.setdiff1d(range(classes), item_class[reference]) if classes else ():
        size = np.where(item_class == lacking, items[:, 0], 0.0)
        seeds[len(reference) + lacking] = size.argmax() if size.any() else -1

    start = Start(np.empty(len(items), np.int16), seeds, item_class, classes)
    live = np.flatnonzero(seeds >= 0)
    centres = np.ascontiguousarray(means(items[seeds[live]]).T)
    nearest = nearest_groups(items, item_class, centres, start.barred[:, live].copy())
    start.group[:] = np.append(live, -1)[nearest]
    return start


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
