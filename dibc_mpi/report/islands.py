"""The map: a disc for each leaf, packed join by join, with the leaf's rows spread over it.

Packing along the tree keeps every level's clusters in one piece, and the discs of two clusters
never touch. It takes no random numbers and no iterations.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.report.points import Points
from dibc_mpi.results.leaves import Leaves

_RADIUS_POWER = 0.36  # under 1/2, so that a rare cluster has room to be seen
_SMALLEST = 0.16  # of the largest radius
_OVERLAP = 0.55  # of their radii, between two leaves of a cluster: they look like one island
_CHANNEL = 0.022  # between clusters, of the width that all discs would fill
_ROUNDNESS = 2.0  # how much a compact whole counts, against keeping like leaves near
_DIRECTIONS = np.exp(2j * np.pi * np.arange(24) / 24)
_TURNS = np.exp(2j * np.pi * np.arange(8) / 8)


def island_map(points: Points, leaves: Leaves, tree: Tree, medians: Floats, unit: Floats) -> Floats:
    """(n, 2). `medians` are the leaves', and `unit` is each column's."""
    centres = medians / unit
    squared = ((centres[:, None] - centres) ** 2).sum(axis=2)
    likeness = 1 / (1 + squared / len(unit)) ** 3
    radius = np.maximum((leaves.size / leaves.size.max()) ** _RADIUS_POWER, _SMALLEST)
    together = leaves.cluster[:, None] == leaves.cluster
    channel = _CHANNEL * 2 * np.sqrt((radius**2).sum())
    touching = radius[:, None] + radius
    room = np.where(together, _OVERLAP * touching, touching + channel)
    anchors = _pack(tree, room, likeness, radius)

    places = anchors[points.leaf]
    for leaf in np.unique(points.leaf):
        rows = points.leaf == leaf
        offsets = np.clip((points.values[rows] - medians[leaf]) / unit, -6, 6)
        pull = likeness[leaf] * np.where(together[leaf], 10, 1)
        facing = (_unit(centres - centres[leaf]).T * pull) @ _unit(_plane(anchors - anchors[leaf]))
        places[rows] += radius[leaf] * _spread(offsets, facing)
    return _plane(places)


def likeness_tree(centres: Floats) -> Tree:
    """Average linkage, to arrange the clusters of a result that has no tree of its own."""
    from scipy.cluster.hierarchy import linkage  # slow to import, and most results have a tree

    leaf, joins = list(range(len(centres))), []  # one of each node's
    for one, other, height, _ in linkage(centres, "average") if len(centres) > 1 else ():
        a, b = sorted((leaf[int(one)], leaf[int(other)]))
        joins.append((a, b, float(height)))
        leaf.append(a)
    return Tree.of(joins)


def _pack(tree: Tree, room: Floats, likeness: Floats, radius: Floats) -> Array:
    """Each leaf's place, as a complex number. Leaves i and j end at least room[i, j] apart."""
    place, area = np.zeros(tree.leaves, complex), radius**2
    for one, other, _ in tree.unions():
        for side in one, other:
            place[side] -= np.average(place[side], weights=area[side])
        pairs = np.ix_(one, other)
        turned = _TURNS[: len(_TURNS) if len(other) > 1 else 1, None] * place[other]
        # Seen along each direction, the other side slides in from afar until a pair touches.
        apart = (place[one, None] - turned[:, None]) / _DIRECTIONS[:, None, None, None]
        slack = room[pairs] ** 2 - apart.imag**2
        stops = np.where(slack > 0, apart.real + np.sqrt(np.abs(slack)), -np.inf)
        shift = np.maximum(stops.max(axis=(2, 3)), 0)
        like, bulk = likeness[pairs], np.outer(area[one], area[other])
        pull = like / like.sum() + _ROUNDNESS * bulk / bulk.sum()
        cost = (pull * ((apart.real - shift[..., None, None]) ** 2 + apart.imag**2)).sum(
            axis=(2, 3)
        )
        # Mirror images tie, and rounding error should not choose between them.
        direction, turn = np.argwhere(cost <= cost.min() * (1 + 1e-9))[0]
        place[other] = turned[turn] + shift[direction, turn] * _DIRECTIONS[direction]
    place -= np.average(place, weights=area)
    return place * np.exp(-0.5j * np.angle((area * place**2).sum()))  # the long way across


def _spread(offsets: Floats, facing: Floats) -> Array:
    """Within the unit disc: two principal components, turned towards the leaves that rows resemble.

    `facing` (d, 2) takes a direction among the columns to that of such leaves on the map.
    """
    variances, vectors = np.linalg.eigh(offsets.T @ offsets / len(offsets))
    left, _, right = np.linalg.svd(vectors[:, -2:].T @ facing)
    scores = offsets @ vectors[:, -2:] / np.sqrt(np.maximum(variances[-2:], 1e-12))
    x, y = (scores @ left @ right).T
    reach = np.maximum(np.hypot(x, y), 1e-12)
    return (x + 1j * y) * np.tanh(reach / 1.9) / reach


def _unit(vectors: Floats) -> Floats:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)


def _plane(places: Array) -> Floats:
    return np.column_stack([places.real, places.imag])
