"""What to propose for columns with many gaps: to fit them, as long as enough rows are complete."""

from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.error_names import Spread
from dibc_mpi.prepare.columns.placeholders import placeholder_counts
from dibc_mpi.prepare.transforms.errors import read_errors
from dibc_mpi.tables.ranges import sampled_ranges
from dibc_mpi.tables.table import Table

MANY_GAPS = 0.2  # of the rows; beyond that, to skip them all would hide much of the table
_FEWEST_COMPLETE = 0.25  # of the rows, to fit a model for the rest


def shares_missing(sample: Floats) -> Floats:
    return np.mean(~np.isfinite(sample), axis=0)


def too_sparse(names: Sequence[str], sample: Floats) -> dict[str, float]:
    """The columns to leave out, with their shares of gaps. The emptiest go first."""
    shares, present = shares_missing(sample), np.isfinite(sample)
    found: dict[str, float] = {}
    for at in np.argsort(-shares, kind="stable"):
        is_last = len(found) == len(names) - 1
        if shares[at] <= MANY_GAPS or is_last or present.all(axis=1).mean() >= _FEWEST_COMPLETE:
            break
        found[names[at]], present[:, at] = float(shares[at]), True
    return found


def sparse_warning(found: dict[str, float]) -> str:
    said = ", ".join(f"{name!r} ({share:.0%})" for name, share in found.items())
    return (
        f"Too few rows would be complete, so these columns are left out for their gaps: {said}. To "
        "fit them, list them in input.columns, with `input.missing: partial` or `skip`."
    )


def gappy_errors(table: Table) -> dict[int, float]:
    """By fitted column, the share of its values that lack an error, where that is large.

    An inverse variance of 0 does not count: it says that the value itself is none.
    """
    assert table.errors
    present, lacking = np.zeros((2, len(table.columns)))
    for rows in sampled_ranges(table.n_rows):
        raw = table.read(rows.start, rows.stop)
        deviations = table.errors.read_deviations(rows.start, rows.stop, raw)
        present += np.isfinite(raw).sum(axis=0)
        lacking += (np.isfinite(raw) & np.isnan(deviations)).sum(axis=0)
    return {
        at: float(lacking[at] / present[at])
        for at, power in zip(table.errors.of, table.errors.powers, strict=True)
        if power != Spread.INVERSE_VARIANCE.value and lacking[at] > MANY_GAPS * present[at]
    }


def gappy_errors_warning(table: Table, at: int, share: float) -> str:
    assert table.errors
    name = table.columns[at]
    return (
        f"{table.errors.names[at]!r} is missing for {share:.0%} of the values of {name!r}, so "
        f"{name!r} is taken as exact. With `input.errors: auto` those values count as missing."
    )


def has_every_error(table: Table) -> bool:
    """By a sample of the rows. Raises InputError if one is impossible."""
    assert table.errors
    complete = True
    for rows in sampled_ranges(table.n_rows):
        raw = table.read(rows.start, rows.stop)
        if table.keep:
            raw[table.keep.first_failed(rows.start, rows.stop) >= 0] = np.nan
        gaps = np.isnan(raw).sum()
        read_errors(table, rows, raw, "skip")
        complete &= bool(np.isnan(raw).sum() == gaps)
    deviations = table.errors.deviations
    return complete and not (isinstance(deviations, Table) and placeholder_counts(deviations))
