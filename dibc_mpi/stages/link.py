"""Between Algorithms 1 and 2: the cluster of each group, in each refined draw."""

from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Labels
from dibc_mpi.model.gaussians import Gaussians
from dibc_mpi.model.groups import reference_clusters
from dibc_mpi.model.linking import Linker
from dibc_mpi.stages.context import Context
from dibc_mpi.stages.pilot import Design
from dibc_mpi.stages.refine import Refined

# Unshuffled subsets that cover different regions may cut through a cluster. Gaussians fitted on
# each side of a cut fall off towards it and leave a seam, which widening them closes.
_DIFFERING = 0.25  # the share of rows that the reference does not describe
_SEAM_BLUR = 1.5


@dataclass
class Linked:
    """On every rank. Known class k is cluster k in every draw; the others follow, with no gaps."""

    cluster: Labels  # (T, H); 0 for an empty group
    diffuse: Array  # (T, H): whether the group is background that several clusters share

    @property
    def clusters(self) -> int:
        return int(self.cluster.max()) + 1


def link(context: Context, refined: Refined, design: Design) -> Linked:
    """Draws are independent and need only their pooled moments, so the workers share them out."""
    team, draws = context.team, context.settings.refinement.draws
    shares = team.among_workers(draws)
    totals = team.scatter(refined.totals, shares)
    group_class = team.scatter(refined.group_class, shares)
    mine = np.zeros((len(totals), 2, totals.shape[1]), np.uint16)
    for t in range(len(totals)):
        live = totals[t, :, 0] > 0
        mine[t][:, live] = _link_draw(context, design, totals[t], group_class[t], live)
    gathered = team.gather(mine, shares)
    both = gathered if team.is_master else np.empty((draws, *mine.shape[1:]), np.uint16)
    team.broadcast(both)
    return Linked(both[:, 0].copy(), both[:, 1] > 0)


def _link_draw(
    context: Context, design: Design, totals: Floats, group_class: Array, live: Array
) -> tuple[Array, Array]:
    settings, known = context.settings.linking, group_class[live]
    if settings.enabled:
        linker = Linker(settings.resolution, settings.min_rows, settings.background)
        gaussians = Gaussians.from_moments(totals[live] / design.copies)
        in_new_groups = totals[design.gaussians :, 0].sum() / totals[:, 0].sum()
        if not context.settings.partition.shuffle and in_new_groups > _DIFFERING:
            gaussians = replace(gaussians, covariance=_SEAM_BLUR * gaussians.covariance)
        cluster, diffuse = linker.link(gaussians, known)
    else:
        cluster = reference_clusters(group_class, design.clusters, design.subcomponents)[live]
        diffuse = np.zeros(len(cluster), bool)
    number = np.full(cluster.max() + 1, -1)
    number[cluster[known >= 0]] = known[known >= 0]
    unknown = np.unique(cluster[number[cluster] < 0])
    number[unknown] = len(context.classes) + np.arange(len(unknown))
    return number[cluster], diffuse
