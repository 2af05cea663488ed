"""Step 2: each subset's Gibbs sampler. Nothing travels but the count of sweeps done."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.model.chain import Chain, kept_sweeps
from dibc_mpi.model.streams import Purpose
from dibc_mpi.parallel.sharing import share_out
from dibc_mpi.robust.thresholds import CHAINS
from dibc_mpi.stages.context import Context, Design, Subset

# Multiply-adds between two looks at the clock, the signals and the other ranks: some 30 ms.
_WORK_A_STEP = 1e9


def sample_locally(context: Context, subsets: list[Subset], design: Design) -> None:
    """Sets each subset's `draws` and `traces`."""
    team, checkpoints = context.team, context.checkpoints
    a_subset = chains_a_subset(context) * context.settings.sampler.iterations
    stopping = False

    def work() -> Iterator[Integers]:
        done = 0
        for subset in subsets:
            for sweeps in _run_chains(context, subset, design):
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
        context.progress.update(totals[0] / (team.subsets * a_subset))

    context.progress.step("subsets")
    team.tally(work(), on_totals)
    if stopping:
        context.stop()


def chains_a_subset(context: Context) -> int:
    """Many subsets are many chains already."""
    chains = context.settings.sampler.chains
    if chains == "auto":
        chains = math.ceil(CHAINS / context.team.subsets)
    return min(chains, context.settings.refinement.draws)


def draws_by_chain(context: Context) -> list[range]:
    return share_out(context.settings.refinement.draws, chains_a_subset(context))


def _run_chains(context: Context, subset: Subset, design: Design) -> Iterator[int]:
    """Yields the sweeps done so far, after each step."""
    sampler, rows, chains = context.settings.sampler, subset.rows, []
    d, model, heads = design.d, design.model, design.warm_starts
    a_score = 16 + (2 * d if model.prior.diagonal else d * d / 2)
    a_score *= 1 if subset.errors is None else 2 + d
    step = max(1, int(_WORK_A_STEP / ((rows.n + 1000) * model.gaussians * a_score)))
    for c, draws in enumerate(draws_by_chain(context)):
        index = (subset.index, c) if c else (subset.index,)
        name = "subset-" + "-".join(map(str, index))
        saved = context.checkpoints.load(name)
        if saved and len(saved["moments"]) == model.gaussians:  # a lost pilot may have chosen anew
            chain = Chain.from_arrays(saved, subset.order)
        else:
            rng = context.stream(Purpose.CHAIN, *index)
            if heads:
                chain = heads[(subset.index + c) % len(heads)].chain(rng, rows.n, model, len(draws))
            else:
                chain = Chain.start(rng, rows, subset.known, model, len(draws))
        keep = kept_sweeps(sampler.iterations, sampler.burn_in, len(draws))
        while left := sampler.iterations - len(chain.trace):
            chain.advance(rows, subset.known, model.prior, min(step, left), keep, subset.errors)
            context.checkpoints.offer(name, partial(chain.to_arrays, subset.order))
            yield c * sampler.iterations + len(chain.trace)
        chains.append(chain)
    subset.draws = np.vstack([each.draws for each in chains]) if c else chain.draws
    subset.true_values = [rows for each in chains for rows in each.true_values]
    subset.traces = np.array([each.trace for each in chains])
