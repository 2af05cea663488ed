"""Which numeric columns are no measurements, by all that is known of tables and of each field."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns import derived
from dibc_mpi.prepare.columns.suspects import judge, judge_integers
from dibc_mpi.prepare.cytometry.tools import added_by_a_tool
from dibc_mpi.prepare.sky.catalogue import catalogue_label
from dibc_mpi.prepare.transforms.scales import finite
from dibc_mpi.readers.sheet import Column

_MOST_ROWS_COMPARED = 8192


@dataclass
class Screening:
    """Each is by the name of a column."""

    counters: dict[str, str] = field(default_factory=dict)  # clocks, row numbers and plain labels
    others: dict[str, str] = field(default_factory=dict)  # the reasons to leave out any more
    doubts: dict[str, str] = field(default_factory=dict)


def screen(columns: Sequence[Column], samples: Sequence[Floats]) -> Screening:
    """`samples` has runs × rows × columns of each file."""
    rows = np.concatenate([sample.reshape(-1, len(columns)) for sample in samples])
    found, ours = Screening(), derived.our_own_results([column.name for column in columns])
    for at, column in enumerate(columns):
        name, values = column.name, finite(rows[:, at])
        reason, doubt = judge(name, [sample[:, :, at] for sample in samples])
        if reason:
            found.counters[name] = reason
            continue
        reason, long_numbers = judge_integers(values) if column.integer else (None, None)
        reason = (
            reason
            or derived.labels_of_tools(column, values)
            or added_by_a_tool(column, values)
            or catalogue_label(name, values)
            or ("result of an earlier run" if name in ours else None)
        )
        if reason:
            found.others[name] = reason
        elif doubt := doubt or long_numbers:
            found.doubts[name] = doubt

    rows = rows[:: 1 + len(rows) // _MOST_ROWS_COMPARED]
    for rule, why in (derived.maps, derived.MAP), (derived.copies, derived.COPY):
        suspect = {*found.counters, *found.others, *found.doubts}
        rest = [at for at, column in enumerate(columns) if column.name not in suspect]
        for at in rule([columns[at] for at in rest], rows[:, rest]):
            found.others[columns[rest[at]].name] = why
    return found
