"""Many allocations for Algorithm 3, where the paper conditions on the estimate's alone.

Conditioning on many refined draws in turn puts the allocation's uncertainty into the parameters.
"""

from dibc_mpi.arrays import Integers
from dibc_mpi.model.parameters import Allocation
from dibc_mpi.robust.consensus import match_groups
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws
from dibc_mpi.stages.estimate import Estimate


def match_draws(context: Context, draws: RefinedDraws, estimate: Estimate) -> list[Integers]:
    """On the master: the estimate's cluster for each group of each draw."""
    labels = draws.labels_of_rows(estimate.draw)
    context.progress.step("matching the draws")
    counts = draws.group_counts(context, labels, estimate.clusters)
    return match_groups(counts, draws.cluster, draws.group_class)


def many_allocations(
    context: Context, draws: RefinedDraws, first: int, owners: list[Integers], design: Design
) -> list[Allocation]:
    """On the master. `owners` has the cluster or leaf of each group, and `first` is a draw."""
    if not context.team.is_master:
        return []
    settings, allocations = context.settings.parameters, []
    count = min(settings.allocations, draws.count, settings.kept)
    for t in ((first + i * draws.count // count) % draws.count for i in range(count)):
        allocations.append(Allocation.of(draws.totals[t] / design.copies, owners[t]))
    return allocations
