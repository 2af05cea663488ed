"""How good and how certain the final labels are: the run's summary and the report's material."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.classification import Labelling
from dibc_mpi.clusters.hierarchy import ROW_LEAVES, ROW_PROBABILITIES
from dibc_mpi.density.design import Design
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model import diagnostics, summaries
from dibc_mpi.model.convergence import effective_sample_size, split_r_hat
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.model.tables import Tables
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.paper.losses import Loss
from dibc_mpi.paper.origins import rows_in_input
from dibc_mpi.paper.partition import Route
from dibc_mpi.paper.sampler import LocalSampler
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.team import Team

_TRACE_POINTS = 200

_DOUBT_UNITS = 2**20


@dataclass
class Assessment:
    """Empty on the workers."""

    summary: dict[str, Any]
    arrays: dict[str, Array]  # by their names in the result


def assess(
    team: Team,
    draws: RefinedDraws,
    labelling: Labelling,
    design: Design,
    sampler: LocalSampler,
    loss: Loss | None,
    classes: Sequence[str],
    shuffled: bool,
) -> Assessment:
    clusters = len(labelling.sizes)
    team.progress.step("comparing with the draws")
    counts = draws.group_counts(team, labelling.labels, clusters).merged(draws.cluster)
    sizes, doubt, histogram = summaries.tally_subsets(
        labelling.labels, labelling.uncertainty, clusters
    )
    rest = labelling.incomplete
    histogram += summaries.uncertainty_histogram(rest.uncertainty)
    # In whole numbers, since these rows are not in subsets, whose sums the ranks cannot change.
    more_doubt = np.bincount(rest.labels, np.round(rest.uncertainty * _DOUBT_UNITS), clusters)
    convergence, traces = _judge_chains(team, draws, sampler, design, counts)
    arrays = {
        **traces,
        "diagnostics/subset_sizes": team.gather(sizes),
        "diagnostics/uncertainty_histogram": team.reduce(histogram),
    }
    names = [classes[k] if k >= 0 else None for k in labelling.known_class]
    all_doubt = team.reduce_statistics(doubt) + team.reduce(more_doubt) / _DOUBT_UNITS
    census = summaries.Census(labelling.sizes, all_doubt, names)
    with team.agreeing():
        distance = loss(counts) if loss else np.empty(0)
    if not labelling.marginals:
        return Assessment({}, {})

    for warning in diagnostics.level_warnings(arrays["diagnostics/subset_sizes"], counts, shuffled):
        team.progress.warn(warning)
    if bound := diagnostics.bound_warning(clusters, max(design.model.clusters, design.bound)):
        team.progress.warn(bound)
    described = summaries.describe(labelling.marginals, census, counts, distance)
    return Assessment(described | {"convergence": convergence}, arrays)


def report_sample(
    team: Team,
    subsets: list[Subset],
    labelling: Labelling,
    scaling: Scaling,
    wanted: int,
    seed: int,
    route: Route,
    first_row: int,
) -> dict[str, Array]:
    """A bounded sample for the report. Small clusters are over-drawn, and `weight` undoes that.

    `first_row` is that of this rank's slab.
    """
    sizes = labelling.sizes
    if not wanted:
        return {}
    chance = sampling_chances(sizes, wanted)
    parts, places = [], []
    for s, (subset, labels) in enumerate(zip(subsets, labelling.labels, strict=True)):
        rng = stream(seed, Purpose.SAMPLE, subset.index)
        rows = np.flatnonzero(rng.random(len(labels)) < chance[labels])
        part = {
            "data": scaling.restore(subset.as_observed().blocks[rows // WIDTH, :, rows % WIDTH]),
            "labels": labels[rows],
            "uncertainty": labelling.uncertainty[s][rows],
            "weight": 1 / chance[labels[rows]],
        }
        for shortlists in labelling.shortlists[s : s + 1]:
            part[ROW_LEAVES] = shortlists.leaves[rows]
            part[ROW_PROBABILITIES] = shortlists.probabilities[rows]
        parts.append(part)
        places.append(rows)
    for part, rows in zip(parts, rows_in_input(route, first_row, places), strict=True):
        part["row"] = rows
    parts = [part for of_a_rank in team.collect(parts) for part in of_a_rank]
    names = parts[0] if parts else ()
    return {f"sample/{name}": np.concatenate([p[name] for p in parts])[:wanted] for name in names}


def sampling_chances(sizes: Integers, wanted: int) -> Floats:
    """For the rows of each cluster: three quarters go by size, and a quarter alike."""
    return np.minimum(1.0, wanted * np.maximum(0.75 / sizes.sum(), 0.25 / len(sizes) / sizes))


def _judge_chains(
    team: Team, draws: RefinedDraws, local: LocalSampler, design: Design, counts: Tables
) -> tuple[dict[str, Any], dict[str, Array]]:
    """On the master: the summary's `convergence`, and thinned traces of every chain.

    It goes by two quantities that do not depend on labels. `counts` is (refined draws,
    their clusters, any others).
    """
    sampler, chains, subsets = local.settings, len(local.chains), draws.subsets
    shown, kept = evenly(0, sampler.iterations), evenly(sampler.burn_in, sampler.iterations)
    per_row = np.reshape(
        [subset.traces / subset.rows.n for subset in subsets], (-1, chains, sampler.iterations)
    )
    per_row = per_row - design.log_volume
    traces, settled = team.gather(per_row[:, :, shown]), team.gather(per_row[:, :, kept])
    if not team.is_master:
        return {}, {}

    # Each subset has a posterior of its own, so only differences within one count.
    centred = (settled - settled.mean(axis=(1, 2), keepdims=True)).reshape(-1, len(kept))
    runs, entropy = local.chains, _entropies(counts.row_sums())
    by_chain = np.array([entropy[run.start :][: min(map(len, runs))] for run in runs])
    summary = {"log_likelihood": describe_chains(centred), "entropy": describe_chains(by_chain)}
    if draws.from_one_chain:  # which is none of those, and has no other to be compared with
        summary["entropy"] = describe_chains(entropy[None])
        for each in summary.values():
            each["r_hat"] = None
    for warning in (
        diagnostics.unsettled_warning(centred, design.d, sampler.burn_in),
        diagnostics.mixing_warning(summary["entropy"]),
    ):
        if warning:
            team.progress.warn(warning)
    return summary, {
        "diagnostics/sweep": shown + 1,
        "diagnostics/log_likelihood": traces[:, 0],
        "diagnostics/further_chains": traces[:, 1:],
    }


def evenly(start: int, stop: int) -> Integers:
    return np.unique(np.linspace(start, stop - 1, _TRACE_POINTS).astype(int))


def _entropies(sizes: Integers) -> Floats:
    """Of each draw's clusters' shares. Sorted, so that equal partitions round alike."""
    shares = np.sort(sizes, axis=1) / sizes.sum(axis=1, keepdims=True)
    return -(shares * np.log(np.where(shares > 0, shares, 1))).sum(axis=1)


def describe_chains(chains: Floats) -> dict[str, Any]:
    return {
        "chains": len(chains),
        "draws": chains.shape[1],
        "deviation": float(chains.std()),
        "r_hat": split_r_hat(chains),
        "ess": effective_sample_size(chains),
    }
