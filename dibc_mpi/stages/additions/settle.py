"""After Algorithm 1: each refined draw is carried on by a few sweeps over all the rows.

Algorithm 1 moves whole items, which are cut differently in each subset, so its groups have ragged
edges and keep each subset's bias. These sweeps move single rows, under the whole posterior.
"""

import numpy as np

from dibc_mpi.model.chain import label_type
from dibc_mpi.model.groups import number_clusters
from dibc_mpi.robust.sizes import pooled_sweeps
from dibc_mpi.stages.additions.pooled import PooledChain
from dibc_mpi.stages.additions.search import find_clumps
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws


def settle(context: Context, draws: RefinedDraws, design: Design) -> None:
    """The first draw is searched for clumps, and all draws are given those that are found."""
    team, settings = context.team, context.settings.refinement
    asked = settings.pooled_sweeps
    if asked == "auto":
        asked = pooled_sweeps(int(np.median([len(each) for each in draws.cluster])), design.d)
    sweeps = asked if team.subsets > 1 else 0  # a lone subset's saw all the rows

    def chain_of(t: int) -> PooledChain:
        totals = draws.totals[t] if team.is_master else np.empty(0)
        return PooledChain(context, draws.subsets, design, (t,), totals, draws.group_class[t])

    clumps = np.empty(0)
    if settings.clumps and context.settings.linking.enabled:
        first = chain_of(0)
        context.progress.step("first draw")
        for done in range(sweeps):
            first.sweep()
            context.progress.update((done + 1) / sweeps)
        clumps = find_clumps(context, first.fork(0), design)
        sweeps = max(asked, 1) if len(clumps) else sweeps
    context.progress.step("sweeps")
    for t in range(draws.count if sweeps else 0):
        chain = chain_of(t)
        if len(clumps):
            chain.add(clumps)
        for done in range(sweeps):
            chain.sweep()
            context.progress.update((t + (done + 1) / sweeps) / draws.count)
        _adopt(context, draws, t, chain)


def _adopt(context: Context, draws: RefinedDraws, t: int, chain: PooledChain) -> None:
    for s, labels in enumerate(chain.labels):
        wide_enough = np.promote_types(draws.groups[s].dtype, label_type(len(chain.origin)))
        draws.groups[s] = draws.groups[s].astype(wide_enough, copy=False)
        draws.groups[s][t] = labels
    before = draws.cluster[t]
    cluster = np.append(before, before.max() + 1 + np.arange(chain.origin.max() + 1))[chain.origin]
    draws.cluster[t] = number_clusters(cluster, chain.known_class, len(context.classes))
    draws.group_class[t] = chain.known_class
    if context.team.is_master:
        draws.totals[t] = chain.totals
