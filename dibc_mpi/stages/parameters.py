"""Step 5, Algorithm 3: draws of the model's parameters, on the master, from reduced statistics.

The paper conditions on the estimate's allocation alone. Conditioning on many refined draws in turn
puts the uncertainty of the allocation back into the parameters.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.consensus import match_groups
from dibc_mpi.model.gaussians import Gaussians
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.parameters import Allocation, draw_posterior
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.posterior import Classifier, Posterior
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.estimate import Estimate, counts_against
from dibc_mpi.stages.link import Linked
from dibc_mpi.stages.pilot import Design
from dibc_mpi.stages.refine import Refined
from dibc_mpi.streams import Purpose


def sample_parameters(
    context: Context,
    subsets: list[Subset],
    refined: Refined,
    linked: Linked,
    estimate: Estimate,
    design: Design,
    scaling: Scaling,
) -> Posterior | None:
    """The posterior, on the master."""
    team, settings = context.team, context.settings.parameters
    all_draws, groups = linked.cluster.shape
    count = min(settings.allocations, all_draws, settings.kept)
    draws = (estimate.draw + np.arange(count) * all_draws // count) % all_draws
    cluster = _match_draws(context, subsets, refined, linked, estimate, draws)
    has_background = linked.diffuse[draws].any(axis=1)
    nearest = _nearest_clusters(context, subsets, refined, linked, estimate, scaling, draws)

    allocations = []
    for i, t in enumerate(draws):
        if t == estimate.draw or has_background[i]:
            # Workers: each Gaussian's n, Σ y and Σ y yᵀ. Master: their sums over the subsets.
            shape = (groups + estimate.clusters, packed_size(len(scaling.scale)))
            mine = _statistics(subsets, refined, t, linked.diffuse[t], nearest, shape)
            moments = team.reduce_statistics(mine)
        elif team.is_master:
            moments = refined.totals[t]  # Algorithm 1 has summed them already
        if team.is_master:
            owner = np.append(cluster[i], np.arange(estimate.clusters))
            allocations.append(Allocation.of(moments / design.copies, owner))
    if not team.is_master:
        return None

    # Master: steps A.1, B.2 and C, again and again.
    return draw_posterior(
        context.stream(Purpose.PARAMETERS),
        design.prior,
        allocations,
        settings.burn_in,
        settings.kept,
        scaling,
        hierarchical=not context.settings.linking.enabled,
    )


def _match_draws(
    context: Context,
    subsets: list[Subset],
    refined: Refined,
    linked: Linked,
    estimate: Estimate,
    draws: Integers,
) -> list[Array]:
    """On the master: for each of these draws, the estimate's cluster for each group."""
    if len(draws) == 1:
        return [estimate.cluster]
    all_draws, groups = linked.cluster.shape
    themselves = np.tile(np.arange(groups, dtype=np.uint16), (all_draws, 1))
    labels = [estimate.labels(*pair) for pair in zip(subsets, refined.group, strict=True)]
    counts = counts_against(context, subsets, refined, themselves, labels, estimate.clusters)
    if not context.team.is_master:
        return []
    return [match_groups(counts[t], linked.cluster[t], refined.group_class[t]) for t in draws]


def _nearest_clusters(
    context: Context,
    subsets: list[Subset],
    refined: Refined,
    linked: Linked,
    estimate: Estimate,
    scaling: Scaling,
    draws: Integers,
) -> list[Labels]:
    """If there is background: each row's likeliest cluster when the background is set aside."""
    if not linked.diffuse[draws].any():
        return []

    def without_background() -> Classifier:
        totals = refined.totals[estimate.draw]
        solid = (totals[:, 0] > 0) & ~linked.diffuse[estimate.draw]
        mixture = Gaussians.from_moments(totals[solid]).mixture()
        return Classifier(
            mixture, estimate.cluster[solid].astype(np.int64), estimate.clusters, scaling
        )

    classifier = context.team.on_master(without_background)
    return [
        np.concatenate([p.argmax(axis=1) for _, p, _ in classifier.passes(subset.rows)]).astype(
            np.uint16
        )
        for subset in subsets
    ]


def _statistics(
    subsets: list[Subset],
    refined: Refined,
    draw: int,
    diffuse: Array,
    nearest: list[Labels],
    shape: tuple[int, int],
) -> Floats:
    """The moments of each group; background rows go to one more Gaussian for each cluster."""
    mine = np.empty((len(subsets), *shape))
    for s, subset in enumerate(subsets):
        gaussian = refined.group[s, draw].astype(np.uint16)[subset.draws[draw]]
        if diffuse.any():
            stray = np.flatnonzero(diffuse[gaussian])
            gaussian[stray] = len(diffuse) + nearest[s][stray]
        mine[s] = moments_by_label(subset.rows, gaussian, shape[0])
    return mine
