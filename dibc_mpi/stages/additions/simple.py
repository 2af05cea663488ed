"""Intervals from one Gaussian for each cluster, where that describes the rows as well as many do.

A Gaussian on a border goes to one cluster whole. So a cluster of many Gaussians has a weight and a
spread that are off by a fraction of one Gaussian, however many rows there are.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.kernels.groups import pool
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.parameters import Allocation, Schedule, draw_posterior
from dibc_mpi.model.streams import Purpose
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.robust import thresholds
from dibc_mpi.stages.additions.pooled_chain import PooledChain
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws


def one_gaussian_each(
    context: Context, draws: RefinedDraws, t: int, cluster: Integers, design: Design
) -> Marginals | None:
    """On the master, unless it does not fit. `cluster` is that of each group of draw t."""
    team, count = context.team, int(cluster.max()) + 1
    context.progress.step("one Gaussian for each cluster")
    totals = draws.totals[t] if team.is_master else np.zeros((len(cluster), packed_size(design.d)))
    # Diagonal Gaussians would lose by their lack of correlations, whatever the clusters' shapes.
    whole = _under(design, design.model.prior._replace(diagonal=False))
    flexible = PooledChain(context, draws.subsets, whole, (t, 0, 0), totals, draws.group_class[t])
    flexible.sweep()

    merged = pool(totals, cluster.astype(np.int16), count)
    known = np.where(np.arange(count) < len(context.classes), np.arange(count), -1)
    plain = _under(design, design.papers_prior)
    chain = PooledChain(context, draws.subsets, plain, (t, 0, 1), merged, known)
    # What p parameters gain by fitting noise is χ²(p) / 2, whose mean and variance are p / 2.
    gained = len(cluster) * packed_size(design.d) / 2
    allowed = (gained + thresholds.SEARCH_MARGIN * math.sqrt(gained)) * design.copies

    def holds(hoped_gain: float = 0.0) -> bool:
        if len(chain.origin) < count:
            return False
        moved = np.abs(np.log(chain.totals[:, 0] / merged[:, 0])).max()
        return bool(
            flexible.log_likelihood - chain.log_likelihood - hoped_gain < allowed
            and moved < math.log(2)  # or it is another cluster, as support counts them
        )

    def sweep() -> None:
        chain.sweep()
        context.progress.update(chain.sweeps / (thresholds.DRAWS + thresholds.SIMPLE_DRAWS))

    sweep()
    for left in reversed(range(thresholds.DRAWS - 1)):
        before = chain.log_likelihood
        sweep()
        # Gains shrink as a chain settles, so a hopeless one shows itself early.
        gain = max(chain.log_likelihood - before, allowed)
        if not team.on_master(partial(holds, left * gain)):
            return None
    allocations = []
    for _ in range(thresholds.SIMPLE_DRAWS):
        sweep()
        if team.is_master:
            allocations.append(Allocation.of(chain.totals / design.copies, chain.origin))
    if not (team.is_master and holds()):
        return None
    schedule = Schedule(
        thresholds.SETTLING_SWEEPS * len(allocations),
        max(context.settings.parameters.kept, len(allocations)),
    )
    rng = context.stream(Purpose.PARAMETERS, 1)
    return Marginals.of(
        draw_posterior(rng, design.papers_prior, allocations, schedule, design.scaling)
    )


def _under(design: Design, prior: Prior) -> Design:
    return replace(design, model=replace(design.model, prior=prior))
