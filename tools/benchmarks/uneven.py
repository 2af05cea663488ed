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
    from dibc_mpi.clusters import linking
    from dibc_mpi.clusters.linker import Questions

    sort, count, count_on = linking.Linking._sorted, Questions.counts_of, linking.count_on
    sorted_before = set()

    def sorted_now(arguments: tuple) -> object:
        which = arguments[1], len(arguments)  # a draw's rows, or their marks
        with team._timeline.waiting() if which in sorted_before else nullcontext():
            rows = sort(*arguments)
        sorted_before.add(which)
        return rows

    linking.Linking._sorted = lambda *arguments: arguments
    Questions.counts_of = lambda asked, rows, strides: count(asked, sorted_now(rows), strides)
    linking.count_on = lambda asked, *both: count_on(asked, *map(sorted_now, both))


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
