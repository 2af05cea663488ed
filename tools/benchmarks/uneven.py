"""`dibc`, with shares so uneven that some workers have just what one of 120 would.

    mpirun -n 7 python tools/benchmarks/uneven.py run config.yaml

Two more workers stand in for all the others, so the master and the result are those of a whole run.
"""

import itertools
import math
import os
import sys

from dibc_mpi.cli import main

WORKERS = 120
SAMPLED = 4  # ranks 1 to 4
STAND_INS = 2


def uneven_shares(_team: object, count: int) -> list[range]:
    sampled = [min(rank * math.ceil(count / WORKERS), count) for rank in range(SAMPLED + 1)]
    rest = [sampled[-1] + (count - sampled[-1]) * (i + 1) // STAND_INS for i in range(STAND_INS)]
    return list(itertools.starmap(range, itertools.pairwise([0, *sampled, *rest])))


if __name__ == "__main__":
    for library in "OMP", "OPENBLAS", "MKL":  # as main() would, but NumPy now loads before it
        os.environ[f"{library}_NUM_THREADS"] = "1"
    from dibc_mpi.parallel.team import Team

    Team.among_workers = uneven_shares
    sys.exit(main())
