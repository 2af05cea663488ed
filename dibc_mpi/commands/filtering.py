"""What a run says of `input.keep`: the rows that each condition removed, and a histogram."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.transforms.scales import estimate_cofactors, finite, has_long_tail
from dibc_mpi.tables.filters import NumberCondition
from dibc_mpi.tables.ranges import sampled_ranges
from dibc_mpi.tables.table import Table

_BINS = 96


def removal_lines(table: Table, removed: Sequence[int] | Integers) -> list[str]:
    return [
        f"Keep {text}: removes {count:,} rows ({count / table.n_rows:.1%})"
        + f", {purpose}" * bool(purpose)
        for (text, purpose), count in zip(table.purposes.items(), removed, strict=True)
    ]


def require_rows_left(table: Table, removed: Integers, fewest: int) -> None:
    if (left := table.n_rows - int(removed.sum())) < fewest:
        raise InputError(
            f"input.keep leaves {left:,} of {table.n_rows:,} rows, too few to fit. "
            f"{'. '.join(removal_lines(table, removed))}. Loosen the conditions; they test values "
            "before input.transform."
        )


def removal_summary(table: Table, removed: Integers) -> list[dict[str, Any]]:
    return [
        {"condition": text, "purpose": purpose, "removed": int(count)}
        for (text, purpose), count in zip(table.purposes.items(), removed, strict=True)
    ]


def gate_histograms(table: Table) -> dict[str, Array]:
    """For each condition on numbers, the sampled rows that reach it: those kept and those not."""
    assert table.keep
    ranges, arrays = sampled_ranges(table.n_rows), dict[str, Array]()
    failed = np.concatenate([table.keep.first_failed(run.start, run.stop) for run in ranges])
    for at, condition in enumerate(table.keep.conditions):
        if not isinstance(condition, NumberCondition):
            continue
        values = np.concatenate([condition.values(run.start, run.stop) for run in ranges])
        reached = ((failed < 0) | (failed >= at)) & np.isfinite(values)
        if reached.any():
            limits = np.array([limit for _, limit in condition.limits])
            picture = _histogram(values[reached], failed[reached] == at, finite(limits))
            arrays |= {f"diagnostics/keep/{at}/{name}": each for name, each in picture.items()}
    return arrays


def _histogram(values: Floats, removed: Array, limits: Floats) -> dict[str, Array]:
    """Bins are even in asinh(value / cofactor), or in the value if the cofactor is 0."""
    cofactor = estimate_cofactors(values[:, None])[0] if has_long_tail(values) else 0.0
    if cofactor:
        values, limits = np.arcsinh(values / cofactor), np.arcsinh(limits / cofactor)
    low, high = np.quantile(values, [0.001, 0.999])
    near = limits[np.abs(limits - (low + high) / 2) <= 10 * (high - low)]
    low, high = min([low, *near]), max([high, *near])
    margin = 0.04 * (high - low) or max(1.0, abs(high) / 100)
    edges = np.linspace(low - margin, high + margin, _BINS + 1)
    values = np.clip(values, edges[0], edges[-1])
    counts = np.array([np.histogram(values[rows], edges)[0] for rows in (~removed, removed)])
    return {"counts": counts, "edges": edges, "limits": limits, "cofactor": np.array([cofactor])}
