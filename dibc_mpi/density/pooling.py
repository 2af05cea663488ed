"""After Algorithm 1: each refined draw is carried on by a few sweeps over all the rows.

Algorithm 1 moves whole items, which are cut differently in each subset, so its groups have ragged
edges and keep each subset's bias. These sweeps move single rows, under the whole posterior.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from dibc_mpi.arrays import Floats, Integers, Labels
from dibc_mpi.config.settings import Settings
from dibc_mpi.density.design import Design
from dibc_mpi.density.growth import (
    MOST_COMPONENTS,
    SETTLING_SWEEPS,
    OverdensitySearch,
    drop_idle_gaussians,
    lacking,
)
from dibc_mpi.density.micro_clusters import micro_cluster_variance
from dibc_mpi.density.pooled_chain import PooledChain, Steps, run_in_turns
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.model.numbering import number_clusters
from dibc_mpi.paper.chain import as_dealt
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team

_POOLED_SWEEPS = 1  # for each refined draw
_THINNING_ROUNDS = 4  # at most, of dropping the old Gaussians from a mixture that has grown

_CHAINS_IN_TURNS = 2  # few, since each holds a label for every row


class SweptDraws:
    """Checkpoints: the master has one for each draw, and each subset one of its rows' groups."""

    def __init__(
        self, team: Team, draws: RefinedDraws, checkpoints: Checkpoints, name: str
    ) -> None:
        self._team, self._draws, self._checkpoints, self._name = team, draws, checkpoints, name

    def keep(self, t: int) -> None:
        """The draws up to t are swept."""
        draws, offer = self._draws, self._checkpoints.offer
        if self._team.is_master:
            piece = {
                "totals": draws.totals[t],
                "known_class": draws.group_class[t],
                "cluster": draws.cluster[t],
            }
            offer(f"{self._name}-{t}", piece.copy)
        for subset, groups in zip(draws.subsets, draws.groups, strict=True):
            snapshot = partial(as_dealt, subset.order, groups[: t + 1], subset.true_values[: t + 1])
            offer(f"{self._name}-subset-{subset.index}", snapshot)

    def restore(self) -> int:
        """Collective. Returns how many draws there were. Ranks may have saved at different times,
        so a draw counts only if its rows' groups add up to the master's totals.
        """
        team, draws, load = self._team, self._draws, self._checkpoints.load
        mine = [load(f"{self._name}-subset-{each.index}") or {} for each in draws.subsets]
        for t in range(draws.count):
            piece = team.on_master(partial(load, f"{self._name}-{t}"))
            if piece is None or team.any(any(len(each.get("draws", ())) <= t for each in mine)):
                return t
            labels: list[Labels] = [
                own["draws"][t].take(subset.order).astype(np.uint16)
                for subset, own in zip(draws.subsets, mine, strict=True)
            ]
            rows = np.zeros(len(piece["totals"]), np.int64)
            for each in labels:
                rows += np.bincount(each, minlength=len(rows))[: len(rows)]
            if not team.share(np.array_equal(team.reduce(rows), piece["totals"][:, 0])):
                return t
            draws.regroup(t, labels, piece["known_class"], piece["totals"])
            draws.cluster[t] = piece["cluster"]
            for subset, own in zip(draws.subsets, mine, strict=True):
                if "true_values" in own:
                    subset.true_values[t] = to_rows(own["true_values"][t][subset.order])
        return draws.count


def _chain_of(team: Team, seed: int, draws: RefinedDraws, t: int, design: Design) -> PooledChain:
    totals = draws.totals[t] if team.is_master else np.empty(0)
    return PooledChain(team, seed, draws.subsets, design, (t,), totals, draws.group_class[t])


