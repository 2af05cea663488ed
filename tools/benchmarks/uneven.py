"""`dibc`, with shares so uneven that some workers have a single subset.

    mpirun -n 7 python tools/benchmarks/uneven.py run config.yaml

Two more workers stand in for all the others, so the master and the result are those of a whole run.
The draws go through in the batches that such a worker has room for.
"""

import itertools
import os
import sys
from contextlib import nullcontext

from dibc_mpi.cli import main

SAMPLED = 4  # ranks 1 to 4
STAND_INS = 2


def uneven_shares(_team: object, count: int) -> list[range]:
    sampled = [min(rank, count) for rank in range(SAMPLED + 1)]
    rest = [sampled[-1] + (count - sampled[-1]) * (i + 1) // STAND_INS for i in range(STAND_INS)]
    return list(itertools.starmap(range, itertools.pairwise([0, *sampled, *rest])))


def sort_anew_in_each_round(team: object) -> None:
    """A stand-in has no room for a whole batch's sorted rows. Only its first sort is timed."""
    from dibc_mpi.clusters.linking import Linking

    sort = Linking._sorted

    class Unsorted:
        def __init__(self, linking: Linking, batch: range, *rest: object) -> None:
            self._linking, self._batch, self._rest, self._seen = linking, batch, rest, set()

        def run(self, i: int) -> object:
            [own] = (run for run in team.among_workers(len(self._batch)) if i in run)
            return self._of(self._batch[own.start : own.stop])

        def draw(self, i: int) -> object:
            return self._of(self._batch[i : i + 1])

        def _of(self, draws: range) -> object:
            with team._timeline.waiting() if draws[0] in self._seen else nullcontext():
                rows = sort(self._linking, draws, *self._rest).rows
            self._seen.update(draws)
            return rows

    Linking._sorted = lambda *arguments: Unsorted(*arguments)


def assign(team: object, subsets: int) -> None:
    team.owners = uneven_shares(team, subsets)
    if team.rank > SAMPLED:
        sort_anew_in_each_round(team)


if __name__ == "__main__":
    for library in "OMP", "OPENBLAS", "MKL":  # as main() would, but NumPy now loads before it
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from dibc_mpi.parallel.team import Team

    Team.among_workers, Team.assign = uneven_shares, assign
    Team.most_subsets = 1
    sys.exit(main())
