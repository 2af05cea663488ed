"""The parameters given the clusters: Algorithm 3 over many allocations, and a simpler model.

Conditioning on many refined draws in turn puts the allocation's uncertainty into the density's
parameters. The clusters' intervals come from a model of each whole cluster, where one fits.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.clusters.consensus import match_groups
from dibc_mpi.clusters.hierarchy import STORED_MARGINALS, Hierarchy
from dibc_mpi.clusters.overlap import Fitness
from dibc_mpi.clusters.tempering import find_power
from dibc_mpi.clusters.whole_model import fit_whole_model
from dibc_mpi.config.settings import Settings
from dibc_mpi.density.design import Design
from dibc_mpi.model.posterior import Posterior, Tempering
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.model.summaries import Marginals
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


def with_whole_model(
    team: Team,
    seed: int,
    draws: RefinedDraws,
    t: int,
    leaf: Integers,
    design: Design,
    settings: Settings,
    hierarchy: Hierarchy,
    posterior: Posterior | None,
    checkpoints: Checkpoints,
) -> tuple[Hierarchy, Posterior | None]:
    """Collective. Where a model of each whole cluster of the standard level fits, the hierarchy
    takes its marginals, and the posterior is tempered by it. `leaf` is that of draw t's groups.
    """
    standard = hierarchy.level(None, 1.0).cluster
    if not np.isin(standard, standard[leaf]).all():  # the estimate may lack some cluster
        return hierarchy, posterior
    assert hierarchy.overlap
    overlap = hierarchy.overlap.merged(standard)
    overlapping = team.on_master(
        lambda: overlap.matters(np.bincount(standard[leaf], draws.totals[t][:, 0]))
    )
    sweeps, shuffled = settings.sampler.burn_in, settings.partition.shuffle

    def fit() -> Arrays:
        cluster = standard[leaf]
        model = fit_whole_model(
            team, seed, draws, t, cluster, design, sweeps, shuffled, overlapping
        )
        power = find_power(team, posterior, standard, model) if model and overlapping else 1.0
        if not (model and model.marginals):
            return {}
        found = {name: getattr(model.marginals, name) for name in STORED_MARGINALS}
        return found | {"fitness": np.array(model.fitness), "power": np.array(power)}

    inputs = digest(posterior.weight, posterior.cluster, standard, leaf) if posterior else ""
    if not (found := checkpoints.once(team, f"whole-model-{inputs}", fit)):
        return hierarchy, posterior
    marginals: dict[str, Any] = {name: found[name] for name in STORED_MARGINALS}
    simple = Marginals(**marginals) if posterior else None
    if posterior and overlapping:
        tempering = Tempering(standard[posterior.cluster], float(found["power"]))
        posterior = replace(posterior, tempering=tempering)
    return replace(hierarchy, simple=simple, fitness=Fitness(int(found["fitness"]))), posterior
