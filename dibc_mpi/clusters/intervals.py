"""The parameters given the clusters: Algorithm 3 over many allocations, and a simpler model.

Conditioning on many refined draws in turn puts the allocation's uncertainty into the density's
parameters. The clusters' intervals come from a model of each whole cluster, where one fits.
"""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.clusters.consensus import match_groups, without_idle_leaves
from dibc_mpi.clusters.hierarchy import Hierarchy
from dibc_mpi.clusters.overlap import Fitness
from dibc_mpi.clusters.straddling import divide, find_power, rows_of_leaves
from dibc_mpi.clusters.whole_model import WholeModel, fit_whole_model
from dibc_mpi.config.settings import Settings
from dibc_mpi.density.design import Design
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.posterior import Posterior, Tempering
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.estimation import Estimate
from dibc_mpi.paper.parameters import Allocation, Schedule, draw_posterior
from dibc_mpi.parallel.pauses import Arrays, Checkpoints, digest
from dibc_mpi.parallel.team import Team


def match_draws(team: Team, draws: RefinedDraws, estimate: Estimate) -> list[Integers]:
    """On the master: the estimate's cluster for each group of each draw."""
    team.progress.step("matching the draws")
    counts = draws.group_counts(team, draws.labels_of_rows(estimate.draw), estimate.clusters)
    return match_groups(counts, draws.cluster, draws.group_class)


def many_allocations(
    draws: RefinedDraws, first: int, owners: list[Integers], most: int, copies: float
) -> list[Allocation]:
    """On the master. `owners` has the cluster or leaf of each group, and `first` is a draw."""
    count = min(most, len(draws.totals))
    chosen = ((first + i * draws.count // count) % draws.count for i in range(count))
    return [Allocation.of(draws.totals[t] / copies, owners[t]) for t in chosen]


def sample_parameters(
    seed: int, allocations: list[Allocation], design: Design, schedule: Schedule
) -> Posterior:
    if not schedule.hierarchical:
        allocations = [replace(each, scales=design.scales(each.moments)) for each in allocations]
    rng = stream(seed, Purpose.PARAMETERS)
    posterior = draw_posterior(rng, design.model.prior, allocations, schedule, design.scaling)
    return design.unmixed(posterior)


def model_of_clusters(
    team: Team,
    draws: RefinedDraws,
    t: int,
    leaf: Integers,
    design: Design,
    settings: Settings,
    hierarchy: Hierarchy,
    checkpoints: Checkpoints,
) -> tuple[Hierarchy, WholeModel | None]:
    """Collective. `leaf` is that of each group of the estimate, which is draw t.

    Where a model of each whole cluster of the standard level fits, the hierarchy takes its
    marginals. The model is returned if it fits closely enough to speak for the rows on a border.
    """
    assert settings.seed is not None and hierarchy.overlap
    seed, standard = settings.seed, hierarchy.level(None, 1.0).cluster
    cluster, overlap = standard[leaf], hierarchy.overlap.merged(standard)
    if not settings.parameters.simplify or not np.isin(standard, cluster).all():
        return hierarchy, None  # the estimate may lack some cluster
    overlapping = team.on_master(
        lambda: overlap.matters(np.bincount(cluster, draws.totals[t][:, 0], standard.max() + 1))
    )

    def fit() -> Arrays:
        shuffled = settings.partition.shuffle
        own = fit_whole_model(team, seed, draws, t, cluster, design, shuffled, overlapping)
        return own.to_arrays() if own and team.is_master else {}

    inputs = digest(draws.totals[t], cluster, overlapping) if team.is_master else ""
    if not (found := checkpoints.once(team, f"whole-model-{inputs}", fit)):
        return hierarchy, None
    model = WholeModel.from_arrays(found)
    close = model if overlapping and model.fitness >= Fitness.CLOSE else None
    return replace(hierarchy, simple=model.marginals, fitness=model.fitness), close


def parameters_of_leaves(
    team: Team,
    draws: RefinedDraws,
    t: int,
    leaf_of_group: list[Integers],
    design: Design,
    settings: Settings,
    hierarchy: Hierarchy,
    close: WholeModel | None,
) -> tuple[Hierarchy, Posterior | None, Integers]:
    """Collective. Also returns the leaf of each group of the estimate, which is draw t.

    A model that is `close` mends the Gaussians that lie across the borders.
    """
    assert settings.seed is not None
    seed, given, posterior = settings.seed, settings.parameters, None
    standard, leaf = hierarchy.level(None, 1.0).cluster, leaf_of_group[t]
    rng = stream(seed, Purpose.PARAMETERS, 2)
    if team.is_master:
        most = min(given.allocations, given.kept)
        allocations = many_allocations(draws, t, leaf_of_group, most, design.copies)
        if close and close.is_shaped:
            classifier = close.classifier
            allocations = [divide(rng, each, standard, classifier) for each in allocations]
        # The prior that pulls a cluster's Gaussians together does not suit a long or curved one.
        schedule = Schedule(given.burn_in, given.kept, hierarchical=False)
        posterior = replace(sample_parameters(seed, allocations, design, schedule), equal_say=True)
    if not close:
        return hierarchy, posterior, leaf
    power = find_power(team, draws.subsets, posterior, standard, close)
    if posterior:
        posterior = replace(posterior, tempering=Tempering(standard[posterior.cluster], power))
    if not close.is_shaped:
        return hierarchy, posterior, leaf

    def after_dividing() -> tuple[Hierarchy, Integers]:
        assert posterior
        mixed = posterior.mixed(design.metric.mixing.astype(float)) if design.metric else posterior
        rows = rows_of_leaves(rng, allocations[0], Classifier.of_leaves(mixed, standard))
        return without_idle_leaves(hierarchy, rows, settings.linking.min_rows)

    pruned, new_leaf = team.on_master(after_dividing)
    return pruned, posterior.renumbered(new_leaf) if posterior else None, new_leaf[leaf]
