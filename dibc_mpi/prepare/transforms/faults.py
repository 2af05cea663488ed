"""Rows that cannot be fitted: finding them on each worker, and refusing them once."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.tables.ranges import blocks

MAX_MAGNITUDE = 1e150  # sums of squares must stay finite
NOTABLE_SHARE = 0.05  # of the rows, for a warning that they are skipped
_COLUMNS_NAMED = 3


@dataclass(frozen=True)
class Faults:
    """How many rows of a slab are unusable, and the first bad value among them."""

    count: int = 0
    row: int = -1
    column: str = ""
    value: float = 0.0
    transform: str = "none"
    by_column: dict[str, int] = field(default_factory=dict)  # the bad values of each that has any


def usable_rows(
    raw: NDArray[Any],
    transform: Transform,
    columns: Sequence[str],
    first_row: int,
    partial: bool = False,
    removed: NDArray[np.bool_] | None = None,
) -> tuple[NDArray[np.float64], Faults]:
    """The transformed values, with unusable rows all NaN. `raw` may be overwritten.

    With `partial`, a missing value does not spoil a row that has others. A row that is `removed`
    is all NaN too, but is no fault.
    """
    values = np.require(raw, np.float64, ["C", "W"])
    count, first, bad_values = 0, None, np.zeros(len(columns), np.int64)
    for start, stop in blocks(0, len(values), len(columns)):
        block = transform.apply(values[start:stop])
        bad = ~(np.abs(block) <= MAX_MAGNITUDE)
        if partial:
            missing = np.isnan(values[start:stop])
            block[missing] = np.nan
            bad &= ~missing | missing.all(axis=1, keepdims=True)
        if removed is not None:
            block[removed[start:stop]], bad[removed[start:stop]] = np.nan, False
        unusable = bad.any(axis=1)
        if first is None and unusable.any():
            row = int(unusable.argmax())
            at = int(bad[row].argmax())
            value = float(values[start + row, at])
            first = (first_row + start + row, columns[at], value, transform.names[at])
        count += int(unusable.sum())
        bad_values += bad[unusable].sum(axis=0)
        block[unusable] = np.nan
        values[start:stop] = block
    by_column = {name: n for name, n in zip(columns, bad_values.tolist(), strict=True) if n}
    return values, Faults(count, *first, by_column) if first else Faults()


def skipping_warnings(faults: Sequence[Faults], n_rows: int) -> list[str]:
    """A warning if many of all workers' rows are skipped, with the columns most to blame."""
    total = sum(each.count for each in faults)
    if not total or total < NOTABLE_SHARE * n_rows:
        return []
    by_column: Counter[str] = Counter()
    for each in faults:
        by_column.update(each.by_column)
    worst = sorted(by_column.items(), key=lambda item: (-item[1], item[0]))[:_COLUMNS_NAMED]
    blame = ", ".join(f"{name!r} ({count:,} row{'s' * (count > 1)})" for name, count in worst)
    return [
        f"{total:,} of {n_rows:,} rows ({total / n_rows:.1%}) are skipped, and get the label -1. "
        f"Values are missing or unusable in {blame}. To keep such rows, leave the column "
        "out, set `input.missing: partial` for values that are missing, or use asinh in place of "
        "a log of values ≤ 0."
    ]


def refuse_faults(faults: Sequence[Faults], locate: Callable[[int], str]) -> None:
    """Raise one InputError for all workers' faults, if there are any."""
    total = sum(each.count for each in faults)
    if not total:
        return
    first = min((each for each in faults if each.count), key=lambda each: each.row)
    remedy = "Correct the data"
    if np.isnan(first.value):
        problem = "is missing (NaN)"
        remedy += ", set `input.missing: partial` to label such rows from their other columns"
    elif np.isinf(first.value):
        problem = "is infinite"
    elif first.value <= 0 and first.transform in ("log", "log10"):
        problem = f"is {first.value:g}, and {first.transform} needs values above 0"
        remedy = "Use the asinh transform"
    else:
        problem = f"is {first.value:g}, beyond the limit of ±{MAX_MAGNITUDE:g}"
    rows = "1 row cannot be used:" if total == 1 else f"{total:,} rows cannot be used. The first is"
    raise InputError(
        f"{rows} {locate(first.row)}, where column {first.column!r} {problem}. "
        f"{remedy}, or set `input.missing: skip` to give such rows the label -1."
    )
