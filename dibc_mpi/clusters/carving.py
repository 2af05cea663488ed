"""A Gaussian belongs to one cluster, yet may lie across a valley. It is cut there by a plane, and
the rows beyond become a new Gaussian.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.clusters.tree import ALWAYS, Tree
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import Rows, take_rows
from dibc_mpi.kernels.jit import kernel
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model.moments import packed_size
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.pauses import Arrays
from dibc_mpi.parallel.team import Team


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
    """Collective. The rows of each carving become a group of draw t, and a leaf of its tree.

    One that finds most of its rows taken is an earlier valley seen again, and is no new cluster.
    """
    pieces = Pieces(*(carvings[name] for name in Pieces._fields))
    if not len(pieces.gaussian):
        return tree
    first = np.searchsorted(pieces.gaussian, np.arange(tree.leaves + 1))
    normals, places = carvings["normal"][pieces.carving], carvings["place"][pieces.carving]
    lead = np.zeros(len(places), np.int64)
    cuts = [
        cuts_of_rows(subset.rows_in(t), own, first, normals, places, lead)
        for subset, own in zip(draws.subsets, draws.groups_of_rows(t), strict=True)
    ]
    is_new = np.bincount(pieces.carving, team.share(team.reduce(lead)), len(pieces.host)) > 0
    pieces = pieces._replace(height=np.where(is_new, pieces.height, ALWAYS))
    return cut_out(team, draws, t, tree, pieces, cuts, normals.shape[1])


def cut_out(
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
    rows: Rows, labels: Labels, first: Integers, normals: Floats, places: Floats, lead: Integers
) -> Integers:
    """The first that each row lies above, or -1. Gaussian g has those from first[g] on.

    A cut's `lead` gains 1 for a row that it takes, and loses 1 for one that it is too late for.
    """
    cuts = np.full(rows.n, -1, np.int64)
    for i in range(rows.n):
        for cut in range(first[labels[i]], first[labels[i] + 1]):
            along = 0.0
            for j in range(normals.shape[1]):
                if normals[cut, j]:  # most cuts are across one column
                    along += normals[cut, j] * rows.blocks[i // WIDTH, j, i % WIDTH]
            if along > places[cut]:
                lead[cut] += 1 if cuts[i] < 0 else -1
                cuts[i] = cut if cuts[i] < 0 else cuts[i]
    return cuts
