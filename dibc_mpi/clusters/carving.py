"""Rows beyond a valley are taken from the Gaussians on this side of it, and become a new one."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers, Labels
from dibc_mpi.clusters.tree import Tree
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


def carve(team: Team, draws: RefinedDraws, t: int, tree: Tree, carvings: Arrays) -> Tree:
    """Collective. The rows of each carving become a group of draw t, and a leaf of its tree."""
    gaussian, carving, leaves = carvings["gaussian"], carvings["carving"], tree.leaves
    if not len(gaussian):
        return tree
    count, d = carvings["normal"].shape
    first, labels = np.searchsorted(gaussian, np.arange(leaves + 1)), draws.groups_of_rows(t)
    normals, places = carvings["normal"][carving], carvings["place"][carving]
    mine = np.empty((len(labels), len(gaussian), packed_size(d)))
    for subset, own, moments in zip(draws.subsets, labels, mine, strict=True):
        cut = cuts_of_rows(subset.rows_in(t), own, first, normals, places)
        moved = np.flatnonzero(cut >= 0)
        rows = take_rows(subset.rows_in(t), moved)
        moments[:] = moments_by_label(rows, cut[moved].astype(np.uint16), len(gaussian))
        own[moved] = leaves + carving[cut[moved]]
    of_cuts, totals = team.reduce_statistics(mine), np.zeros((leaves + count, packed_size(d)))
    if team.is_master:
        totals[:leaves] = draws.totals[t]
        np.subtract.at(totals, gaussian, of_cuts)
        np.add.at(totals, leaves + carving, of_cuts)
    live = team.share(totals[:, 0] > 0)
    if not live[:leaves].all():  # a Gaussian of very few rows has lost them all
        return tree
    number, joins = (live.cumsum() - 1).astype(np.uint16), tree.joins()
    for new in np.flatnonzero(live[leaves:]).tolist():
        joins.append((len(joins) + 1, carvings["host"][new], carvings["height"][new]))
    known = np.append(draws.group_class[t], np.full(count, -1, np.int16))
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
