"""What the page shows of `input.keep`: each condition on all rows, and on each sample's own."""

from contextlib import suppress
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.rows.cleanup import STABILITY
from dibc_mpi.prepare.rows.syntax import parse, unquoted
from dibc_mpi.report.text import packed, shortened
from dibc_mpi.results.result import Result

_MOST_CELLS = 20_000  # of a table
_MOST_BINS, _MOST_PLANE_BINS = 150_000, 500_000  # in all samples' pictures
_DECADES = 10.0 ** np.arange(13)


def gates(result: Result, room: float) -> dict[str, Any]:
    """Samples that stand out come first, and are the last to lose their pictures to the `room`."""
    conditions = result.summary.get("keep", [])
    stored = [_under(result.arrays, f"diagnostics/keep/{at}/") for at in range(len(conditions))]

    def fitting(name: str, bins: int) -> Integers:
        arrays = [each[name] for each in stored if name in each]
        if not (arrays and result.samples and len(result.samples.names) > 1):
            return np.empty(0, np.int64)
        order = _odd_first(result)
        return order[order < len(arrays[0])][: int(room * bins) // sum(a[0].size for a in arrays)]

    samples = fitting("sample_counts", _MOST_BINS)
    with_planes = fitting("plane_counts", _MOST_PLANE_BINS)[: len(samples)]
    found, left = [], result.summary["n_rows"]
    for each, arrays in zip(conditions, stored, strict=True):
        found.append(
            {
                "condition": shortened(each["condition"]),
                "purpose": each["purpose"],
                "typical": shortened(each.get("typical", "")),
                "removed": each["removed"],
                "reached": left,
                "picture": _picture(arrays, _subject(each), samples) if arrays else None,
                "plane": _plane(arrays, each, with_planes) if "plane_counts" in arrays else None,
            }
        )
        left -= each["removed"]
    names = result.samples.names if result.samples else ()
    return {"gates": found, "gatedSamples": [shortened(names[s]) for s in samples]}


def losses(result: Result) -> dict[str, Any] | None:
    """A line for each sample, with those that stand out first."""
    samples = result.samples
    if not (samples and samples.losses and len(samples.names) > 1):
        return None
    lost, odd = samples.losses.shares, samples.losses.stands_out()
    order = _odd_first(result)[: _MOST_CELLS // (2 + odd.shape[1])]
    return {
        "lines": [
            (
                shortened(samples.names[s]),
                samples.losses.rows[s],
                [*zip(lost[s], odd[s], strict=True)],
            )
            for s in order
        ],
        "more": len(samples.names) - len(order),
    }


def _odd_first(result: Result) -> Integers:
    assert result.samples
    if not result.samples.losses:
        return np.arange(len(result.samples.names))
    return np.argsort(~result.samples.losses.stands_out().any(axis=1), kind="stable")


def _under(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {k.removeprefix(prefix): each for k, each in arrays.items() if k.startswith(prefix)}


def _subject(condition: dict[str, Any]) -> str:
    if condition["condition"] == STABILITY:
        return "time"
    with suppress(InputError):
        return " / ".join(condition.get("columns") or [unquoted(parse(condition["condition"])[0])])
    return ""


def _picture(arrays: dict[str, Array], title: str, samples: Integers) -> dict[str, Any]:
    picture = {
        "axis": _axis(arrays["edges"], arrays["cofactor"][0], title),
        "counts": arrays["counts"].tolist(),
        "limits": arrays["limits"].tolist(),
    }
    if not len(samples):
        return picture
    counts = arrays["sample_counts"][samples]
    kind = np.min_scalar_type(counts.max()).name
    picture["sampleCounts"] = packed(counts.reshape(len(samples), -1), kind)
    if "sample_limits" in arrays:
        picture["sampleLimits"] = packed(arrays["sample_limits"][samples], "float64")
    return picture


def _plane(arrays: dict[str, Array], gate: dict[str, Any], samples: Integers) -> dict[str, Any]:
    """Shades go by the logarithm of the count, from 1 for one row to 255 for the fullest bin."""
    by_sample, limits = arrays["plane_counts"], arrays["sample_limits"]
    counts = np.concatenate([by_sample.sum(axis=0, keepdims=True), by_sample[samples]])
    counts = counts.reshape(len(counts), -1).astype(float)
    fullest = np.maximum(counts.max(axis=1, keepdims=True), 2)
    shades = (1 + np.round(254 * np.log(np.maximum(counts, 1)) / np.log(fullest))) * (counts > 0)
    typical = [
        float(np.median(each[np.isfinite(each)])) if np.isfinite(each).any() else each[0]
        for each in limits.T
    ]
    return {
        "axes": list(map(_axis, arrays["plane_edges"], arrays["plane_cofactors"], gate["plane"])),
        "isRatio": len(gate["columns"]) > 1,
        "shades": packed(shades, "uint8"),
        "fullest": fullest.ravel().tolist(),
        "limits": packed(np.array(typical), "float64"),
    }


def _axis(edges: Floats, cofactor: float, title: str) -> dict[str, Any]:
    ticks = None
    if cofactor:
        decades = _DECADES[cofactor <= _DECADES]
        values = np.concatenate([-decades[::-1], [0], decades])
        ticks = [
            [at, f"{value:,.0f}".replace("-", "−")]
            for at, value in zip(np.arcsinh(values / cofactor).tolist(), values, strict=True)
            if edges[0] <= at <= edges[-1]
        ]
    ends = [edges[0], edges[-1]]
    return {"ends": ends, "cofactor": float(cofactor), "ticks": ticks, "title": shortened(title)}
