"""The parameters given the clusters: Algorithm 3 over many allocations, and a simpler model.

Conditioning on many refined draws in turn puts the allocation's uncertainty into the density's
parameters. The clusters' intervals come from a model of each whole cluster, where one fits.
"""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.consensus import match_groups
from dibc_mpi.clusters.hierarchy import Hierarchy
from dibc_mpi.clusters.overlap import Fitness
from dibc_mpi.clusters.whole_model import WholeModel, fit_whole_model
from dibc_mpi.config.settings import Settings
from dibc_mpi.density.design import Design
from dibc_mpi.model.classifier import Classifier, Wanted
from dibc_mpi.model.posterior import Posterior, Tempering
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.estimation import Estimate
from dibc_mpi.paper.parameters import Allocation, Schedule, draw_posterior
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.pauses import Arrays, Checkpoints, digest
from dibc_mpi.parallel.team import Team

POWERS = 2.0 ** (np.arange(-20, 21) / 10)
_RIVALS = 4  # the likeliest clusters of a row, which hold nearly all its probability
_JUDGED_ROWS = 16_000  # at least, in whole subsets
_CAUTION = 1.0  # rows' worth of loss for doubling or halving, so that a few rows move nothing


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


def parameters_of_leaves(
    team: Team,
    draws: RefinedDraws,
    t: int,
    leaf_of_group: list[Integers],
    design: Design,
    settings: Settings,
    hierarchy: Hierarchy,
    checkpoints: Checkpoints,
) -> tuple[Hierarchy, Posterior | None]:
    """Collective. Draw t is the estimate.

    Where a model of each whole cluster of the standard level fits, the hierarchy takes its
    marginals. One that fits closely also tempers the rows' probabilities.
    """
    assert settings.seed is not None and hierarchy.overlap
    seed, given, posterior, model = settings.seed, settings.parameters, None, None
    standard = hierarchy.level(None, 1.0).cluster
    cluster, overlap = standard[leaf_of_group[t]], hierarchy.overlap.merged(standard)
    overlapping = team.on_master(
        lambda: overlap.matters(np.bincount(cluster, draws.totals[t][:, 0], standard.max() + 1))
    )

    def fit() -> Arrays:
        shuffled = settings.partition.shuffle
        own = fit_whole_model(team, seed, draws, t, cluster, design, shuffled, overlapping)
        return own.to_arrays() if own and team.is_master else {}

    if given.simplify and np.isin(standard, cluster).all():  # the estimate may lack some cluster
        inputs = digest(draws.totals[t], cluster, overlapping) if team.is_master else ""
        if found := checkpoints.once(team, f"whole-model-{inputs}", fit):
            model = WholeModel.from_arrays(found)
            hierarchy = replace(hierarchy, simple=model.marginals, fitness=model.fitness)
    if team.is_master:
        most = min(given.allocations, given.kept)
        allocations = many_allocations(draws, t, leaf_of_group, most, design.copies)
        # The prior that pulls a cluster's Gaussians together does not suit a long or curved one.
        schedule = Schedule(given.burn_in, given.kept, hierarchical=False)
        posterior = replace(sample_parameters(seed, allocations, design, schedule), equal_say=True)
    if model and overlapping and model.fitness >= Fitness.CLOSE:
        power = find_power(team, draws.subsets, posterior, standard, model)
        if posterior:
            posterior = replace(posterior, tempering=Tempering(standard[posterior.cluster], power))
    return hierarchy, posterior


def find_power(
    team: Team,
    subsets: list[Subset],
    posterior: Posterior | None,
    cluster_of_leaf: Integers,
    model: WholeModel,
) -> float:
    """Collective. On the master: the power whose uncertainty best foretells the model's labels.

    The classifier may be too sure, or not sure enough. Raising the clusters' probabilities to a
    power mends both, and keeps their order.
    """
    classifier = team.share(Classifier.of_leaves(posterior, cluster_of_leaf) if posterior else None)
    assert classifier
    losses, wanted = np.zeros((len(subsets), len(POWERS))), Wanted(clusters=_RIVALS)
    for s, subset in enumerate(subsets):
        if subset.index * subset.rows.n < _JUDGED_ROWS:
            ours = classifier.label(subset.as_observed(), subset.observed_errors, wanted)
            theirs = model.classifier.label(subset.rows, subset.errors, labels=ours.labels)
            free = subset.known < 0 if len(subset.known) else slice(None)
            losses[s] = brier_scores(ours.clusters.probabilities[free], 1 - theirs.sure[free])
    total = team.reduce_statistics(losses) + _CAUTION * np.log2(POWERS) ** 2
    return float(POWERS[total.argmin()])


def brier_scores(probabilities: Array, against: Array) -> Floats:
    """For each power, Σ (uncertainty - the chance `against` the label)². The likeliest is first."""
    odds = probabilities[:, 1:].astype(float) / probabilities[:, :1]
    rivals = ((odds**power).sum(axis=1) for power in POWERS)
    return np.array([((each / (1 + each) - against) ** 2).sum() for each in rivals])