def sweep_all_rows(
    team: Team,
    seed: int,
    draws: RefinedDraws,
    design: Design,
    settings: Settings,
    checkpoints: Checkpoints,
) -> Design:
    """The first draw is searched for overdensities, and each draw is given those that it lacks.

    Returns the design that suits the mixture as it has grown.
    """
    given, clumps = settings.refinement.pooled_sweeps, settings.refinement.clumps
    asked = _POOLED_SWEEPS if given == "auto" else given
    sweeps = asked if team.subsets > 1 else 0  # a lone subset's saw all the rows

    def seeds_for(t: int) -> Floats:
        assert design.micro_clusters
        own = draws.totals[t] / design.copies
        return found[lacking(own, found / design.copies, design.micro_clusters)]

    found, name = np.empty(0), f"pooled-{settings.linking.min_rows}"
    swept = SweptDraws(team, draws, checkpoints, name)
    if settings.linking.enabled and clumps:
        first = _chain_of(team, seed, draws, 0, design).fork(0)
        team.progress.step("first draw")
        steps = Steps(first, checkpoints, name)
        steps.take(lambda: first.run(sweeps))
        search = OverdensitySearch(first, steps, settings.linking.min_rows)
        overdensities = search.run(settings.model.max_clusters == "auto")
        found = overdensities.moments
        if overdensities.has_grown:
            design = replace(design, bound=MOST_COMPONENTS)
            if team.on_master(lambda: 2 * found[:, 0].sum() > first.totals[:, 0].sum()):
                return _draw_from_grown(draws, first, steps, swept, design, max(asked, 1))
    seeding = len(found) > 0
    sweeps = max(asked, 1) if seeding else sweeps
    team.progress.step("sweeps")
    for start in range(swept.restore() if sweeps else draws.count, draws.count, _CHAINS_IN_TURNS):
        batch = range(start, draws.count)[:_CHAINS_IN_TURNS]
        chains = {t: _chain_of(team, seed, draws, t, design) for t in batch}
        for t, chain in chains.items():
            if seeding and len(seeds := team.on_master(partial(seeds_for, t))):
                chain.add(seeds)
        run_in_turns(list(chains.values()), sweeps, start / draws.count, len(chains) / draws.count)
        for t, chain in chains.items():
            before = draws.cluster[t]
            cluster = np.append(before, before.max() + 1 + np.arange(chain.origin.max() + 1))
            _adopt(draws, t, chain, cluster[chain.origin])
            swept.keep(t)
    return design


def _draw_from_grown(
    draws: RefinedDraws,
    chain: PooledChain,
    steps: Steps,
    swept: SweptDraws,
    design: Design,
    sweeps: int,
) -> Design:
    """Where most rows have gone to new Gaussians, the draws' own would only be in the way."""
    chain.design = design = chain.team.on_master(lambda: _finer(design, chain.totals))
    chain.team.progress.step("dropping what is left of the old")
    for done in range(_THINNING_ROUNDS):  # they go as the new ones take in their own tails
        steps.take(
            partial(chain.run, SETTLING_SWEEPS, done / _THINNING_ROUNDS, 1 / _THINNING_ROUNDS)
        )
        if len(chain.origin) == len(steps.take(partial(drop_idle_gaussians, chain))):
            break
    chain.team.progress.step("sweeps")
    draws.from_one_chain = True
    if done := swept.restore():
        chain.totals = draws.totals[done - 1] if chain.team.is_master else np.empty(0)
        chain.known_class = draws.group_class[done - 1]
        chain.origin, chain.sweeps = np.arange(len(chain.known_class)), chain.sweeps + done * sweeps
    for t in range(done, draws.count):
        chain.run(sweeps, t / draws.count, 1 / draws.count)
        _adopt(draws, t, chain, np.arange(len(chain.origin)))
        swept.keep(t)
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


def _adopt(draws: RefinedDraws, t: int, chain: PooledChain, cluster: Integers) -> None:
    draws.regroup(t, chain.labels, chain.known_class, chain.totals)
    draws.cluster[t] = number_clusters(cluster, chain.known_class, draws.classes)
    for subset, drawn in zip(draws.subsets, chain.true_values, strict=False):
        subset.true_values[t] = drawn
