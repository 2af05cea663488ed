"""What the page shows of a study: its state markers, its groups of samples, and a comparison."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dibc_mpi.report.histograms import groups_of, marker_histograms
from dibc_mpi.report.points import Points
from dibc_mpi.report.text import packed, shortened
from dibc_mpi.results.plotted import OF_SAMPLE
from dibc_mpi.results.result import Result
from dibc_mpi.study import FDR, RELATIVE

if TYPE_CHECKING:  # it loads SciPy's statistics, which a run does not need
    from dibc_mpi.study.comparison import Comparison

_MOST_TESTS, _MOST_POINTS = 1000, 60_000
MOST_KINDS, _MOST_GROUPINGS = 60, 10  # values of a covariate to colour by, and covariates
_MOST_CELLS = 20_000  # of a table


def state_markers(result: Result) -> dict[str, Any] | None:
    """A line for each cluster, with its middle sample's median and its share of positive cells."""
    samples, state = result.samples, result.model.state
    if not (samples and state and samples.medians is not None):
        return None
    markers = len(state.titles)
    medians = np.ma.median(np.ma.masked_invalid(samples.medians[..., -markers:]), axis=0)
    shares, limits = np.full(medians.shape, np.nan), [""] * markers
    if positives := samples.positives:
        measured, chosen = positives.measured.sum(axis=0), positives.thresholds
        shares = positives.above.sum(axis=0) / np.where(measured > 0, measured, np.nan)
        limits = [
            f"+ above {limit:g}{', by the panel' * bool(given)}"
            for limit, given in zip(chosen.values, chosen.from_panel, strict=True)
        ]
    return {
        "markers": list(zip(map(shortened, state.titles), limits, strict=True)),
        "lines": [
            [
                ("" if np.isnan(m) else f"{m:.3g}", "" if np.isnan(s) else f"{s:.1%} +")
                for m, s in zip(*line, strict=True)
            ]
            for line in zip(medians.filled(np.nan), shares, strict=True)
        ][: _MOST_CELLS // markers],
    }


def groupings(
    result: Result, points: Points, comparison: "Comparison | None"
) -> list[dict[str, Any]]:
    """Ways to part the page's rows by their samples. A row's code is 0 where it has no value."""
    samples = result.samples
    if not (samples and OF_SAMPLE in result.arrays):
        return []
    by_name = {name: list(values) for name, values in samples.covariates.items()}
    order: dict[str, list[str]] = {}
    if comparison:  # whose sheet need not be the run's
        design, (titles, group) = comparison.design, groups_of(comparison.design)
        title_of = dict(zip(design.samples.tolist(), group[design.replicate], strict=True))
        values = [titles[title_of[s]] if s in title_of else "" for s in range(len(samples.names))]
        by_name = {design.by: values} | {k: v for k, v in by_name.items() if k != design.by}
        order[design.by] = titles  # so that a group has the colour of its histogram
    by_name.setdefault("sample", list(samples.names))
    found = []
    for name, values in by_name.items():
        kinds = list(dict.fromkeys(filter(None, order.get(name, values))))
        if 1 < len(kinds) <= MOST_KINDS:
            code = np.array([kinds.index(value) + 1 if value else 0 for value in [*values, ""]])
            codes = packed(code[result.arrays[OF_SAMPLE][points.place]], "uint8")
            found.append(
                {"name": shortened(name), "values": [*map(shortened, kinds)], "codes": codes}
            )
    return found[:_MOST_GROUPINGS]


def findings(result: Result, comparison: "Comparison", room: float) -> dict[str, Any]:
    design, table = comparison.design, comparison.table
    shown = min(comparison.tested, _MOST_TESTS, max(1, _MOST_POINTS // len(design.names)))
    feature = [comparison.features.index(name) for name in table["feature"][:shown]]
    tests = [
        {
            "cluster": int(table["cluster"][at]),
            "feature": feature[at],
            "level": design.levels.index(table["level"][at]),
            **{key: float(f"{table[key][at]:.4g}") for key in ("effect", "low", "high", "fdr")},
        }
        for at in range(shown)
    ]
    return {
        "description": shortened(design.description, 600),
        "notes": [*(shortened(note, 600) for note in comparison.notes), RELATIVE],
        "found": comparison.findings,
        "tested": comparison.tested,
        "untested": len(table["fdr"]) - comparison.tested,
        "threshold": FDR,
        "levels": list(map(shortened, design.levels)),
        "features": list(map(shortened, comparison.features)),
        "above": [
            f"{comparison.thresholds[name]:g}" if name in comparison.thresholds else None
            for name in comparison.features
        ],
        "within": bool(comparison.whole),
        "samples": list(map(shortened, design.names)),
        "group": design.group.tolist(),
        "by": shortened(design.by),
        "amount": None if design.amount is None else design.amount.tolist(),
        "pair": None if design.pair is None else design.pair.tolist(),
        "tests": tests,
        "histograms": marker_histograms(result, design, tests, room),
        "values": packed(comparison.values[feature, table["cluster"][:shown]], "float32"),
    }
