"""What an export says of each row, whatever its format."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import h5py
import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.results.labelled import ROW_ID, read_json, read_strings
from dibc_mpi.results.safe_names import distinct
from dibc_mpi.results.samples import ROW_SAMPLE, read_covariates
from dibc_mpi.tables.ranges import blocks


class Categories(NamedTuple):
    """A column of text."""

    codes: Array  # -1 where there is none
    texts: tuple[str, ...]


Batch = dict[str, Array | Categories]


def batches(
    file: h5py.File, extra_width: int = 0, key: Callable[[str], str] = str
) -> Iterator[tuple[slice, Batch]]:
    """Bounded runs of a result's or a prediction's rows, with room for more columns.

    `key` tells which names the format takes for the same.
    """
    names, files = read_strings(file, "cluster_names"), read_strings(file, "source/files")
    samples = read_strings(file, "samples/name") if ROW_SAMPLE in file else ()
    covariates = read_covariates(file)
    id_name = read_json(file, "config")["input"]["id"].rpartition("/")[2] if ROW_ID in file else ""
    sizes = file["source/rows"][:]
    ends = np.cumsum(sizes)
    for start, stop in blocks(0, len(file["labels"]), 8 + extra_width):
        rows, labels = np.arange(start, stop), file["labels"][start:stop]
        source = np.searchsorted(ends, rows, "right")
        batch: Batch = {"file": Categories(source, files)} if len(files) > 1 else {}
        batch |= {"row": rows - (ends - sizes)[source], "label": labels}
        if any(names):
            batch["name"] = Categories(labels, names)
        for name in ("uncertainty", "log_density", "unfamiliar"):
            if name in file:
                batch[name] = file[name][start:stop]
        if samples:
            batch["sample"] = Categories(file[ROW_SAMPLE][start:stop], samples)
        for name, values in zip(
            distinct(covariates, [*batch, "cluster"], key), covariates.values(), strict=True
        ):
            batch[name] = Categories(file[ROW_SAMPLE][start:stop], values)
        if ROW_ID in file:
            stored = file[ROW_ID].asstr() if file[ROW_ID].dtype.kind == "O" else file[ROW_ID]
            batch = {distinct([id_name], [*batch, "cluster"], key)[0]: stored[start:stop]} | batch
        yield slice(start, stop), batch
