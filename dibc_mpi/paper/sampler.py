"""Step 2: each subset's Gibbs sampler. Nothing travels but the count of sweeps done."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.config.automatic import SWEEPS_A_DRAW
from dibc_mpi.config.settings import SamplerSettings
from dibc_mpi.kernels.allocation import CANDIDATES_LIFE
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.chain import Chain, Model, kept_sweeps
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.sharing import share_out
from dibc_mpi.parallel.team import Team

_FEWEST_CHAINS = 5  # over all subsets; one alone gives every cluster full support too easily

# Multiply-adds between two looks at the clock, the signals and the other ranks: some 30 ms.
_WORK_A_STEP = 1e9


@dataclass(frozen=True)
class WarmStart:
    """Another chain's state, from which a subset's takes up, and so shares its burn-in."""

    moments: Floats  # (K, L, ·): the known classes and the clusters in use, and then empty ones
    trace: Floats  # the log likelihood of a row, in each sweep so far

    @classmethod
    def of(cls, chain: Chain, rows: int, model: Model) -> "WarmStart":
        moments = chain.moments.reshape(model.clusters, model.subcomponents, -1)
        unused = (moments[:, :, 0].sum(axis=1) == 0) & (np.arange(model.clusters) >= model.classes)
        return cls(moments[np.argsort(unused, kind="stable")], chain.trace / rows)

    def clusters_used(self, classes: int) -> int:
        return classes + int(np.count_nonzero(self.moments[classes:, :, 0].any(axis=1)))

    def chain(self, rng: np.random.Generator, n: int, model: Model, draws: int) -> Chain:
        """For a subset of n rows."""
        moments = self.moments[: model.clusters].reshape(model.gaussians, -1).copy()
        chain = Chain.from_moments(rng, moments, n, model, draws)
        chain.trace = self.trace * n
        return chain


def chains_in_all(settings: SamplerSettings, draws: int) -> int:
    """Over all subsets, under `chains: auto`. The shorter they are, the more."""
    return max(_FEWEST_CHAINS, min(math.ceil(SWEEPS_A_DRAW * draws / settings.kept), draws))


def plan_chains(
    settings: SamplerSettings, draws: int, subsets: int
) -> tuple[SamplerSettings, list[range]]:
    """Their length, and the kept draws of each of a subset's. Many subsets are many chains."""
    automatic = math.ceil(chains_in_all(settings, draws) / subsets)
    chains = share_out(
        draws, min(automatic if settings.chains == "auto" else settings.chains, draws)
    )
    iterations = settings.burn_in + max(settings.kept, *map(len, chains))
    return settings.model_copy(update={"iterations": iterations}), chains


@dataclass(frozen=True)
class LocalSampler:
    model: Model
    settings: SamplerSettings
    chains: list[range]  # as from `plan_chains`
    seed: int
    warm_starts: tuple[WarmStart, ...] = ()

    def run(self, team: Team, subsets: list[Subset], checkpoints: Checkpoints) -> None:
        """Collective. Sets each subset's `draws` and `traces`."""
        a_subset, stopping = len(self.chains) * self.settings.iterations, False

        def work() -> Iterator[Integers]:
            done = 0
            for subset in subsets:
                for sweeps in self._run_chains(subset, checkpoints):
                    checkpoints.save_if_due()
                    stop = stopping or checkpoints.must_stop()
                    yield np.array([done + sweeps, stop])
                    if stop:
                        return
                done += a_subset
            yield np.array([done, False])

        def on_totals(totals: Integers) -> None:
            nonlocal stopping
            stopping = stopping or bool(totals[1])
            checkpoints.save_if_due()  # also on a worker that has finished
            team.progress.update(totals[0] / (team.subsets * a_subset))

        team.progress.step("subsets")
        team.tally(work(), on_totals)
        if stopping:
            checkpoints.stop(team)

    def _run_chains(self, subset: Subset, checkpoints: Checkpoints) -> Iterator[int]:
        """Yields the sweeps done so far, after each step."""
        settings, model, rows, chains = self.settings, self.model, subset.rows, []
        d = rows.blocks.shape[1]
        a_score = 16 + (2 * d if model.prior.diagonal else d * d / 2)
        a_score *= 1 if subset.errors is None else 2 + d
        step = max(1, int(_WORK_A_STEP / ((rows.n + 1000) * model.gaussians * a_score)))
        if model.prior.diagonal:  # a step starts with an exact sweep, and keeps no candidates
            step = CANDIDATES_LIFE * math.ceil(step / CANDIDATES_LIFE)
        for c, draws in enumerate(self.chains):
            index = (subset.index, c) if c else (subset.index,)
            name = "subset-" + "-".join(map(str, index))
            saved = checkpoints.load(name)
            # A pilot that was lost may have chosen another number of Gaussians.
            if saved and len(saved["moments"]) == model.gaussians:
                chain = Chain.from_arrays(saved, subset.order)
            else:
                chain = self._start(subset, index, len(draws))
            keep = kept_sweeps(settings.iterations, settings.burn_in, len(draws))
            while left := settings.iterations - len(chain.trace):
                chain.advance(rows, subset.known, model.prior, min(step, left), keep, subset.errors)
                checkpoints.offer(name, partial(chain.to_arrays, subset.order))
                yield c * settings.iterations + len(chain.trace)
            chains.append(chain)
        subset.draws = np.vstack([each.draws for each in chains]) if c else chain.draws
        subset.true_values = [rows for each in chains for rows in each.true_values]
        subset.traces = np.array([each.trace for each in chains])

    def _start(self, subset: Subset, index: tuple[int, ...], draws: int) -> Chain:
        rng = stream(self.seed, Purpose.CHAIN, *index)
        if self.warm_starts:
            start = self.warm_starts[sum(index) % len(self.warm_starts)]
            return start.chain(rng, subset.rows.n, self.model, draws)
        return Chain.start(rng, subset.rows, subset.known, self.model, draws)
