"""Step 2: each subset's Gibbs sampler. Nothing travels but the count of sweeps done."""

from collections.abc import Iterator

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.model.chain import Chain, kept_sweeps
from dibc_mpi.model.streams import Purpose
from dibc_mpi.stages.context import Context, Design, Subset

# Multiply-adds between two looks at the clock, the signals and the other ranks: some 30 ms.
_WORK_A_STEP = 1e9


def sample_locally(context: Context, subsets: list[Subset], design: Design) -> None:
    """Sets each subset's `draws` and `trace`."""
    team, checkpoints = context.team, context.checkpoints
    all_sweeps = team.subsets * context.settings.sampler.iterations
    stopping = False

    def work() -> Iterator[Integers]:
        done = 0
        for subset in subsets:
            for sweeps in _run_chain(context, subset, design):
                checkpoints.save_if_due()
                stop = stopping or checkpoints.must_stop()
                yield np.array([done + sweeps, stop])
                if stop:
                    return
            done += len(subset.trace)
        yield np.array([done, False])

    def on_totals(totals: Integers) -> None:
        nonlocal stopping
        stopping = stopping or bool(totals[1])
        checkpoints.save_if_due()  # also on a worker that has finished
        context.progress.update(totals[0] / all_sweeps)

    team.tally(work(), on_totals)
    if stopping:
        context.stop()


def _run_chain(context: Context, subset: Subset, design: Design) -> Iterator[int]:
    """Yields the sweeps done so far, after each step."""
    sampler, draws = context.settings.sampler, context.settings.refinement.draws
    rows, known, name = subset.rows, subset.known, f"subset-{subset.index}"
    saved = context.checkpoints.load(name)
    if saved and len(saved["moments"]) == design.gaussians:  # a lost pilot may have chosen anew
        chain = Chain.from_arrays(saved)
    else:
        rng, shape = (
            context.stream(Purpose.CHAIN, subset.index),
            (design.clusters, design.subcomponents),
        )
        chain = Chain.start(rng, rows, known, design.prior, shape, draws)
    keep = kept_sweeps(sampler.iterations, sampler.burn_in, draws)
    d = rows.blocks.shape[1]
    step = max(1, int(_WORK_A_STEP / ((rows.n + 1000) * design.gaussians * (16 + d * d / 2))))
    while left := sampler.iterations - len(chain.trace):
        chain.advance(rows, known, design.prior, min(step, left), keep)
        context.checkpoints.offer(name, chain.to_arrays)
        yield len(chain.trace)
    subset.draws, subset.trace = chain.draws, chain.trace
