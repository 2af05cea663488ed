"""The workers' pass over every tube, for the stretches that `auto stability` removes."""

from dataclasses import replace

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.cytometry.stability import tubes_in, unstable_rows
from dibc_mpi.tables.filters import Filter
from dibc_mpi.tables.gates import SteadyFlow
from dibc_mpi.tables.table import Table


def with_unstable_stretches(team: Team, table: Table) -> Table:
    """Collective. Each worker takes whole files, and only the stretches' ends travel."""
    conditions = table.keep.conditions if table.keep else ()
    if not (gate := next((each for each in conditions if isinstance(each, SteadyFlow)), None)):
        return table
    edges = np.cumsum([0, *(rows for _, rows in table.origins or table.files)]).tolist()
    read, judged = table.with_state().read, 0
    found: list[Floats] = []
    with team.agreeing():
        for file in team.among_workers(len(edges) - 1)[team.rank]:
            for tube in tubes_in(range(*edges[file : file + 2]), gate.values, table.read_samples):
                found += list(unstable_rows(tube, gate.values, read))
                judged += len(tube)
    settled = replace(gate, unstable=np.array(team.everyones(found), np.int64).reshape(-1, 2))
    if unjudged := table.n_rows - sum(team.everyones([judged])):
        team.progress.note(
            f"The flow is not checked for {unjudged:,} rows, which are out of the order of time or "
            "in very short tubes."
        )
    return replace(table, keep=Filter(tuple(settled if c is gate else c for c in conditions)))
