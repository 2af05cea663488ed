"""Whether the chains have settled and agree, by two quantities that do not depend on labels."""

from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model import diagnostics
from dibc_mpi.model.convergence import effective_sample_size, split_r_hat
from dibc_mpi.model.tables import Tables
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.local import chains_a_subset, draws_by_chain

_TRACE_POINTS = 200


def judge_chains(
    context: Context, subsets: list[Subset], design: Design, counts: Tables
) -> tuple[dict[str, Any], dict[str, Array]]:
    """On the master: the summary's `convergence`, and thinned traces of every chain.

    `counts` is (refined draws, their clusters, any others).
    """
    team, sampler, chains = context.team, context.settings.sampler, chains_a_subset(context)
    shown, kept = _evenly(0, sampler.iterations), _evenly(sampler.burn_in, sampler.iterations)
    per_row = np.reshape(
        [subset.traces / subset.rows.n for subset in subsets], (-1, chains, sampler.iterations)
    )
    per_row = per_row - np.log(design.scaling.scale).sum()
    traces, settled = team.gather(per_row[:, :, shown]), team.gather(per_row[:, :, kept])
    if not team.is_master:
        return {}, {}

    # Each subset has a posterior of its own, so only differences within one count.
    centred = (settled - settled.mean(axis=(1, 2), keepdims=True)).reshape(-1, len(kept))
    runs, entropy = draws_by_chain(context), _entropies(counts.row_sums())
    by_chain = np.array([entropy[run.start :][: min(map(len, runs))] for run in runs])
    summary = {"log_likelihood": _describe(centred), "entropy": _describe(by_chain)}
    drifting = sum(diagnostics.is_drifting(trace, design.d) for trace in centred)
    for warning in (
        diagnostics.unsettled_warning(drifting, summary["log_likelihood"], sampler.burn_in),
        diagnostics.mixing_warning(summary["entropy"]),
    ):
        if warning:
            context.warn(warning)
    return summary, {
        "diagnostics/sweep": shown + 1,
        "diagnostics/log_likelihood": traces[:, 0],
        "diagnostics/further_chains": traces[:, 1:],
    }


def _evenly(start: int, stop: int) -> Integers:
    return np.unique(np.linspace(start, stop - 1, _TRACE_POINTS).astype(int))


def _entropies(sizes: Integers) -> Floats:
    """Of each draw's clusters' shares. Sorted, so that equal partitions round alike."""
    shares = np.sort(sizes, axis=1) / sizes.sum(axis=1, keepdims=True)
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=1)


def _describe(chains: Floats) -> dict[str, Any]:
    return {
        "chains": len(chains),
        "draws": chains.shape[1],
        "deviation": float(chains.std()),
        "r_hat": split_r_hat(chains),
        "ess": effective_sample_size(chains),
    }
