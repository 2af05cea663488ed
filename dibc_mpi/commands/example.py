"""`dibc example`: the paper's four shapes, or the data of a tutorial."""

import shlex
from collections.abc import Callable
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from dibc_mpi.errors import InputError
from dibc_mpi.examples.cytometry import study_files
from dibc_mpi.examples.sky import catalogue_files
from dibc_mpi.files.atomic import replacing, require_writable, write_text
from dibc_mpi.model.synthetic import SHAPES, four_shapes
from dibc_mpi.progress import printable
from dibc_mpi.results.labelled import creating, opening
from dibc_mpi.tables.ranges import blocks

_CONFIG = """\
# Only input.path and output are required. Paths are relative to this file.
input:
  path: data.h5
  truth: /truth   # for scoring only
output: results
seed: 1
"""
_DEFAULT_ROWS = {"shapes": 12_000, "cytometry": 18_000, "batches": 9_000, "sky": 4_000}
_TUTORIALS: dict[str, tuple[Callable[..., dict[str, bytes]], str]] = {
    "cytometry": (study_files, "*.fcs"),
    "batches": (partial(study_files, batches=3), "*.fcs"),
    "sky": (catalogue_files, "stars.csv"),
}
_FEWEST_ROWS, _MOST_ROWS = 1_000, 1_000_000  # of a tutorial's data, which is made in memory


def main(folder: Path, kind: str, rows: int | None, seed: int | None) -> None:
    rng, rows = np.random.default_rng(seed or 0), rows or _DEFAULT_ROWS[kind]
    if kind == "shapes":
        _write_shapes(folder, rows, rng)
    else:
        _write_tutorial_data(folder, kind, rows, rng)


def _write_tutorial_data(folder: Path, kind: str, rows: int, rng: np.random.Generator) -> None:
    if not _FEWEST_ROWS <= rows <= _MOST_ROWS:
        raise InputError(f"With --kind {kind}, give --rows from {_FEWEST_ROWS} to {_MOST_ROWS}.")
    require_writable(folder)
    generate, inputs = _TUTORIALS[kind]
    files = {folder / name: content for name, content in generate(rng, rows).items()}
    for path, content in files.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise InputError(f"{path} exists, and is not this example's. Choose another folder.")
    for path, content in files.items():
        with replacing(path) as draft:
            draft.write_bytes(content)
    command = f"dibc run {shlex.quote(str(folder))}/{inputs} -o results"
    print(printable(f"Wrote {len(files)} files in {folder}. Next: {command}"))


def _write_shapes(folder: Path, rows: int, rng: np.random.Generator) -> None:
    require_writable(folder)
    sizes = {folder / "data.h5": rows, folder / "test.h5": max(1, rows // 4)}
    config = folder / "config.yaml"
    ours = [_is_example(path) for path in sizes if path.exists()]
    if not all(ours) or (config.exists() and not ours):
        raise InputError(
            f"{folder} has a data.h5, test.h5 or config.yaml that is not an example's. "
            "Choose another folder."
        )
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
