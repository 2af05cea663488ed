"""A projection of a default run on 10⁸ rows of the four shapes, from measured costs.

    python tools/benchmarks/projection.py SCRATCH

Two runs on one worker, where the master has a core of its own, measure the two halves. One has
subsets of the size that 10⁸ rows get, and gives a worker's cost for each subset. The other has as
many subsets as 10⁸ rows get, and gives the master's cost and the bytes.
"""

import math
import sys
from pathlib import Path

from common import Run, example, print_table

ROWS, SUBSETS = 10**8, 960
NETWORK, DISK = 10e9, 1e9  # bytes a second, assumed: 100 Gbit/s, and one writer's stream
_STAGES = ("sampling", "refinement", "linking", "estimation", "parameters", "labelling")


def main(scratch: Path) -> None:
    few = 12
    deep = Run.of(example(scratch, few * (ROWS // SUBSETS)), 2, f"partition.subsets={few}")
    wide = Run.of(example(scratch, 8000 * SUBSETS), 2, "sampler.iterations=300")
    assert wide.summary["n_subsets"] == SUBSETS

    seconds, busy = deep.summary["seconds"], deep.summary["master_seconds"]
    # In the sampling stage the master only loads modules, while the workers work.
    a_subset = (seconds["partition"] + seconds["sampling"]) / few
    a_subset += sum(seconds[name] - busy[name] for name in _STAGES[1:]) / few
    ends = deep.seconds - sum(seconds.values())  # imports before, and the report after
    master = sum(wide.summary["master_seconds"][name] for name in _STAGES[1:])
    sent = sum(wide.summary["bytes_sent"][name] for name in _STAGES)
    write = 8 * ROWS / DISK
    print(
        f"Measured: {a_subset:.2f} s a subset, {master:.2f} s on the master, "
        f"{sent / 1e9:.2f} GB sent.\n"
    )

    rows = []
    for workers in 120, 1000:
        parallel, serial = a_subset * math.ceil(SUBSETS / workers), master + sent / NETWORK
        total = parallel + serial + write + ends
        times = [f"{each:.1f} s" for each in (parallel, serial, write, ends, total)]
        rows.append([workers, *times, f"{serial / total:.0%}", f"{(serial + write) / total:.0%}"])
    header = ["workers", "workers' part", "master's part", "writing labels", "start and report"]
    print_table([*header, "total", "master's share", "with writing"], rows)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
