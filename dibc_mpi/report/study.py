"""What the page shows of a study: its gates, its state markers, and a comparison."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dibc_mpi.report.text import packed, shortened
from dibc_mpi.results.result import Result
from dibc_mpi.study import FDR, RELATIVE

if TYPE_CHECKING:  # it loads SciPy's statistics, which a run does not need
    from dibc_mpi.study.comparison import Comparison

_MOST_TESTS, _MOST_POINTS = 1000, 60_000
_MOST_CELLS = 20_000  # of a table
_DECADES = 10.0 ** np.arange(13)


def gates(result: Result) -> list[dict[str, Any]]:
    found, left = [], result.summary["n_rows"]
    for at, each in enumerate(result.summary.get("keep", [])):
        found.append(
            {
                "condition": shortened(each["condition"]),
                "purpose": each["purpose"],
                "typical": shortened(each.get("typical", "")),
                "removed": each["removed"],
                "reached": left,
                "picture": _picture(result, f"diagnostics/keep/{at}"),
            }
        )
        left -= each["removed"]
    return found


def losses(result: Result) -> dict[str, Any] | None:
    """A line for each sample, with those that stand out first."""
    samples = result.samples
    if not (samples and samples.losses and len(samples.names) > 1):
        return None
    lost, odd = samples.losses.shares, samples.losses.stands_out()
    order = np.argsort(~odd.any(axis=1), kind="stable")[: _MOST_CELLS // (2 + odd.shape[1])]
    return {
        "lines": [
            (shortened(samples.names[s]), samples.losses.rows[s], zip(lost[s], odd[s], strict=True))
            for s in order
        ],
        "more": len(samples.names) - len(order),
    }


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


def _picture(result: Result, place: str) -> dict[str, Any] | None:
    if f"{place}/counts" not in result.arrays:
        return None
    counts, edges, limits, (cofactor,) = (
        result.arrays[f"{place}/{name}"] for name in ("counts", "edges", "limits", "cofactor")
    )
    ticks = None
    if cofactor:
        decades = _DECADES[cofactor <= _DECADES]
        values = np.concatenate([-decades, [0], decades])
        ticks = [
            [at, f"{value:,.0f}".replace("-", "−")]
            for at, value in zip(np.arcsinh(values / cofactor).tolist(), values, strict=True)
            if edges[0] <= at <= edges[-1]
        ]
    ends = [edges[0], edges[-1]]
    return {"counts": counts.tolist(), "ends": ends, "limits": limits.tolist(), "ticks": ticks}


def findings(comparison: "Comparison") -> dict[str, Any]:
    design, table = comparison.design, comparison.table
    shown = min(comparison.tested, _MOST_TESTS, max(1, _MOST_POINTS // len(design.names)))
    feature = [comparison.features.index(name) for name in table["feature"][:shown]]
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
        "tests": [
            {
                "cluster": int(table["cluster"][at]),
                "feature": feature[at],
                "level": design.levels.index(table["level"][at]),
                **{key: float(f"{table[key][at]:.4g}") for key in ("effect", "low", "high", "fdr")},
            }
            for at in range(shown)
        ],
        "values": packed(comparison.values[feature, table["cluster"][:shown]], "float32"),
    }
