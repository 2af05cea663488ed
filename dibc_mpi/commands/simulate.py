"""`dibc simulate`: rows from the posterior predictive."""

from pathlib import Path

import numpy as np

from dibc_mpi.progress import printable
from dibc_mpi.readers.hdf5.reader import COMPENSATED
from dibc_mpi.results.labelled import creating, locate, require_new_output
from dibc_mpi.results.result import read_result
from dibc_mpi.tables.ranges import blocks


def main(result: Path, output: Path, rows: int, seed: int | None) -> None:
    fit = read_result(result)
    require_new_output(output, [locate(result), *(Path(path) for path, _ in fit.files)])
    rng, names = np.random.default_rng(seed), fit.model.columns.only_fitted().names
    with creating(output, "simulation") as file:
        data = file.create_dataset("data", (rows, len(names)), np.float64)
        labels = file.create_dataset("labels", (rows,), np.int32)
        data.attrs["columns"] = list(names)
        if markers := fit.model.columns.only_fitted().markers:
            data.attrs["markers"] = list(markers)
        if fit.config["input"].get("compensate"):
            data.attrs[COMPENSATED] = 1
        for start, stop in blocks(0, rows, len(names)):
            data[start:stop], labels[start:stop] = fit.model.simulate(rng, stop - start)
    print(printable(f"Wrote {rows:,} rows to {output}"))
