"""After Algorithm 1: each refined draw is carried on by a few sweeps over all the rows.

Algorithm 1 moves whole items, which are cut differently in each subset, so its groups have ragged
edges and keep each subset's bias. These sweeps move single rows, under the whole posterior.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.model.chain import label_type
from dibc_mpi.model.groups import number_clusters
from dibc_mpi.robust.micro_clusters import micro_cluster_variance
from dibc_mpi.robust.seeds import lacking
from dibc_mpi.robust.thresholds import GROWTH, MOST_COMPONENTS, POOLED_SWEEPS, SETTLING_SWEEPS
from dibc_mpi.stages.additions.overdensities import OverdensitySearch
from dibc_mpi.stages.additions.pooled_chain import PooledChain, run_in_turns
from dibc_mpi.stages.additions.pruning import drop_idle_gaussians
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws

_CHAINS_IN_TURNS = 2  # few, since each holds a label for every row


def sweep_all_rows(context: Context, draws: RefinedDraws, design: Design) -> tuple[Floats, Design]:
    """The first draw is searched for overdensities, and each draw is given those that it lacks.

    Returns their moments on every rank, and the design that suits the mixture as it has grown.
    """
    team, settings = context.team, context.settings.refinement
    asked = POOLED_SWEEPS if settings.pooled_sweeps == "auto" else settings.pooled_sweeps
    sweeps = asked if team.subsets > 1 else 0  # a lone subset's saw all the rows

    def chain_of(t: int) -> PooledChain:
        totals = draws.totals[t] if team.is_master else np.empty(0)
        return PooledChain(context, draws.subsets, design, (t,), totals, draws.group_class[t])

    def seeds_for(t: int) -> Floats:
        assert design.micro_clusters
        own = draws.totals[t] / design.copies
        return found[lacking(own, found / design.copies, design.micro_clusters)]

    found = np.empty(0)
    wanted = settings.clumps or context.settings.estimate.self_check
    if wanted and context.settings.linking.enabled:
        first = chain_of(0).fork(0)
        context.progress.step("first draw")
        first.run(sweeps)
        overdensities = OverdensitySearch(context, first, design).run()
        found = overdensities.moments
        if overdensities.has_grown:
            design = replace(design, bound=MOST_COMPONENTS)
            if team.on_master(lambda: 2 * found[:, 0].sum() > first.totals[:, 0].sum()):
                return found, _draw_from_grown(context, draws, first, design, max(asked, 1))
    seeding = settings.clumps and len(found) > 0
    sweeps = max(asked, 1) if seeding else sweeps
    context.progress.step("sweeps")
    for start in range(0, draws.count if sweeps else 0, _CHAINS_IN_TURNS):
        chains = {t: chain_of(t) for t in range(start, draws.count)[:_CHAINS_IN_TURNS]}
        for t, chain in chains.items():
            if seeding and len(seeds := team.on_master(partial(seeds_for, t))):
                chain.add(seeds)
        run_in_turns(list(chains.values()), sweeps, start / draws.count, len(chains) / draws.count)
        for t, chain in chains.items():
            before = draws.cluster[t]
            cluster = np.append(before, before.max() + 1 + np.arange(chain.origin.max() + 1))
            _adopt(context, draws, t, chain, cluster[chain.origin])
    return found, design


def _draw_from_grown(
    context: Context, draws: RefinedDraws, chain: PooledChain, design: Design, sweeps: int
) -> Design:
    """Where most rows have gone to new Gaussians, the draws' own would only be in the way."""
    chain.design = design = context.team.on_master(lambda: _finer(design, chain.totals))
    context.progress.step("dropping what is left of the old")
    for done in range(GROWTH):  # they go as the new ones take in their own tails
        chain.run(SETTLING_SWEEPS, done / GROWTH, 1 / GROWTH)
        if len(chain.origin) == len(drop_idle_gaussians(context, chain, design)):
            break
    context.progress.step("sweeps")
    for t in range(draws.count):
        chain.run(sweeps, t / draws.count, 1 / draws.count)
        _adopt(context, draws, t, chain, chain.origin)
    return design


def _finer(design: Design, moments: Floats) -> Design:
    """Micro-clusters are measured again, now that the Gaussians may be far smaller."""
    micro, model = design.micro_clusters, design.model
    assert micro
    variance = np.minimum(micro.variance, micro_cluster_variance(moments, micro.span))
    if model.prior.rate_is_fixed:
        prior = model.prior._replace(G0=model.prior.G0 * micro.variance / variance)
        model = replace(model, prior=prior)
    micro = replace(micro, variance=variance)
    return replace(design, model=model, micro_clusters=micro)


def _adopt(
    context: Context, draws: RefinedDraws, t: int, chain: PooledChain, cluster: Integers
) -> None:
    for s, labels in enumerate(chain.labels):
        wide_enough = np.promote_types(draws.groups[s].dtype, label_type(len(chain.origin)))
        draws.groups[s] = draws.groups[s].astype(wide_enough, copy=False)
        draws.groups[s][t] = labels
    for subset, drawn in zip(draws.subsets, chain.true_values, strict=False):
        subset.true_values[t] = drawn
    draws.cluster[t] = number_clusters(cluster, chain.known_class, len(context.classes))
    draws.group_class[t] = chain.known_class
    if context.team.is_master:
        draws.totals[t] = chain.totals
