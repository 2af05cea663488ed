"""What the page shows of a study: its gates, and the findings of a comparison."""

from typing import TYPE_CHECKING, Any

import numpy as np

from dibc_mpi.report.text import packed, shortened
from dibc_mpi.results.result import Result
from dibc_mpi.study import FDR, RELATIVE

if TYPE_CHECKING:  # it loads SciPy's statistics, which a run does not need
    from dibc_mpi.study.comparison import Comparison

_MOST_TESTS, _MOST_POINTS = 1000, 60_000
_DECADES = 10.0 ** np.arange(13)


def gates(result: Result) -> list[dict[str, Any]]:
    found, left = [], result.summary["n_rows"]
    for at, each in enumerate(result.summary.get("keep", [])):
        found.append(
            {
                "condition": shortened(each["condition"]),
                "purpose": each["purpose"],
                "removed": each["removed"],
                "reached": left,
                "picture": _picture(result, f"diagnostics/keep/{at}"),
            }
        )
        left -= each["removed"]
    return found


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
