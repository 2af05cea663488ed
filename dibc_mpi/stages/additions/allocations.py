"""Many allocations for Algorithm 3, where the paper conditions on the estimate's alone.

Conditioning on many refined draws in turn puts the allocation's uncertainty into the parameters.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.parameters import Allocation
from dibc_mpi.model.posterior import Classifier
from dibc_mpi.robust.consensus import match_groups
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws
from dibc_mpi.stages.estimate import Estimate


def many_allocations(
    context: Context, draws: RefinedDraws, estimate: Estimate, design: Design
) -> list[Allocation]:
    """On the master. The first is the estimate's."""
    team, settings = context.team, context.settings.parameters
    all_draws, groups = draws.cluster.shape
    count = min(settings.allocations, all_draws, settings.kept)
    chosen = (estimate.draw + np.arange(count) * all_draws // count) % all_draws
    cluster = _match_draws(context, draws, estimate, chosen)
    has_background = draws.diffuse[chosen].any(axis=1)
    nearest = _nearest_clusters(context, draws, estimate, design) if has_background.any() else []

    allocations = []
    for i, t in enumerate(chosen):
        if t == estimate.draw or has_background[i]:
            shape = (groups + estimate.clusters, packed_size(len(design.prior.m0)))
            moments = team.reduce_statistics(_statistics(draws, t, nearest, shape))
        elif team.is_master:
            moments = draws.totals[t]  # Algorithm 1 has summed them already
        if team.is_master:
            owner = np.append(cluster[i], np.arange(estimate.clusters))
            allocations.append(Allocation.of(moments / design.copies, owner))
    return allocations


def _match_draws(
    context: Context, draws: RefinedDraws, estimate: Estimate, chosen: Integers
) -> list[Array]:
    """On the master: for each chosen draw, the estimate's cluster for each group."""
    if len(chosen) == 1:
        return [draws.cluster[estimate.draw]]
    all_draws, groups = draws.cluster.shape
    themselves = np.tile(np.arange(groups, dtype=np.uint16), (all_draws, 1))
    labels = draws.labels_of_rows(estimate.draw)
    counts = draws.counts_against(context.team, themselves, labels, estimate.clusters)
    if not context.team.is_master:
        return []
    return [match_groups(counts[t], draws.cluster[t], draws.group_class[t]) for t in chosen]


def _nearest_clusters(
    context: Context, draws: RefinedDraws, estimate: Estimate, design: Design
) -> list[Labels]:
    """Each row's likeliest cluster when the background is set aside."""

    def without_background() -> Classifier:
        totals = draws.totals[estimate.draw]
        solid = (totals[:, 0] > 0) & ~draws.diffuse[estimate.draw]
        mixture = Gaussians.from_moments(totals[solid]).mixture()
        cluster = draws.cluster[estimate.draw, solid].astype(np.int64)
        return Classifier(mixture, cluster, estimate.clusters, design.scaling)

    classifier = context.team.on_master(without_background)
    return [
        np.concatenate([p.argmax(axis=1) for _, p, _ in classifier.passes(subset.rows)]).astype(
            np.uint16
        )
        for subset in draws.subsets
    ]


def _statistics(
    draws: RefinedDraws, draw: int, nearest: list[Labels], shape: tuple[int, int]
) -> Floats:
    """The moments of each group; background rows go to one more Gaussian for each cluster."""
    mine, diffuse = np.empty((len(draws.subsets), *shape)), draws.diffuse[draw]
    for s, gaussian in enumerate(draws.groups_of_rows(draw)):
        if diffuse.any():
            stray = np.flatnonzero(diffuse[gaussian])
            gaussian[stray] = len(diffuse) + nearest[s][stray]
        mine[s] = moments_by_label(draws.subsets[s].rows, gaussian, shape[0])
    return mine
