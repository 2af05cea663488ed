"""Step 5 with linking: one tree for the result, parameters for its leaves, and its cut."""

from dataclasses import replace

import numpy as np

from dibc_mpi.robust.tree import Tree
from dibc_mpi.stages.additions.allocations import many_allocations
from dibc_mpi.stages.additions.leaves import choose_level, grow_hierarchy
from dibc_mpi.stages.additions.simple import one_gaussian_each
from dibc_mpi.stages.classify import Clusters
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws
from dibc_mpi.stages.estimate import Estimate
from dibc_mpi.stages.parameters import sample_parameters


def linked_clusters(
    context: Context, draws: RefinedDraws, trees: list[Tree], best: Estimate, design: Design
) -> tuple[Clusters, float]:
    """The clusters, and the height at which their tree is cut."""
    hierarchy, leaf_of_group = grow_hierarchy(context, draws, trees, best)
    allocations = many_allocations(context, draws, best.draw, leaf_of_group, design)
    posterior = sample_parameters(context, allocations, design)
    level, leaf = choose_level(context, draws, hierarchy), leaf_of_group[best.draw]
    if context.settings.parameters.simplify:
        standard = hierarchy.level(None, 1.0).cluster
        if np.isin(standard, standard[leaf]).all():  # or the estimate lacks some cluster
            simple = one_gaussian_each(context, draws, best.draw, standard[leaf], design)
            hierarchy = replace(hierarchy, simple=simple)
    drawn = [leaf.astype(np.uint16)[groups] for groups in draws.groups_of_rows(best.draw)]
    return Clusters(posterior, level.cluster, drawn, hierarchy), level.height
