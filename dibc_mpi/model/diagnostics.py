"""Signs that a result should not be trusted, each as a warning in plain words, or None."""

import math
from typing import Any

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.model.summaries import support
from dibc_mpi.model.tables import Tables

_LEAST_BURN_IN, _LEAST_KEPT = 10, 5  # sweeps
_DRIFT = 0.03  # nats a row, times √d. Panels that climb by less keep their labels in longer chains
_MOST_R_HAT = 1.1  # Gelman and Rubin's usual bound
_ENTROPY_DEVIATION = 0.1  # nats: as if half of the draws halved a cluster of 30% of the rows
_SUBSET_GAP = 0.1  # of a subset's rows
_WEAK_SUPPORT = 0.6


def is_drifting(traces: Floats, d: int) -> bool:
    """Whether the chains' log likelihood per row, after the burn-in, climbs by more than it wobbles
    from sweep to sweep, and from chain to chain.
    """
    early, _, late = np.array_split(traces, 3, axis=1)
    if not late.size:
        return False
    gains = late.mean(axis=1) - early.mean(axis=1)
    wobble = max(late.mean(axis=0).std(), gains.std() / math.sqrt(len(gains)))
    return bool(gains.mean() > max(3 * wobble, _DRIFT * math.sqrt(d)))


def unsettled_warning(traces: Floats, d: int, burn_in: int) -> str | None:
    """`traces` has each chain's log likelihood per row, in the kept sweeps."""
    if burn_in < _LEAST_BURN_IN or traces.shape[1] < _LEAST_KEPT:
        return (
            f"The chains are too short to have settled: {burn_in} sweeps of burn-in and "
            f"{traces.shape[1]} kept. Raise sampler.iterations and sampler.burn_in."
        )
    if is_drifting(traces, d):
        return (
            "The chains had not settled: their fit was still improving after the burn-in, so the "
            "clusters may change. Raise sampler.iterations and sampler.burn_in."
        )
    return None


def mixing_warning(entropy: dict[str, Any]) -> str | None:
    """R-hat tells whether chains differ, and the deviation whether by enough to matter."""
    if (entropy["r_hat"] or 1) <= _MOST_R_HAT or entropy["deviation"] <= _ENTROPY_DEVIATION:
        return None
    return (
        f"The chains have not mixed: the entropy of their clusters has R-hat "
        f"{entropy['r_hat']:.2f}, and a deviation of {entropy['deviation']:.2f} nats. Another seed "
        "may give other clusters. Raise sampler.chains and refinement.draws, to average over more."
    )


def level_warnings(sizes: Integers, counts: Tables, shuffled: bool) -> list[str]:
    """Those that depend on the level of the tree, from each subset's and each draw's counts."""
    found = (
        composition_warning(sizes, shuffled),
        support_warning(support(counts), sizes.sum(axis=0), len(sizes)),
    )
    return [warning for warning in found if warning]


def is_of_a_level(warning: str) -> bool:
    starts = "The subsets disagree", "The draws disagree", "The tree has", "The fit may have missed"
    return warning.startswith(starts)


def composition_warning(sizes: Integers, shuffled: bool) -> str | None:
    """`sizes` is (subsets, clusters). Random subsets should hold each cluster in equal shares."""
    rows, overall = sizes.sum(axis=1), sizes.sum(axis=0) / sizes.sum()
    gap = np.abs(sizes / rows[:, None] - overall).sum(axis=1) / 2
    chance = np.sqrt(overall * (1 - overall) / rows[:, None]).sum(axis=1)
    differing = int((gap > _SUBSET_GAP + 2 * chance).sum())
    if not differing:
        return None
    remedy = "Check the data for drift." if shuffled else "Set partition.shuffle to true."
    return (
        f"The subsets disagree: in {differing} of {len(sizes)} the clusters' shares are far from "
        f"those of the whole data, by up to {gap.max():.0%} of the rows. {remedy}"
    )


def support_warning(supports: Floats, sizes: Integers, subsets: int) -> str | None:
    weak = np.flatnonzero(supports < _WEAK_SUPPORT)
    share = sizes[weak].sum() / sizes.sum()
    if share < 0.01:
        return None
    who = "subsets" if subsets > 1 else "draws"
    return (
        f"The {who} disagree about cluster{'s' * (len(weak) > 1)} {', '.join(map(str, weak))} "
        f"({share:.0%} of the rows): under {_WEAK_SUPPORT:.0%} of the refined draws have "
        f"{'them' if len(weak) > 1 else 'it'}. Treat these borders as uncertain."
    )


def bound_warning(found: int, bound: int) -> str | None:
    if found < bound:
        return None
    return (
        f"The bound on clusters was reached: {found} were found with model.max_clusters at "
        f"{bound}, so some may have been joined. Raise model.max_clusters."
    )
