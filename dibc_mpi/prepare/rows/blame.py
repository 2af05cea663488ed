"""Naming the true cause of a table's unusable rows: a column of errors, or a placeholder."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.placeholders import placeholder_warnings
from dibc_mpi.prepare.transforms.faults import Faults, refuse_faults
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.table import Table


def blame_errors(faults: Faults, table: Table, rows: range) -> Faults:
    """A value that is there, and only lacks its error, is counted under the error's name."""
    if not (table.errors and faults.count):
        return faults
    lacking = np.zeros(len(table.columns), np.int64)
    for start, stop in blocks(rows.start, rows.stop, len(table.columns)):
        raw = table.read(start, stop)
        alone = np.isnan(table.errors.read_deviations(start, stop, raw)) & ~np.isnan(raw)
        if table.keep:
            alone = alone[table.keep.first_failed(start, stop) < 0]
        lacking += alone.sum(axis=0)
    by_column = Counter(faults.by_column)
    for at, name in table.errors.names.items():
        count = min(int(lacking[at]), by_column[table.columns[at]])
        by_column[table.columns[at]] -= count
        by_column[name] += count
    return replace(faults, by_column=dict(+by_column))


def refuse_rows(faults: Sequence[Faults], table: Table) -> None:
    """As `refuse_faults`. The user sees a number where that says that a value is missing."""
    try:
        refuse_faults(faults, table.locate)
    except InputError as error:
        raise InputError(" ".join([str(error), *placeholder_warnings(table)])) from None
