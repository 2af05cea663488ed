"""Between Algorithms 1 and 2: a tree of merges over the groups of each refined draw.

The draws are shared out among the workers, which link them from their pooled moments. In each
round the lines of all doubtful borders go to every worker, and the rows' histograms are reduced.
"""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.profiles import BINS, add_histograms
from dibc_mpi.model.groups import number_clusters
from dibc_mpi.model.moments import packed_size
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.linking import Linker
from dibc_mpi.robust.tree import Tree
from dibc_mpi.stages.additions.background import share_out_background
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws


def link(context: Context, draws: RefinedDraws, design: Design) -> list[Tree]:
    """Every draw's tree, on every rank. The draws get the clusters of the standard level."""
    if context.settings.linking.background:
        share_out_background(context, draws, design)
    trees = _grow_trees(context, draws, design)
    for t, (tree, known) in enumerate(zip(trees, draws.group_class, strict=True)):
        draws.cluster[t] = number_clusters(tree.standard_cut(), known, len(context.classes))
    return trees


def _grow_trees(context: Context, draws: RefinedDraws, design: Design) -> list[Tree]:
    team, min_rows = context.team, context.settings.linking.min_rows
    assert design.cells
    context.progress.step("gaps")
    shares = team.among_workers(draws.count)
    totals = team.scatter(_padded(draws.totals, (draws.most_groups, packed_size(design.d))), shares)
    classes = draws.group_class
    has_halos = team.on_master(lambda: [t in draws.halos for t in range(draws.count)])
    linkers = []
    for t, padded in zip(shares[team.rank], totals, strict=True):
        moments = padded[: len(classes[t])] / design.copies
        linkers.append(Linker(moments, classes[t], design.cells, min_rows, has_halos[t]))
    for done in range(thresholds.ROUNDS):
        lines = team.everyones([linker.doubtful_lines() for linker in linkers])
        edges = np.cumsum([0, *(len(line) for _, line in lines)])
        if not edges[-1]:
            break
        counts = np.zeros((edges[-1], BINS), np.int64)
        for t in np.flatnonzero(np.diff(edges)).tolist():
            for subset, groups in zip(draws.subsets, draws.groups_of_rows(t), strict=True):
                add_histograms(subset.rows, groups, *lines[t], counts[edges[t] : edges[t + 1]])
        owners = [range(edges[run.start], edges[run.stop]) for run in shares]
        total = team.reduce(counts)
        mine = team.scatter(total if team.is_master else total[:0], owners)
        starts = edges - owners[team.rank].start
        for t, linker in zip(shares[team.rank], linkers, strict=True):
            linker.count(mine[starts[t] : starts[t + 1]] / design.copies)
        context.progress.update(1 - 0.5 ** (done + 1))
    return context.team.everyones([linker.tree() for linker in linkers])


def _padded(totals: list[Floats], shape: tuple[int, int]) -> Floats:
    padded = np.zeros((len(totals), *shape))
    for room, moments in zip(padded, totals, strict=True):
        room[: len(moments)] = moments
    return padded
