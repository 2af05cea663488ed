"""A Gaussian belongs to one cluster, yet may hold rows of several. Those become new Gaussians.

It is cut by a plane where it lies across a valley, and cluster by cluster where it has their tails.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.clusters.tree import ALWAYS, Tree
from dibc_mpi.density.design import Design
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.kernels.accumulation import moments_by_label, pool
from dibc_mpi.kernels.blocks import Rows, take_rows
from dibc_mpi.kernels.jit import kernel
from dibc_mpi.kernels.labelling import Grouping
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import packed_size, variances
from dibc_mpi.model.scaling import VARIANCE_FLOOR
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.pauses import Arrays
from dibc_mpi.parallel.team import Team

_LEAST_TAIL = 0.03  # of a wide Gaussian's rows. Fewer are the usual overlap of neighbours


class Carving(NamedTuple):
    members: Integers
    normal: Floats
    place: float  # the rows lie above it
    host: int  # the Gaussian that the new one joins in the tree
    height: float  # of that join


def as_arrays(carvings: list[Carving], d: int) -> Arrays:
    """First come the cuts, one for each member of each carving, in order of Gaussian."""
    gaussian = np.concatenate([np.empty(0, np.int64), *(each.members for each in carvings)])
    carving = np.repeat(np.arange(len(carvings)), [len(each.members) for each in carvings])
    order = np.argsort(gaussian, kind="stable")
    return {
        "gaussian": gaussian[order],
        "carving": carving[order],
        "normal": np.reshape([each.normal for each in carvings], (-1, d)),
        "place": np.array([each.place for each in carvings], float),
        "host": np.array([each.host for each in carvings], np.int64),
        "height": np.array([each.height for each in carvings], float),
    }


class Pieces(NamedTuple):
    """Each is a new Gaussian, with the rows of one or more cuts."""

    gaussian: Integers  # of each cut: the one that it takes rows from
    carving: Integers  # of each cut: the piece that it gives them to
    host: Integers  # of each piece, as in `Carving`
    height: Floats


def carve(team: Team, draws: RefinedDraws, t: int, tree: Tree, carvings: Arrays) -> Tree:
    """Collective. The rows of each carving become a group of draw t, and a leaf of its tree."""
    pieces = Pieces(*(carvings[name] for name in Pieces._fields))
    if not len(pieces.gaussian):
        return tree
    first = np.searchsorted(pieces.gaussian, np.arange(tree.leaves + 1))
    normals, places = carvings["normal"][pieces.carving], carvings["place"][pieces.carving]
    cuts = [
        cuts_of_rows(subset.rows_in(t), own, first, normals, places)
        for subset, own in zip(draws.subsets, draws.groups_of_rows(t), strict=True)
    ]
    return _cut_out(team, draws, t, tree, pieces, cuts, normals.shape[1])


def return_tails(
    team: Team, draws: RefinedDraws, t: int, tree: Tree, design: Design, least: int
) -> Tree:
    """Collective. A wide Gaussian costs much under the prior, so several clusters' tails may share
    one. Its rows go to the cluster that the other Gaussians would give them, if `least` of them do.
    """
    cluster, micro = tree.standard_cut(), design.micro_clusters
    clusters, known = int(cluster.max()) + 1, draws.group_class[t]
    assert micro
    wide = team.on_master(lambda: wider_than_their_clusters(draws.totals[t], cluster) & (known < 0))
    if clusters == 1 or not wide.any():
        return tree
    gaussians = team.on_master(
        lambda: Gaussians.from_moments(draws.totals[t] / design.copies, micro)
    )
    grouping = Grouping(cluster[~wide], np.arange(clusters), np.ones(clusters))
    others, tails = Classifier(gaussians[~wide].mixture, grouping), np.flatnonzero(wide)

    # Each row's pair of a wide Gaussian and a cluster, numbered from 1.
    pairs, mine = [], np.zeros(1 + len(tails) * clusters, np.int64)
    for subset, own in zip(draws.subsets, draws.groups_of_rows(t), strict=True):
        at, pair = np.flatnonzero(wide[own]), np.zeros(len(own), np.int32)
        likeliest = others.label(take_rows(subset.rows_in(t), at)).labels
        pair[at] = 1 + np.searchsorted(tails, own[at]) * clusters + likeliest
        pairs.append(pair)
        mine += np.bincount(pair, minlength=len(mine))
    counts = team.share(team.reduce(mine))[1:].reshape(-1, clusters) / design.copies

    is_own = cluster[tails, None] == np.arange(clusters)
    enough = np.maximum(least, _LEAST_TAIL * counts.sum(axis=1, keepdims=True))
    leaves = (counts >= enough) & ~is_own & (counts[is_own] > 0)[:, None]
    if not leaves.any():
        return tree
    tail, goal = np.nonzero(leaves)
    apart = ((gaussians.mean[tails[tail], None] - gaussians.mean) ** 2 / micro.variance).sum(axis=2)
    host = np.where((cluster == goal[:, None]) & ~wide, apart, np.inf).argmin(axis=1)
    pieces = Pieces(tails[tail], np.arange(len(tail)), host, np.full(len(tail), ALWAYS))
    cut_of_pair = np.append(-1, np.where(leaves.ravel(), leaves.cumsum() - 1, -1)).astype(np.int32)
    return _cut_out(team, draws, t, tree, pieces, [cut_of_pair[each] for each in pairs], design.d)


def wider_than_their_clusters(moments: Floats, cluster: Integers) -> Array:
    """By the product of the columns' variances. One with half of its cluster's rows is its body."""
    whole = pool(moments, cluster.astype(np.int16), int(cluster.max()) + 1)
    own, usual = (np.log(np.maximum(variances(x), VARIANCE_FLOOR)).sum(1) for x in (moments, whole))
    wide = (own > usual[cluster]) & (2 * moments[:, 0] < whole[cluster, 0])
    has_body = np.bincount(cluster, ~wide) > 0
    return wide & has_body[cluster]


def _cut_out(
    team: Team, draws: RefinedDraws, t: int, tree: Tree, pieces: Pieces, cuts: list[Array], d: int
) -> Tree:
    """Given the cut that takes each row of each subset, or -1."""
    (gaussian, carving, host, height), leaves = pieces, tree.leaves
    labels, size = draws.groups_of_rows(t), packed_size(d)
    mine = np.empty((len(cuts), len(gaussian), size))
    for subset, own, cut, moments in zip(draws.subsets, labels, cuts, mine, strict=True):
        moved = np.flatnonzero(cut >= 0)
        rows = take_rows(subset.rows_in(t), moved)
        moments[:] = moments_by_label(rows, cut[moved].astype(np.uint16), len(gaussian))
        own[moved] = leaves + carving[cut[moved]]
    of_cuts, totals = team.reduce_statistics(mine), np.zeros((leaves + len(host), size))
    if team.is_master:
        totals[:leaves] = draws.totals[t]
        np.subtract.at(totals, gaussian, of_cuts)
        np.add.at(totals, leaves + carving, of_cuts)
    live = team.share(totals[:, 0] > 0)
    if not live[:leaves].all():  # a Gaussian of very few rows has lost them all
        return tree
    number, joins = (live.cumsum() - 1).astype(np.uint16), tree.joins()
    for new in np.flatnonzero(live[leaves:]).tolist():
        joins.append((len(joins) + 1, host[new], height[new]))
    known = np.append(draws.group_class[t], np.full(len(host), -1, np.int16))
    draws.regroup(t, [number.take(own) for own in labels], known[live], totals[live])
    return Tree.of(joins)


@kernel
def cuts_of_rows(
    rows: Rows, labels: Labels, first: Integers, normals: Floats, places: Floats
) -> Integers:
    """The first that each row lies above, or -1. Gaussian g has those from first[g] on."""
    cuts = np.full(rows.n, -1, np.int64)
    for i in range(rows.n):
        for cut in range(first[labels[i]], first[labels[i] + 1]):
            along = 0.0
            for j in range(normals.shape[1]):
                if normals[cut, j]:  # most cuts are across one column
                    along += normals[cut, j] * rows.blocks[i // WIDTH, j, i % WIDTH]
            if along > places[cut]:
                cuts[i] = cut
                break
    return cuts
