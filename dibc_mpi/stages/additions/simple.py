"""Intervals from one Gaussian for each cluster, where that describes the rows as well as many do.

A Gaussian on a border goes to one cluster whole. So a cluster of many Gaussians has a weight and a
spread that are off by a fraction of one Gaussian, however many rows there are.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.kernels.groups import pool
from dibc_mpi.model.moments import packed_size, variances
from dibc_mpi.model.parameters import Allocation, ParameterDraws, Schedule, starting_scales
from dibc_mpi.model.streams import Purpose
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.robust import thresholds
from dibc_mpi.stages.additions.pooled_chain import PooledChain
from dibc_mpi.stages.context import Context, Design
from dibc_mpi.stages.draws import RefinedDraws


def one_gaussian_each(
    context: Context, draws: RefinedDraws, t: int, cluster: Integers, design: Design
) -> Marginals | None:
    """On the master, unless it does not fit. `cluster` is that of each group of draw t.

    With errors, many Gaussians also overstate a cluster's spread. So if the largest cluster is a
    field of some other shape, a second try leaves it its own Gaussians.
    """
    team = context.team
    context.progress.step("one Gaussian for each cluster")
    totals = draws.totals[t] if team.is_master else np.zeros((len(cluster), packed_size(design.d)))
    # Diagonal Gaussians would lose by their lack of correlations, whatever the clusters' shapes.
    whole = _under(design, design.model.prior._replace(diagonal=False))
    flexible = PooledChain(context, draws.subsets, whole, (t, 0, 0), totals, draws.group_class[t])
    flexible.sweep()
    attempt = partial(_sample, context, draws, t, totals, flexible.log_likelihood, design)
    holds, marginals = attempt(cluster, np.arange(cluster.max() + 1))
    if holds or not (design.has_errors and cluster.any()):
        return marginals
    context.progress.step("one Gaussian for each cluster but the largest")
    in_field = cluster == team.share(np.bincount(cluster, totals[:, 0]).argmax())
    owners = np.column_stack([cluster, in_field * np.arange(len(cluster))])
    parts, part = np.unique(owners, axis=0, return_inverse=True)
    return attempt(part.ravel(), parts[:, 0])[1]


def _sample(
    context: Context,
    draws: RefinedDraws,
    t: int,
    totals: Floats,
    to_match: float,
    design: Design,
    part: Integers,
    cluster: Integers,
) -> tuple[bool, Marginals | None]:
    """With a Gaussian for each `part` of the groups, in its `cluster`. `to_match` is their own log
    likelihood.
    """
    team, merged = context.team, pool(totals, part.astype(np.int16), len(cluster))
    known = np.where(cluster < len(context.classes), cluster, -1)
    plain = _under(design, design.papers_prior)
    chain = PooledChain(context, draws.subsets, plain, (t, 0, 1), merged, known)
    sizes = np.bincount(cluster, merged[:, 0])
    # What p parameters gain by fitting noise is χ²(p) / 2, whose mean and variance are p / 2.
    gained = len(part) * packed_size(design.d) / 2
    allowed = (gained + thresholds.SEARCH_MARGIN * math.sqrt(gained)) * design.copies

    def holds(hoped_gain: float = 0.0) -> bool:
        now = np.bincount(cluster[chain.origin], chain.totals[:, 0], len(sizes))
        # A cluster that has halved or doubled is another, as support counts them.
        is_same = (2 * now > sizes).all() and (now < 2 * sizes).all()
        return bool(is_same and to_match - chain.log_likelihood - hoped_gain < allowed)

    def sweep(meanwhile: Callable[[], None] | None = None) -> None:
        chain.sweep(meanwhile=meanwhile)
        context.progress.update(min(chain.sweeps / (thresholds.DRAWS + thresholds.SIMPLE_DRAWS), 1))

    sweep()
    for left in reversed(range(thresholds.DRAWS - 1)):
        before = chain.log_likelihood
        sweep()
        # Gains shrink as a chain settles, so a hopeless one shows itself early.
        gain = max(chain.log_likelihood - before, allowed)
        if not team.on_master(partial(holds, left * gain)):
            return False, None
    # Where errors exceed the spread, each sweep takes off only a little of them.
    settled = 0 if design.has_errors else 2  # runs of sweeps in a row in which nothing shrank
    while settled < 2 and chain.sweeps < context.settings.sampler.burn_in:
        widths = _log_widths(chain, cluster)
        for _ in range(thresholds.DRAWS):
            sweep()
        shrunk = (widths - _log_widths(chain, cluster)).max() > 1 / thresholds.DRAWS
        settled = 0 if team.share(bool(shrunk)) else settled + 1
    sweep()
    drawn = _room_for_draws(context, chain, design) if team.is_master else None
    for _ in range(thresholds.SIMPLE_DRAWS - 1):
        sweep(partial(drawn.add, *_allocation(chain, drawn)) if drawn else None)
    if not team.on_master(holds):
        return False, None
    if not drawn:
        return True, None
    drawn.add(*_allocation(chain, drawn))
    return True, Marginals.of(drawn.posterior().renumbered(cluster))


def _room_for_draws(context: Context, chain: PooledChain, design: Design) -> ParameterDraws:
    """With a slot for each Gaussian that the chain still has."""
    count, rng = thresholds.SIMPLE_DRAWS, context.stream(Purpose.PARAMETERS, 1)
    schedule = Schedule(count, max(context.settings.parameters.kept, count))
    slots = np.sort(chain.origin)
    return ParameterDraws(rng, design.papers_prior, schedule, design.scaling, slots, count)


def _allocation(chain: PooledChain, drawn: ParameterDraws) -> tuple[Allocation, Integers]:
    """That of the last sweep, and its slots."""
    plain = Allocation.of(chain.totals / chain.design.copies, chain.origin)
    scales = starting_scales(chain.design.papers_prior, plain.moments)
    return replace(plain, scales=scales), np.searchsorted(drawn.cluster, plain.cluster)


def _log_widths(chain: PooledChain, cluster: Integers) -> Floats:
    """Of each cluster that is a single Gaussian, and 0 for the others."""
    is_single = np.bincount(cluster) == 1
    widths = np.zeros(len(is_single))
    widths[cluster[chain.origin]] = (
        np.log(np.maximum(variances(chain.totals), 1e-300)).mean(axis=1) / 2
    )
    return widths * is_single


def _under(design: Design, prior: Prior) -> Design:
    return replace(design, model=replace(design.model, prior=prior))
