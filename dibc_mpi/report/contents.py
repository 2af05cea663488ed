"""All that the page's scripts are given. Bounds here and in survey.py keep it under 5 MB."""

import shlex
from typing import Any

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.summaries import MOST_TABULATED
from dibc_mpi.prepare.sky.astrometry import motion_pair, sky_pair
from dibc_mpi.report.colours import cluster_colours
from dibc_mpi.report.descriptions import describe
from dibc_mpi.report.islands import island_map
from dibc_mpi.report.points import Points, limits_of, simulated_points
from dibc_mpi.report.profiles import telling_pair
from dibc_mpi.report.projection import discriminants
from dibc_mpi.report.survey import Survey
from dibc_mpi.report.text import interval, packed, shortened
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.leaves import shared_names
from dibc_mpi.results.result import Result
from dibc_mpi.results.samples import Samples

_ROWS_TO_COMPARE = 2500  # drawn from the model
_MOST_SAMPLES, _MOST_COUNTS = 2000, 120_000
_MOST_COVARIATES, _LONGEST_VALUE = 8, 40
_MOST_TRACES = 48
_MOST_ISLANDS = 400  # leaves; packing them takes the square of that
_GAP = 65535  # among a column's steps; data.js has it too
_FAINTEST_SCALE = 4.0  # deviations; a column that differs by less among clusters stays pale
_SETS_THE_SCALE = 0.01  # of the rows; a smaller group at another level may be a few wild ones
_WILDEST = 20  # standard deviations


def page_data(result: Result, result_file: str) -> dict[str, Any]:
    survey = Survey.of(result)
    leaves, points, clusters = survey.leaves, survey.points, result.summary["n_clusters"]
    limits = limits_of(points.values, survey.cluster)
    drawn, names = None, result.model.columns.only_fitted().names
    largest = np.arange(min(clusters, MOST_TABULATED))
    if survey.is_sampled:
        drawn = simulated_points(result.model.posterior, leaves, _ROWS_TO_COMPARE, fair=False)
    return {
        "columns": _columns(result.model.columns, survey, limits),
        "signs": survey.cuts is not None,
        "sky": sky_pair(names),
        "motions": motion_pair(names),
        "pair": telling_pair(survey.clusters.of(largest), survey.narrowest, survey.sizes[largest]),
        "clusters": clusters,
        "colours": cluster_colours(len(leaves.size)),
        "tree": {
            "pairs": survey.tree.pairs.tolist(),
            "heights": survey.tree.heights.round(4).tolist(),
        },
        "hasTree": leaves.tree is not None,
        "levels": survey.levels.groups,
        "groups": _groups(result, survey),
        "medians": packed(survey.groups.median, "float64"),
        "rows": {
            **_rows(points, limits),
            "weight": packed(points.weight, "float32"),
            "uncertainty": packed(np.round(255 * np.clip(points.uncertainty, 0, 1)), "uint8"),
        },
        "maps": _maps(survey, result.model.posterior.scaling) if limits.shape[1] > 2 else None,
        "drawn": _rows(drawn, limits) if drawn else None,
        "samples": _samples(result.samples) if result.samples else None,
        "intervals": {key: _intervals(result.summary, key) for key in ("centre", "spread")},
        "diagnostics": _diagnostics(result),
        # The folder may be moved, so the command is for use within it.
        "recut": f"dibc recut {shlex.quote('./' * result_file.startswith('-') + result_file)}",
    }


def _columns(columns: Columns, survey: Survey, limits: Floats) -> list[dict[str, Any]]:
    sizeable = survey.sizes >= _SETS_THE_SCALE * survey.leaves.size.sum()
    medians = np.concatenate([survey.clusters.median, survey.groups.median[sizeable]])
    titles, cuts, pale = columns.titles, survey.cuts, medians.min(axis=0)
    dark = np.maximum(medians.max(axis=0), pale + _FAINTEST_SCALE * survey.deviation)
    step = np.maximum(survey.clusters.deviation.min(axis=0), survey.narrowest) / 5
    step = np.maximum(step, (dark - pale) / 1e4)  # a column of few values may have no spread
    return [
        {
            "title": shortened(titles[place]),
            "name": shortened(columns.names[place]),
            "marker": shortened(columns.markers[place]) if columns.markers else "",
            "limits": limits[:, j].tolist(),
            "shades": [pale[j], dark[j]],
            "step": step[j],  # the least difference worth printing
            "cut": cuts.at[j] if cuts and np.isfinite(cuts.at[j]) else None,
        }
        for j, place in enumerate(columns.fitted)
    ]


def _groups(result: Result, survey: Survey) -> list[dict[str, Any]]:
    levels, leaves = survey.levels, survey.leaves
    seniority, names = leaves.seniority(), list(result.model.cluster_names)
    terms = describe(levels.members, survey.groups, survey.points, leaves, survey.cuts)
    others = levels.members[len(names) :]
    for member, given in zip(others, shared_names(result, others), strict=True):
        known = (
            -1 if result.summary.get("named") else result.arrays["tree/leaf_class"][member].max()
        )
        names.append(result.summary["known_classes"][known] if known >= 0 else given)
    return [
        {
            "leaves": np.flatnonzero(member).tolist(),
            "colour": int(seniority[member].min()),
            "name": shortened(names[group]),
            "size": round(survey.sizes[group]),
            "terms": terms[group],
        }
        for group, member in enumerate(levels.members)
    ]


def _steps(values: Floats, limits: Floats) -> dict[str, Any]:
    """Column by column, in steps between the limits. Wild values pile up on the edge."""
    share = (np.clip(values, *limits) - limits[0]) / (limits[1] - limits[0])
    return packed(np.nan_to_num(np.round((_GAP - 1) * share), nan=_GAP).T, "uint16")


def _rows(points: Points, limits: Floats) -> dict[str, Any]:
    return {"values": _steps(points.values, limits), "leaf": packed(points.leaf, "uint16")}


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
        kind: {"places": _steps(places, limits), "limits": limits.T.tolist()}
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
