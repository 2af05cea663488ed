"""The groups of Algorithm 1 for one draw: where the items start, and the clusters they end in.

Items are numbered subset by subset, G to a subset, empty ones included. Group h < G starts from
item h of the reference, so the paper's bijection g is the identity, and empty groups do not exist.
"""

import math
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.founders import found_groups
from dibc_mpi.kernels.groups import nearest_groups
from dibc_mpi.model.gaussians import typical_variance
from dibc_mpi.model.moments import dimension, means


def group_capacity(gaussians: int, classes: int, new_groups: bool) -> int:
    """The most groups that a draw can have."""
    return gaussians + classes + (max(gaussians, 64) if new_groups else 0)


@dataclass
class Start:
    group: Array  # (B,) int16: each item's group, -1 if the item is empty
    group_class: Array  # (H,) int16: each group's known class, or -1
    barred: Floats  # (classes + 1, H): at [c + 1, h], ∞ if class c may not join group h, else 0


def _barred(exists: Array, group_class: Array, classes: int) -> Floats:
    wanted = np.arange(-1, classes)[:, None]
    return np.where(exists & ((wanted < 0) | (wanted == group_class)), 0.0, np.inf)


def start_groups(
    items: Floats, item_class: Array, reference: range, classes: int, new_groups: bool
) -> Start:
    """Each item starts in the reference's item with the closest mean.

    Two kinds of item found a group instead: the largest of a known class that the reference lacks,
    and, with `new_groups`, any that no group describes.
    """
    founders = np.full(group_capacity(len(reference), classes, new_groups), -1)
    founders[: len(reference)] = np.where(items[reference, 0] > 0, reference, -1)
    for lacking in np.setdiff1d(range(classes), item_class[reference]) if classes else ():
        size = np.where(item_class == lacking, items[:, 0], 0.0)
        founders[len(reference) + lacking] = size.argmax() if size.any() else -1

    def describe() -> tuple[Array, Array]:
        group_class = np.where(founders >= 0, item_class[founders], np.int16(-1))
        return group_class, _barred(founders >= 0, group_class, classes)

    live = np.flatnonzero(founders >= 0)
    centres = np.ascontiguousarray(means(items[founders[live]]).T)
    nearest = nearest_groups(items, item_class, centres, describe()[1][:, live].copy())
    group = np.append(live, -1).astype(np.int16)[nearest]
    if new_groups:
        typical = typical_variance(items[founders[live]])
        taken, tolerance = len(reference) + classes, _tolerance(dimension(items))
        found_groups(items, item_class, group, founders, taken, typical, tolerance)
    return Start(group, *describe())


def _tolerance(d: int) -> float:
    """The divergence of two like Gaussians 2.5 standard deviations apart, plus room for shape."""
    return 0.5 * 2.5**2 + math.sqrt(d / 2) + d / 4


def reference_clusters(group_class: Array, clusters: int, subcomponents: int) -> Integers:
    """Equation (updated_clust): a group takes the cluster of its item in the reference, ⌈z̃ / L⌉.

    A group of known class k is in cluster k, and any other new group is a cluster of its own.
    """
    position = np.arange(len(group_class))
    in_reference = position < clusters * subcomponents
    cluster = np.where(in_reference, position // subcomponents, clusters + position)
    anchored = np.isin(cluster, cluster[in_reference & (group_class >= 0)])
    return np.where(group_class >= 0, group_class, np.where(anchored, cluster, clusters + cluster))
