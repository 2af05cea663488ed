"""How good and how certain the final labels are: the run's summary and the report's material."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model import diagnostics, summaries
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.streams import Purpose
from dibc_mpi.stages.classify import Labelling
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.draws import RefinedDraws

_TRACE_POINTS = 200
_UNCERTAINTY_BINS = 20


@dataclass
class Assessment:
    """Empty on the workers."""

    summary: dict[str, Any]
    arrays: dict[str, Array]  # by their names in the result


def assess(
    context: Context, draws: RefinedDraws, labelling: Labelling, design: Design
) -> Assessment:
    team, sampler, loss = context.team, context.settings.sampler, context.loss
    subsets, scaling = draws.subsets, design.scaling
    clusters, d = len(labelling.sizes), len(scaling.scale)
    counts = draws.counts_against(team, draws.cluster, labelling.labels, clusters)

    points = np.unique(np.linspace(0, sampler.iterations - 1, _TRACE_POINTS).astype(int))
    traces, drifting = np.empty((len(subsets), len(points))), 0
    sizes, doubt = np.empty((len(subsets), clusters), np.int64), np.empty((len(subsets), clusters))
    histogram = np.zeros(_UNCERTAINTY_BINS, np.int64)
    for s, subset in enumerate(subsets):
        per_row = subset.trace / subset.rows.n - np.log(scaling.scale).sum()
        traces[s] = per_row[points]
        drifting += diagnostics.is_drifting(per_row, sampler.burn_in, d)
        sizes[s] = np.bincount(labelling.labels[s], minlength=clusters)
        doubt[s] = np.bincount(labelling.labels[s], labelling.uncertainty[s], clusters)
        bins = (labelling.uncertainty[s] * _UNCERTAINTY_BINS).astype(int)
        histogram += np.bincount(np.minimum(bins, _UNCERTAINTY_BINS - 1), None, _UNCERTAINTY_BINS)
    arrays = {
        "diagnostics/sweep": points + 1,
        "diagnostics/log_likelihood": team.gather(traces),
        "diagnostics/subset_sizes": team.gather(sizes),
        "diagnostics/uncertainty_histogram": team.reduce(histogram),
        **_sample(context, subsets, labelling, scaling),
    }
    drifting = int(team.reduce(np.array([drifting]))[0])
    mean_doubt = team.reduce_statistics(doubt) / labelling.sizes
    with team.agreeing():
        distance = loss(counts) if loss else np.empty(0)
    if not labelling.posterior:
        return Assessment({}, {})

    support = summaries.support(counts)
    for warning in (
        diagnostics.unsettled_warning(drifting, team.subsets, sampler.burn_in, sampler.kept),
        diagnostics.composition_warning(
            arrays["diagnostics/subset_sizes"], context.settings.partition.shuffle
        ),
        diagnostics.support_warning(support, labelling.sizes, team.subsets),
        diagnostics.bound_warning(clusters, design.clusters),
    ):
        if warning:
            context.warn(warning)
    table = [
        {
            "name": context.classes[known] if known >= 0 else None,
            "size": int(labelling.sizes[k]),
            "support": float(support[k]),
            "mean_uncertainty": float(mean_doubt[k]),
            **summaries.cluster_intervals(labelling.posterior, k),
        }
        for k, known in enumerate(labelling.known_class)
    ]
    summary = {
        "n_clusters": clusters,
        "cluster_sizes": labelling.sizes.tolist(),
        "expected_loss": float(distance.mean()),
        "n_clusters_posterior": summaries.cluster_count_posterior(counts),
        "credible_ball": summaries.credible_ball(counts, distance),
        "clusters": table,
    }
    return Assessment(summary, arrays)


def _sample(
    context: Context, subsets: list[Subset], labelling: Labelling, scaling: Scaling
) -> dict[str, Array]:
    """A bounded sample for the report. Small clusters are over-drawn, and `weight` undoes that."""
    wanted, sizes = context.settings.report.sample, labelling.sizes
    if not wanted:
        return {}
    chance = np.minimum(1.0, wanted * np.maximum(0.75 / sizes.sum(), 0.25 / len(sizes) / sizes))
    parts: list[Floats] = [np.empty((0, len(scaling.scale) + 2))]
    for subset, labels, doubt in zip(subsets, labelling.labels, labelling.uncertainty, strict=True):
        rng = context.stream(Purpose.SAMPLE, subset.index)
        rows = np.flatnonzero(rng.random(len(labels)) < chance[labels])
        values = subset.observed.blocks[rows // WIDTH, :, rows % WIDTH]
        parts.append(np.column_stack([labels[rows], doubt[rows], scaling.restore(values)]))
    sample = np.concatenate([parts[0], *context.team.collect(np.concatenate(parts))])[:wanted]
    labels = sample[:, 0].astype(np.int32)
    return {
        "sample/data": sample[:, 2:],
        "sample/labels": labels,
        "sample/uncertainty": sample[:, 1].astype(np.float32),
        "sample/weight": 1 / chance[labels],
    }
