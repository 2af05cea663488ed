"""What the page's scripts are given of every result. Here and in survey.py it is bounded."""

import shlex
from typing import Any

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.summaries import MOST_TABULATED
from dibc_mpi.progress import printable
from dibc_mpi.report.colours import FIELD, cluster_colours
from dibc_mpi.report.descriptions import describe
from dibc_mpi.report.islands import island_map
from dibc_mpi.report.points import Points, limits_of, simulated_points
from dibc_mpi.report.profiles import telling_pair
from dibc_mpi.report.projection import discriminants
from dibc_mpi.report.study import MOST_KINDS
from dibc_mpi.report.survey import Survey
from dibc_mpi.report.text import interval, packed, shortened, steps
from dibc_mpi.results.result import Result
from dibc_mpi.results.samples import Samples

_ROWS_TO_COMPARE = 2500  # drawn from the model
_MOST_SAMPLES, _MOST_COUNTS = 2000, 120_000
_MOST_COVARIATES, _LONGEST_VALUE = 8, 40
_MOST_TRACES = 48
_MOST_ISLANDS = 400  # leaves; packing them takes the square of that
_WILDEST = 20  # standard deviations


def page_data(result: Result, survey: Survey, limits: Floats, result_file: str) -> dict[str, Any]:
    """`limits` are those of the fitted columns' axes."""
    leaves, points, clusters = survey.leaves, survey.points, result.summary["n_clusters"]
    drawn, largest = None, np.arange(min(clusters, MOST_TABULATED))
    if survey.is_sampled:
        drawn = simulated_points(result.model.posterior, leaves, _ROWS_TO_COMPARE, fair=False)
    has_field = "groups" in result.summary  # whose table has the intervals
    intervals = () if has_field else ("centre", "spread")
    return {
        "signs": survey.cuts is not None,
        "pair": telling_pair(survey.clusters.of(largest), survey.narrowest, survey.sizes[largest]),
        "clusters": clusters,
        "names": list(map(printable, result.model.cluster_names)),
        "colours": [FIELD] * has_field + cluster_colours(len(leaves.size)),
        "palette": cluster_colours(MOST_KINDS),
        "tree": {
            "pairs": survey.tree.pairs.tolist(),
            "heights": survey.tree.heights.round(4).tolist(),
        },
        "hasTree": leaves.tree is not None,
        "leafSizes": packed(leaves.size, "float64"),
        "levels": survey.levels.groups,
        "groups": _groups(survey),
        "medians": packed(survey.groups.median, "float64"),
        "rows": {
            **_rows(points, limits),
            "weight": packed(points.weight, "float32"),
            "uncertainty": packed(np.round(255 * np.clip(points.uncertainty, 0, 1)), "uint8"),
        },
        "maps": _maps(survey, result.model.posterior.scaling) if limits.shape[1] > 2 else None,
        "drawn": _rows(drawn, limits) if drawn else None,
        "samples": _samples(result.samples) if result.samples else None,
        "intervals": {key: _intervals(result.summary, key) for key in intervals},
        "diagnostics": _diagnostics(result),
        # The folder may be moved, so the command is for use within it.
        "recut": f"dibc recut {shlex.quote('./' * result_file.startswith('-') + result_file)}",
    }


def _groups(survey: Survey) -> list[dict[str, Any]]:
    levels, leaves = survey.levels, survey.leaves
    seniority, sizes = leaves.seniority(), survey.sizes
    terms = describe(levels.members, survey.groups, survey.points, leaves, survey.cuts)
    return [
        {
            "leaves": np.flatnonzero(member).tolist(),
            "colour": int(seniority[member].min()),
            "size": round(sizes[group]),
            "terms": terms[group],
        }
        for group, member in enumerate(levels.members)
    ]


def _rows(points: Points, limits: Floats) -> dict[str, Any]:
    return {"values": steps(points.values, limits), "leaf": packed(points.leaf, "uint16")}


def _maps(survey: Survey, scaling: Scaling) -> dict[str, Any]:
    medians = survey.by_leaf.median
    whole = survey.points.filled(medians)
    plane = discriminants(scaling.standardize(whole.values, _WILDEST), survey.cluster)
    frames = {"projection": (plane, limits_of(plane, survey.cluster))}
    if len(medians) <= _MOST_ISLANDS:
        islands = island_map(whole, survey.leaves, survey.tree, medians, survey.unit)
        limits = np.array([islands.min(axis=0) - 0.1, islands.max(axis=0) + 0.1])
        frames["islands"] = islands, limits
    return {
        kind: {"places": steps(places, limits), "limits": limits.T.tolist()}
        for kind, (places, limits) in frames.items()
    }


def _intervals(summary: dict[str, Any], key: str) -> list[list[str]]:
    return [
        [" ".join(interval(cluster[key], j)) for j in range(len(summary["columns"]))]
        for cluster in summary["clusters"]
    ]


def _samples(samples: Samples) -> dict[str, Any]:
    most = min(_MOST_SAMPLES, _MOST_COUNTS // samples.counts.shape[1])
    return {
        "names": [shortened(name) for name in samples.names[:most]],
        "counts": packed(samples.counts[:most], "uint32"),
        "total": len(samples.names),
        "covariates": [
            [shortened(name), [shortened(value, _LONGEST_VALUE) for value in values[:most]]]
            for name, values in list(samples.covariates.items())[:_MOST_COVARIATES]
        ],
    }


def _diagnostics(result: Result) -> dict[str, Any]:
    arrays = result.arrays
    sizes = arrays["diagnostics/subset_sizes"]
    tops = np.cumsum(sizes, axis=1) / np.maximum(sizes.sum(axis=1, keepdims=True), 1)
    first = arrays["diagnostics/log_likelihood"]
    further = arrays.get("diagnostics/further_chains", first[:0]).reshape(-1, first.shape[1])
    return {
        "sweeps": arrays["diagnostics/sweep"].tolist(),
        "burnIn": result.config["sampler"]["burn_in"],
        "traces": packed(np.vstack([first, further])[:_MOST_TRACES], "float32"),
        "subsetTops": packed(np.round(255 * tops[:, :MOST_TABULATED]), "uint8"),
        "uncertainty": arrays["diagnostics/uncertainty_histogram"].tolist(),
    }
