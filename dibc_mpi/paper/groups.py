"""The groups of Algorithm 1 for one draw: where the items start, and the clusters they end in.

Items are numbered subset by subset, G to a subset, empty ones included. Group h < G starts from
item h of the reference, so the paper's bijection g is the identity, and empty groups do not exist.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.jit import kernel
from dibc_mpi.kernels.linalg import triangle
from dibc_mpi.model.moments import means, packed_size
from dibc_mpi.paper.chain import Model
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.team import FRACTION

_NEGLIGIBLE = 20.0  # nats
_LOW_BITS = 2**12 - 1  # of a distance, given over to the group's number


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

    def with_lacking_classes(self, items: Floats, item_class: Array, classes: int) -> "Seeds":
        """The largest item of a known class that the reference lacks founds a group."""
        moments, known = np.zeros((classes, items.shape[1])), np.full(classes, -1, np.int16)
        for k in np.setdiff1d(range(classes), self.known_class):
            if len(own := items[item_class == k]):
                moments[k], known[k] = own[own[:, 0].argmax()], k
        return Seeds(np.vstack([self.moments, moments]), np.append(self.known_class, known))


class Scored(NamedTuple):
    """All the items of one draw, as the master knows them."""

    sizes: Floats
    known_class: Array
    group: Array  # z_b so far
    met: Array  # (B, places): the groups that each was scored against
    log_likelihood: Singles  # likewise

    def draw(self, rng: Generator, totals: Floats, barred: Floats, alpha0: float) -> Array:
        """Each item's new group. `totals` are the groups' moments so far."""
        return draw_groups(self, totals[:, 0].copy(), barred, alpha0, rng.random(len(self.group)))


def item_statistics(
    subsets: list[Subset], draw: int, model: Model, correlated: bool = True
) -> tuple[Floats, Array]:
    """(subsets, G, ·): each item's moments, and the class of its labelled rows or -1."""
    moments = np.empty((len(subsets), model.gaussians, packed_size(len(model.unit))))
    item_class = np.full(moments.shape[:2], -1, np.int16)
    for s, subset in enumerate(subsets):
        labelled = np.flatnonzero(subset.known >= 0)
        rows, items = subset.rows_in(draw), subset.items(draw)
        moments[s] = moments_by_label(rows, items, model.gaussians, correlated)
        item_class[s, subset.draws[draw, labelled]] = subset.known[labelled]
    return moments, item_class


def exact_sums(items: Floats, group: Array, groups: int) -> Integers:
    """(groups, 2, ·): their moments in fixed point, which adds up alike in any order."""
    sums = np.zeros((groups, 2, items.shape[1]), np.int64)
    _pool_exactly(items, group, FRACTION, sums)
    return sums


def from_exact(sums: Integers) -> Floats:
    return sums[..., 0, :] + sums[..., 1, :] / FRACTION


def reference_clusters(group_class: Array, clusters: int, subcomponents: int) -> Integers:
    """Equation (updated_clust): a group takes the cluster of its item in the reference, ⌈z̃ / L⌉.

    A group of known class k is in cluster k, and any other new group is a cluster of its own.
    """
    position = np.arange(len(group_class))
    in_reference = position < clusters * subcomponents
    cluster = np.where(in_reference, position // subcomponents, clusters + position)
    anchored = np.isin(cluster, cluster[in_reference & (group_class >= 0)])
    return np.where(group_class >= 0, group_class, np.where(anchored, cluster, clusters + cluster))


@kernel
def nearest_groups(items: Floats, item_class: Array, group_means: Floats, barred: Floats) -> Array:
    """For each item the group whose mean is closest to its own; -1 if the item is empty.

    `group_means` is (d, H). barred[c + 1, h] is ∞ if an item of class c may not join h, else 0.
    """
    d, groups = group_means.shape
    nearest, distance = np.full(len(items), -1, np.int16), np.empty(groups)
    for b in range(len(items)):
        if items[b, 0] == 0.0:
            continue
        row = item_class[b] + 1
        for h in range(groups):
            distance[h] = barred[row, h]
        for j in range(d):
            mean = items[b, triangle(j + 1)] / items[b, 0]
            for h in range(groups):
                distance[h] += (mean - group_means[j, h]) ** 2
        # Non-negative floats order as their bits do, and LLVM vectorises an integer minimum.
        least = _LOW_BITS | np.float64(math.inf).view(np.int64)
        for h in range(groups):
            least = min(least, np.float64(distance[h]).view(np.int64) & ~_LOW_BITS | h)
        nearest[b] = least & _LOW_BITS
    return nearest


@kernel
def _pool_exactly(items: Floats, group: Array, unit: float, sums: Integers) -> None:
    """Add each item to its group's sums, (2, ·): whole parts, and fractions times `unit`."""
    for b in range(len(items)):
        if group[b] >= 0:
            item, wholes, fractions = items[b], sums[group[b], 0], sums[group[b], 1]
            for p in range(len(item)):
                whole = np.rint(item[p])
                wholes[p] += np.int64(whole)
                fractions[p] += np.int64((item[p] - whole) * unit)


@kernel
def draw_groups(
    items: Scored, group_sizes: Floats, barred: Floats, alpha0: float, uniforms: Floats
) -> Array:
    """Draw every item's group from P(z_b = h | z_∖b) p(y_b | Y_{h∖b}), all given the old `group`.

    log_likelihood[b, c] is for the group met[b, c]. The first factor is, but for a constant,
    Γ(N_{h∖b} + n_b + α0) / Γ(N_{h∖b} + α0). It lies between (N_h ± max n_b + α0)^n_b, and those
    bounds rule most groups out without evaluating it.
    """
    sizes, item_class, group, met, log_likelihood = items
    largest, most = 0.0, met.shape[1]
    for n in sizes:
        largest = max(largest, n)
    ceiling, floor = np.empty(len(group_sizes)), np.empty(len(group_sizes))
    for h, size in enumerate(group_sizes):
        ceiling[h] = math.log(size + largest + alpha0)
        floor[h] = math.log(max(size - largest, 0.0) + alpha0)
    drawn, value = np.empty(len(group), np.int16), np.empty(most)
    for b in range(len(sizes)):
        home, n, row = group[b], sizes[b], item_class[b] + 1
        drawn[b], cut, best, total = home, -math.inf, -math.inf, 0.0
        if home < 0:
            continue
        for c in range(most):
            value[c] = log_likelihood[b, c] - barred[row, met[b, c]]
            cut = max(cut, value[c] + n * floor[met[b, c]] - _NEGLIGIBLE)
        for c in range(most):
            if value[c] + n * ceiling[met[b, c]] > cut:
                rest = group_sizes[met[b, c]] - (n if met[b, c] == home else 0.0) + alpha0
                value[c] += math.lgamma(rest + n) - math.lgamma(rest)
                best = max(best, value[c])
            else:
                value[c] = -math.inf
        for c in range(most):
            value[c] = math.exp(value[c] - best) if value[c] > -math.inf else 0.0
            total += value[c]
        left = uniforms[b] * total
        for c in range(most):
            if left >= 0.0 and value[c]:
                drawn[b] = met[b, c]
            left -= value[c]
    return drawn
