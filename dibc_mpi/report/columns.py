"""The columns that the page can plot: the fitted ones, and then those that were not."""

from dataclasses import replace
from typing import Any

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.report.catalogue import Catalogue
from dibc_mpi.report.points import limits_of
from dibc_mpi.report.survey import Survey
from dibc_mpi.report.text import shortened, steps
from dibc_mpi.results.plotted import Heading, Unfitted, scales_of, units_in
from dibc_mpi.results.result import Result

_FAINTEST_SCALE = 4.0  # deviations; a column that differs by less among clusters stays pale
_SETS_THE_SCALE = 0.01  # of the rows; a smaller group at another level may be a few wild ones
_MOST_UNFITTED_VALUES = 600_000
_LARGEST = 1e300  # so that the width of an axis is finite


def plotted_columns(result: Result, survey: Survey, limits: Floats, room: float) -> dict[str, Any]:
    """`limits` are the fitted columns'. `room` is the share that may be used of the usual space."""
    fitted, others = _fitted_headings(result), _unfitted(result, survey)
    most = int(room * _MOST_UNFITTED_VALUES) // len(survey.points)
    headings = fitted + others.headings[:most]
    values = np.hstack([survey.points.values, others.values[:, :most]])
    catalogue = Catalogue.of(headings, values, len(fitted))
    headings, values, d = catalogue.headings, catalogue.values, len(fitted)

    # Rare positive cells and the brightest stars are what such columns are looked at for.
    whole = [bool(each.scale) or j in catalogue.photometry for j, each in enumerate(headings)][d:]
    wider = _wider_limits(values[:, d:], survey, whole)
    scales = _fitted_scales(survey) + _unfitted_scales(result, headings[d:], values[:, d:])
    markers = [each.marker for each in headings]
    titles = [*result.model.columns.only_fitted().titles] + [
        each.marker if each.marker and markers.count(each.marker) == 1 else each.name
        for each in headings[d:]
    ]
    columns = [
        {"title": shortened(title), "limits": ends.tolist(), **scale}
        | {key: shortened(text) for key, text in vars(heading).items()}
        for title, heading, ends, scale in zip(
            titles, headings, np.hstack([limits, wider]).T, scales, strict=True
        )
    ]
    return {
        "columns": columns[:d],
        "unfitted": {
            "columns": columns[d:],
            "values": steps(values[:, d:], wider),
            "more": len(others.headings[most:]),
        },
        **catalogue.views,
    }


def _fitted_headings(result: Result) -> list[Heading]:
    columns = result.model.columns.only_fitted()
    d = len(columns.names)
    markers, units = columns.markers or [""] * d, units_in(result.arrays, d)
    return list(map(Heading, columns.names, markers, units, scales_of(columns.transform)))


def _unfitted(result: Result, survey: Survey) -> Unfitted:
    """For the page's rows, and without the columns that do not vary among them."""
    if not survey.is_sampled:
        return Unfitted([], np.empty((len(survey.points), 0)))
    stored = Unfitted.from_arrays(result.arrays)
    values = stored.values[survey.points.place]
    values = np.where(np.abs(values) < _LARGEST, values, np.nan)
    varies = np.flatnonzero(np.fmax.reduce(values) > np.fmin.reduce(values))
    return replace(stored, headings=[stored.headings[j] for j in varies], values=values[:, varies])


def _wider_limits(values: Floats, survey: Survey, whole: list[bool]) -> Floats:
    limits = limits_of(values, survey.cluster)
    for j, column in enumerate(values.T):
        low, high = np.nanmin(column), np.nanmax(column)
        inside = column[(limits[0, j] < column) & (column < limits[1, j])]
        if whole[j] or len(np.unique(inside)) < 2:  # as for a flag that is seldom set
            limits[:, j] = low - 0.03 * (high - low), high + 0.03 * (high - low)
    return limits


def _fitted_scales(survey: Survey) -> list[dict[str, Any]]:
    sizeable = survey.sizes >= _SETS_THE_SCALE * survey.leaves.size.sum()
    medians = np.concatenate([survey.clusters.median, survey.groups.median[sizeable]])
    cuts, pale = survey.cuts, medians.min(axis=0)
    dark = np.maximum(medians.max(axis=0), pale + _FAINTEST_SCALE * survey.deviation)
    step = np.maximum(survey.clusters.deviation.min(axis=0), survey.narrowest) / 5
    step = np.maximum(step, (dark - pale) / 1e4)  # a column of few values may have no spread
    return [
        _scale(pale[j], dark[j], step[j], cuts.at[j] if cuts else np.nan) for j in range(len(pale))
    ]


def _unfitted_scales(
    result: Result, headings: list[Heading], values: Floats
) -> list[dict[str, Any]]:
    state, positives = result.model.state, result.samples and result.samples.positives
    thresholds = {}
    if state and positives:
        scaled = state.transform.apply(positives.thresholds.values[None])[0]
        thresholds = dict(zip(state.names, scaled, strict=True))
    scales = []
    for heading, column in zip(headings, values.T, strict=True):
        pale, dark = np.nanquantile(column, [0.02, 0.99])
        if pale == dark:
            pale, dark = np.nanmin(column), np.nanmax(column)
        scales.append(_scale(pale, dark, (dark - pale) / 20, thresholds.get(heading.name, np.nan)))
    return scales


def _scale(pale: float, dark: float, step: float, cut: float) -> dict[str, Any]:
    """`step` is the least difference worth printing."""
    return {"shades": [pale, dark], "step": step, "cut": cut if np.isfinite(cut) else None}
