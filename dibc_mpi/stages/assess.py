"""How good and how certain the final labels are: the run's summary and the report's material."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model import diagnostics, summaries
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.streams import Purpose
from dibc_mpi.results.tree import ROW_LEAVES, ROW_PROBABILITIES
from dibc_mpi.stages.classify import Labelling
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.convergence import judge_chains
from dibc_mpi.stages.draws import RefinedDraws

_DOUBT_UNITS = 2**20


@dataclass
class Assessment:
    """Empty on the workers."""

    summary: dict[str, Any]
    arrays: dict[str, Array]  # by their names in the result


def assess(
    context: Context, draws: RefinedDraws, labelling: Labelling, design: Design
) -> Assessment:
    team, subsets, clusters = context.team, draws.subsets, len(labelling.sizes)
    context.progress.step("comparing with the draws")
    counts = draws.group_counts(context, labelling.labels, clusters).merged(draws.cluster)
    sizes, doubt = np.empty((len(subsets), clusters), np.int64), np.empty((len(subsets), clusters))
    histogram = np.zeros(summaries.UNCERTAINTY_BINS, np.int64)
    for s, (labels, uncertainty) in enumerate(
        zip(labelling.labels, labelling.uncertainty, strict=True)
    ):
        sizes[s] = np.bincount(labels, minlength=clusters)
        doubt[s] = np.bincount(labels, uncertainty, clusters)
        histogram += summaries.uncertainty_histogram(uncertainty)
    rest = labelling.incomplete
    histogram += summaries.uncertainty_histogram(rest.uncertainty)
    # In whole numbers, since these rows are not in subsets, whose sums the ranks cannot change.
    more_doubt = np.bincount(rest.labels, np.round(rest.uncertainty * _DOUBT_UNITS), clusters)
    convergence, traces = judge_chains(context, subsets, design, counts)
    arrays = {
        **traces,
        "diagnostics/subset_sizes": team.gather(sizes),
        "diagnostics/uncertainty_histogram": team.reduce(histogram),
        **_sample(context, subsets, labelling, design.scaling),
    }
    names = [context.classes[k] if k >= 0 else None for k in labelling.known_class]
    all_doubt = team.reduce_statistics(doubt) + team.reduce(more_doubt) / _DOUBT_UNITS
    census = summaries.Census(labelling.sizes, all_doubt, names)
    with team.agreeing():
        distance = context.loss(counts) if context.loss else np.empty(0)
    if not labelling.marginals:
        return Assessment({}, {})

    shuffled = context.settings.partition.shuffle
    for warning in diagnostics.level_warnings(arrays["diagnostics/subset_sizes"], counts, shuffled):
        context.warn(warning)
    if bound := diagnostics.bound_warning(clusters, max(design.model.clusters, design.bound)):
        context.warn(bound)
    described = summaries.describe(labelling.marginals, census, counts, distance)
    return Assessment(described | {"convergence": convergence}, arrays)


def _sample(
    context: Context, subsets: list[Subset], labelling: Labelling, scaling: Scaling
) -> dict[str, Array]:
    """A bounded sample for the report. Small clusters are over-drawn, and `weight` undoes that."""
    wanted, sizes = context.settings.report.sample, labelling.sizes
    if not wanted:
        return {}
    chance = np.minimum(1.0, wanted * np.maximum(0.75 / sizes.sum(), 0.25 / len(sizes) / sizes))
    parts = []
    for s, (subset, labels) in enumerate(zip(subsets, labelling.labels, strict=True)):
        rng = context.stream(Purpose.SAMPLE, subset.index)
        rows = np.flatnonzero(rng.random(len(labels)) < chance[labels])
        part = {
            "data": scaling.restore(subset.observed.blocks[rows // WIDTH, :, rows % WIDTH]),
            "labels": labels[rows],
            "uncertainty": labelling.uncertainty[s][rows],
            "weight": 1 / chance[labels[rows]],
        }
        for shortlists in labelling.shortlists[s : s + 1]:
            part[ROW_LEAVES] = shortlists.leaves[rows]
            part[ROW_PROBABILITIES] = shortlists.probabilities[rows]
        parts.append(part)
    parts = [part for of_a_rank in context.team.collect(parts) for part in of_a_rank]
    names = parts[0] if parts else ()
    return {f"sample/{name}": np.concatenate([p[name] for p in parts])[:wanted] for name in names}
