"""Between Algorithms 1 and 2: a tree of merges over the groups of each refined draw.

The draws are shared out among the workers, which link them from their pooled moments. In each
round the lines and shells to be tested go to every worker, and the rows' counts are reduced.
"""

import math
from statistics import NormalDist

import numpy as np

from dibc_mpi.arrays import Floats, Integers, Labels
from dibc_mpi.clusters.linker import Linker
from dibc_mpi.clusters.thinning import level_of_subset, strides_for
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.config.settings import LinkingSettings
from dibc_mpi.density.design import Design
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.sorting import NO_THINNING, SortedRows, sort_rows
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.numbering import number_clusters
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.team import Team

_BATCH_BYTES = 256 << 20  # on a worker: each draw's sorted rows, and its Gaussians' separations


def link(
    team: Team, draws: RefinedDraws, design: Design, settings: LinkingSettings, shuffled: bool
) -> list[Tree]:
    """Every draw's tree, on every rank. The draws get the clusters of the standard level."""
    trees, strides = [], strides_for(team.subsets) if shuffled else NO_THINNING
    rows = team.most_subsets * max(team.everyones([each.rows.n for each in draws.subsets]))
    batch = max(1, _BATCH_BYTES // (4 * rows * design.d + 4 * draws.most_groups**2 // team.workers))
    if team.size == 1:  # there are no messages to save, and one draw's rows may stay in the cache
        batch = 1
    team.progress.step("borders")
    for first in range(0, draws.count, batch):
        trees += _link_batch(
            team, draws, design, range(first, draws.count)[:batch], settings, strides
        )
    for t, (tree, known) in enumerate(zip(trees, draws.group_class, strict=True)):
        draws.cluster[t] = number_clusters(tree.standard_cut(), known, draws.classes)
    return trees


def _link_batch(
    team: Team,
    draws: RefinedDraws,
    design: Design,
    batch: range,
    settings: LinkingSettings,
    strides: Integers,
) -> list[Tree]:
    micro = design.micro_clusters
    assert micro
    shares, shape = team.among_workers(len(batch)), (draws.most_groups, packed_size(design.d))
    totals = team.scatter(_padded(draws.totals[batch.start : batch.stop], shape), shares)
    strictness = sampling_errors(draws.count)[batch] * settings.sampling_error
    linkers = {}
    for i, padded in zip(shares[team.rank], totals, strict=True):
        known = draws.group_class[batch[i]]
        moments = padded[: len(known)] / design.copies
        linkers[i] = Linker(moments, known, micro, settings.min_rows, strictness[i], strides)
    rows, rounds = [_sorted_rows(draws, t, design.d, strides) for t in batch], 0
    while asked := dict(
        team.everyones([(i, each.questions()) for i, each in linkers.items() if not each.finished])
    ):
        counts = [questions.counts_of(rows[i], strides) for i, questions in asked.items()]
        on_lines, in_shells = (
            _sum_for_owners(team, shares, dict(zip(asked, kind, strict=True)))
            for kind in zip(*counts, strict=True)
        )
        for i in on_lines:
            linkers[i].answer(on_lines[i] / design.copies, in_shells[i] / design.copies)
        rounds += 1
        team.progress.update((batch.stop - len(batch) * 0.5**rounds) / draws.count)
    return team.everyones([linker.tree() for linker in linkers.values()])


def _sorted_rows(draws: RefinedDraws, t: int, d: int, strides: Integers) -> SortedRows:
    samples: list[list[tuple[Rows, Labels]]] = [[] for _ in strides]
    for subset, labels in zip(draws.subsets, draws.groups_of_rows(t), strict=True):
        samples[level_of_subset(subset.index, t, strides)].append((subset.rows_in(t), labels))
    return sort_rows(samples, len(draws.group_class[t]), d)


def _sum_for_owners(
    team: Team, shares: list[range], counts: dict[int, Integers]
) -> dict[int, Integers]:
    """The sums over all ranks, for the draws that this rank links."""
    edges = np.cumsum([0, *(len(counts.get(t, ())) for t in range(shares[-1].stop))])
    owners = [range(edges[run.start], edges[run.stop]) for run in shares]
    own = np.concatenate(list(counts.values()))
    total = team.reduce(own, team.narrowest_for_sums(own))
    mine = team.scatter(total if team.is_master else total[:0], owners).astype(np.int64)
    edges -= owners[team.rank].start
    return {t: mine[edges[t] : edges[t + 1]] for t in shares[team.rank] if t in counts}


def _padded(totals: list[Floats], shape: tuple[int, int]) -> Floats:
    padded = np.zeros((len(totals), *shape))
    for room, moments in zip(padded, totals, strict=True):
        room[: len(moments)] = moments
    return padded


def sampling_errors(draws: int) -> Floats:
    """What each draw adds to the margin of every test, in standard errors of one count.

    All draws see the same rows, and would agree on a border that chance has put just past its
    bound. Bagging would move each shortfall by its standard error. Here the draws take evenly
    spaced normal quantiles of that error, so that the median draw is judged as the rows stand.
    """
    # The golden ratio spreads neighbouring draws, which come from one chain, over all quantiles.
    rank = np.argsort(np.argsort(np.arange(draws) * (math.sqrt(5) - 1) / 2 % 1))
    errors = np.array([NormalDist().inv_cdf((r + 0.5) / draws) for r in rank])
    # A shortfall weighs three counts by 1/2, 1 and 1/2, and the margin acts on each.
    return errors * math.sqrt(1 / 4 + 1 + 1 / 4) / 2
