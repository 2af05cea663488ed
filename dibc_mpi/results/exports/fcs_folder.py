"""A labelled copy of each input file, in one folder."""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import require_writable
from dibc_mpi.readers.formats import is_fcs
from dibc_mpi.results.exports.fcs import Original, is_copy, write_copy
from dibc_mpi.results.labelled import read_strings
from dibc_mpi.results.samples import ROW_SAMPLE, read_covariates
from dibc_mpi.results.sources import Sources
from dibc_mpi.tables.ranges import blocks


def plan_copies(folder: Path, sources: Sources) -> list[Path]:
    """Where each copy will go. All that can be refused is, before any is written."""
    for number, path in enumerate(map(Path, sources.paths)):
        if not is_fcs(path):
            raise InputError(
                f"--fcs copies FCS files, and the input {path} is not one. Export with -o, or "
                "label the FCS files with `dibc predict` and export that."
            )
        sources.require_rows(number, Original.open(path, sources.settings.get("dataset")).rows)
    require_writable(folder)
    targets = [folder / name for name in _names(sources.paths)]
    inputs = {_identity(path) for path in sources.everything_read() if path.exists()}
    for target in filter(Path.exists, targets):
        if _identity(target) in inputs:
            raise InputError(
                f"{target} is also an input, and would be lost. Choose another folder."
            )
        if not is_copy(target):
            raise InputError(
                f"{target} is there already and is no earlier export, so it would be lost. "
                "Choose another folder."
            )
    for below in {target.parent for target in targets}:
        require_writable(below)
    return targets


def write_copies(targets: Sequence[Path], file: h5py.File, sources: Sources) -> None:
    def labelled(first: int, start: int, stop: int) -> tuple[Array, Array]:
        rows = slice(first + start, first + stop)
        return file["labels"][rows], file["uncertainty"][rows]

    names, first = read_strings(file, "cluster_names"), 0
    sheet = read_covariates(file)
    for target, (path, rows) in zip(targets, sources.files, strict=True):
        original = Original.open(Path(path), sources.settings.get("dataset"))
        write_copy(
            target, original, names, partial(labelled, first), _covariates(file, sheet, first, rows)
        )
        first += rows


def _covariates(
    file: h5py.File, covariates: dict[str, tuple[str, ...]], first: int, rows: int
) -> list[tuple[str, str]]:
    """Those of these rows, if all are of one sample."""
    if not covariates:
        return []
    samples: set[int] = set()
    for start, stop in blocks(first, first + rows, 1):
        samples.update(np.unique(file[ROW_SAMPLE][start:stop]).tolist())
    samples.discard(-1)
    if len(samples) != 1:
        return []
    (sample,) = samples
    return [(name, values[sample]) for name, values in covariates.items()]


def _names(paths: Sequence[str]) -> list[str]:
    """The files' own, or where two are alike, with the folders that tell them apart."""
    names = [os.path.basename(path) for path in paths]
    if len({name.casefold() for name in names}) == len(names):
        return names
    resolved = [
        os.path.join(os.path.realpath(os.path.dirname(path)), name)
        for path, name in zip(paths, names, strict=True)
    ]
    common = os.path.commonpath(resolved)
    return [os.path.relpath(path, common) for path in resolved]


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino
