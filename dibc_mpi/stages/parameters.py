"""Step 5, Algorithm 3: draws of the model's parameters, on the master, from reduced statistics."""

from dataclasses import replace

import numpy as np

from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.parameters import Allocation, Schedule, draw_posterior
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.streams import Purpose
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws
from dibc_mpi.stages.estimate import Estimate


def estimates_allocation(
    context: Context, draws: RefinedDraws, estimate: Estimate, design: Design
) -> Allocation:
    """Workers: each Gaussian's n, Σ y and Σ y yᵀ. Master: their sums over the subsets."""
    groups = len(draws.cluster[estimate.draw])
    mine = np.empty((len(draws.subsets), groups, packed_size(design.d)))
    for s, labels in enumerate(draws.groups_of_rows(estimate.draw)):
        mine[s] = moments_by_label(draws.subsets[s].rows_in(estimate.draw), labels, groups)
    moments = context.team.reduce_statistics(mine)
    return Allocation.of(moments / design.copies, draws.cluster[estimate.draw])


def sample_parameters(
    context: Context, allocations: list[Allocation], design: Design
) -> Posterior | None:
    """Master: steps A.1, B.2 and C, again and again."""
    if not context.team.is_master:
        return None
    settings = context.settings.parameters
    # The prior that pulls a cluster's Gaussians together does not suit a linked cluster, which
    # may be long or curved.
    schedule = Schedule(settings.burn_in, settings.kept, not context.settings.linking.enabled)
    if not schedule.hierarchical:
        allocations = [replace(each, scales=design.scales(each.moments)) for each in allocations]
    rng = context.stream(Purpose.PARAMETERS)
    return draw_posterior(rng, design.model.prior, allocations, schedule, design.scaling)
