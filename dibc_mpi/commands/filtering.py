"""What a run says of `input.keep`: the rows that each condition removed."""

from collections.abc import Sequence
from typing import Any

from dibc_mpi.arrays import Array, Integers
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.team import Team
from dibc_mpi.results.by_sample import count_rows
from dibc_mpi.results.losses import Losses
from dibc_mpi.tables.filters import Condition
from dibc_mpi.tables.gates import SampleGate
from dibc_mpi.tables.table import Table


def removal_lines(table: Table, removed: Sequence[int] | Integers) -> list[str]:
    return [
        f"Keep {text}: removes {count:,} rows ({count / table.n_rows:.1%})"
        + f", {purpose}" * bool(purpose)
        for (text, purpose), count in zip(table.remarks.items(), removed, strict=True)
    ]


def require_rows_left(table: Table, removed: Integers, fewest: int) -> None:
    if (left := table.n_rows - int(removed.sum())) < fewest:
        raise InputError(
            f"input.keep leaves {left:,} of {table.n_rows:,} rows, too few to fit. "
            f"{'. '.join(removal_lines(table, removed))}. Loosen the conditions; they test values "
            "before input.transform."
        )


def removal_summary(table: Table, removed: Integers) -> list[dict[str, Any]]:
    assert table.keep
    return [
        {"condition": each.text, "purpose": table.purposes[each.text], "removed": int(count)}
        | _of_gate(each)
        for each, count in zip(table.keep.conditions, removed, strict=True)
    ]


def _of_gate(condition: Condition) -> dict[str, Any]:
    if not isinstance(condition, SampleGate):
        return {}
    plane = {"plane": list(condition.plane.columns)} if condition.plane else {}
    return {"typical": condition.typical, "columns": list(condition.columns.columns), **plane}


def count_losses(team: Team, table: Table, sample: Array, failed: Array) -> Losses:
    """Collective. `failed` has the first condition that each of this rank's rows fails, or -1."""
    counts = count_rows(team, sample, failed + 1, (len(table.samples), len(table.purposes) + 1))
    return Losses(tuple(table.purposes), counts.sum(axis=1), counts[:, 1:])
