"""`dibc example`: the paper's four shapes, ready to run."""

from pathlib import Path

import h5py
import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import require_writable, write_text
from dibc_mpi.model.synthetic import SHAPES, four_shapes
from dibc_mpi.progress import printable
from dibc_mpi.results.labelled import creating, opening
from dibc_mpi.tables.table import blocks

_CONFIG = """\
# Only input.path and output are required. Paths are relative to this file.
input:
  path: data.h5
  truth: /truth   # for scoring only
output: results
seed: 1
"""


def main(folder: Path, rows: int, seed: int | None) -> None:
    require_writable(folder)
    sizes = {folder / "data.h5": rows, folder / "test.h5": max(1, rows // 4)}
    config = folder / "config.yaml"
    ours = [_is_example(path) for path in sizes if path.exists()]
    if not all(ours) or (config.exists() and not ours):
        raise InputError(
            f"{folder} has a data.h5, test.h5 or config.yaml that is not an example's. "
            "Choose another folder."
        )
    rng = np.random.default_rng(seed or 0)
    for path, n in sizes.items():
        with creating(path, "example") as file:
            data = file.create_dataset("data", (n, 2), np.float64)
            truth = file.create_dataset("truth", (n,), np.int32)
            data.attrs["columns"] = ["x", "y"]
            truth.attrs.create("names", SHAPES, dtype=h5py.string_dtype())
            for start, stop in blocks(0, n, 2):
                data[start:stop], truth[start:stop] = four_shapes(rng, stop - start)
    if not config.exists():  # an earlier example's may have been edited
        write_text(config, _CONFIG)
    print(printable(f"Wrote data.h5 and test.h5 in {folder}. Next: dibc run {config}"))


def _is_example(path: Path) -> bool:
    try:
        with opening(path, "example"):
            return True
    except InputError:
        return False
