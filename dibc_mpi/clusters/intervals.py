"""The parameters given the clusters: Algorithm 3 over many allocations, and a simpler model.

Conditioning on many refined draws in turn puts the allocation's uncertainty into the parameters.
But a Gaussian on a border goes to one cluster whole. So a cluster of many Gaussians has a weight
and a spread that are off by a fraction of one Gaussian, however many rows there are. Where one
Gaussian for each cluster describes the rows as well as many do, the intervals come from it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.clusters.consensus import match_groups
from dibc_mpi.density.design import Design
from dibc_mpi.density.pooled_chain import PooledChain
from dibc_mpi.kernels.accumulation import pool
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.moments import packed_size, variances
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.model.summaries import Marginals
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.estimation import Estimate
from dibc_mpi.paper.parameters import (
    Allocation,
    ParameterDraws,
    Schedule,
    draw_posterior,
    starting_scales,
)
from dibc_mpi.parallel.team import Team

_TRIAL_SWEEPS = 20  # in which the simpler model must catch up, and between two looks at its widths
_SHRINKING = 0.05  # of a width in that many sweeps, under which it has settled
_SIMPLE_DRAWS = 60  # 2.5% of them is over one draw, so a 95% interval has ends
_FIT_MARGIN = 4.0  # standard errors of what many Gaussians gain by fitting noise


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


def one_gaussian_each(
    team: Team,
    seed: int,
    draws: RefinedDraws,
    t: int,
    cluster: Integers,
    design: Design,
    most_sweeps: int,
    kept: int,
) -> Marginals | None:
    """On the master, unless it does not fit. `cluster` is that of each group of draw t.

    With errors, many Gaussians also overstate a cluster's spread. So if the largest cluster is a
    field of some other shape, a second try leaves it its own Gaussians.
    """
    team.progress.step("one Gaussian for each cluster")
    totals = draws.totals[t] if team.is_master else np.zeros((len(cluster), packed_size(design.d)))
    # Diagonal Gaussians would lose by their lack of correlations, whatever the clusters' shapes.
    whole = _under(design, design.model.prior._replace(diagonal=False))
    flexible = PooledChain(
        team, seed, draws.subsets, whole, (t, 0, 0), totals, draws.group_class[t]
    )
    flexible.sweep()
    attempt = partial(
        _sample, team, seed, draws, t, totals, flexible.log_likelihood, design, most_sweeps, kept
    )
    holds, marginals = attempt(cluster, np.arange(cluster.max() + 1))
    if holds or not (design.has_errors and cluster.any()):
        return marginals
    team.progress.step("one Gaussian for each cluster but the largest")
    in_field = cluster == team.share(np.bincount(cluster, totals[:, 0]).argmax())
    owners = np.column_stack([cluster, in_field * np.arange(len(cluster))])
    parts, part = np.unique(owners, axis=0, return_inverse=True)
    return attempt(part.ravel(), parts[:, 0])[1]


def _sample(
    team: Team,
    seed: int,
    draws: RefinedDraws,
    t: int,
    totals: Floats,
    to_match: float,
    design: Design,
    most_sweeps: int,
    kept: int,
    part: Integers,
    cluster: Integers,
) -> tuple[bool, Marginals | None]:
    """With a Gaussian for each `part` of the groups, in its `cluster`. `to_match` is their own log
    likelihood.
    """
    merged = pool(totals, part.astype(np.int16), len(cluster))
    known = np.where(cluster < draws.classes, cluster, -1)
    plain = _under(design, design.papers_prior)
    chain = PooledChain(team, seed, draws.subsets, plain, (t, 0, 1), merged, known)
    sizes = np.bincount(cluster, merged[:, 0])
    # What p parameters gain by fitting noise is χ²(p) / 2, whose mean and variance are p / 2.
    gained = len(part) * packed_size(design.d) / 2
    allowed = (gained + _FIT_MARGIN * math.sqrt(gained)) * design.copies

    def holds(hoped_gain: float = 0.0) -> bool:
        now = np.bincount(cluster[chain.origin], chain.totals[:, 0], len(sizes))
        # A cluster that has halved or doubled is another, as support counts them.
        is_same = (2 * now > sizes).all() and (now < 2 * sizes).all()
        return bool(is_same and to_match - chain.log_likelihood - hoped_gain < allowed)

    def sweep(meanwhile: Callable[[], None] | None = None) -> None:
        chain.sweep(meanwhile=meanwhile)
        team.progress.update(min(chain.sweeps / (_TRIAL_SWEEPS + _SIMPLE_DRAWS), 1))

    sweep()
    for left in reversed(range(_TRIAL_SWEEPS - 1)):
        before = chain.log_likelihood
        sweep()
        # Gains shrink as a chain settles, so a hopeless one shows itself early.
        gain = max(chain.log_likelihood - before, allowed)
        if not team.on_master(partial(holds, left * gain)):
            return False, None
    # Where errors exceed the spread, each sweep takes off only a little of them.
    settled = 0 if design.has_errors else 2  # runs of sweeps in a row in which nothing shrank
    while settled < 2 and chain.sweeps < most_sweeps:
        widths = _log_widths(chain, cluster)
        for _ in range(_TRIAL_SWEEPS):
            sweep()
        shrunk = (widths - _log_widths(chain, cluster)).max() > _SHRINKING
        settled = 0 if team.share(bool(shrunk)) else settled + 1
    sweep()
    drawn = _room_for_draws(chain, design, kept) if team.is_master else None
    for _ in range(_SIMPLE_DRAWS - 1):
        sweep(partial(drawn.add, *_allocation(chain, drawn)) if drawn else None)
    if not team.on_master(holds):
        return False, None
    if not drawn:
        return True, None
    drawn.add(*_allocation(chain, drawn))
    return True, Marginals.of(design.unmixed(drawn.posterior()).renumbered(cluster))


def _room_for_draws(chain: PooledChain, design: Design, kept: int) -> ParameterDraws:
    """With a slot for each Gaussian that the chain still has."""
    count, rng = _SIMPLE_DRAWS, stream(chain.seed, Purpose.PARAMETERS, 1)
    schedule = Schedule(count, max(kept, count))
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
