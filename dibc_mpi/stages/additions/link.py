"""Between Algorithms 1 and 2: the cluster of each group, in each refined draw."""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model.groups import number_clusters
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.linking import Linker
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws

# Unshuffled subsets that cover different regions may cut through a cluster. Gaussians fitted on
# each side of a cut fall off towards it and leave a seam, which widening them closes.
_DIFFERING = 0.25  # the share of rows that the reference does not describe
_SEAM_BLUR = 1.5


def link(context: Context, draws: RefinedDraws, design: Design) -> RefinedDraws:
    """Draws are independent and need only their pooled moments, so the workers share them out."""
    team = context.team
    shares = team.among_workers(len(draws.cluster))
    totals = team.scatter(draws.totals, shares)
    group_class = team.scatter(draws.group_class, shares)
    mine = np.zeros((len(totals), 2, totals.shape[1]), np.uint16)
    for t in range(len(totals)):
        live = totals[t, :, 0] > 0
        mine[t][:, live] = _link_draw(context, design, totals[t], group_class[t], live)
    gathered = team.gather(mine, shares)
    both = team.share(gathered)
    return replace(draws, cluster=both[:, 0].copy(), diffuse=both[:, 1] > 0)


def _link_draw(
    context: Context, design: Design, totals: Floats, group_class: Array, live: Array
) -> tuple[Array, Array]:
    settings, known = context.settings.linking, group_class[live]
    linker = Linker(settings.resolution, settings.min_rows, settings.background)
    gaussians = Gaussians.from_moments(totals[live] / design.copies)
    in_new_groups = totals[design.gaussians :, 0].sum() / totals[:, 0].sum()
    if not context.settings.partition.shuffle and in_new_groups > _DIFFERING:
        gaussians = replace(gaussians, covariance=_SEAM_BLUR * gaussians.covariance)
    cluster, diffuse = linker.link(gaussians, known)
    return number_clusters(cluster, known, len(context.classes)), diffuse
