"""result.h5, laid out as in docs/results.md. A run's other files can be remade from it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi import migrations
from dibc_mpi.arrays import Array
from dibc_mpi.clusters.hierarchy import DRAW_COUNTS
from dibc_mpi.model.posterior import Posterior, Tempering
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.model.tables import Tables
from dibc_mpi.prepare.transforms.logicle import Logicle
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.prepare.transforms.wrap import Wrap
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.fitted import FittedModel
from dibc_mpi.results.labelled import ROW_ID, opening, read_json, read_strings, write_strings
from dibc_mpi.results.samples import Samples
from dibc_mpi.stars.membership import STARS, StarModel

_POSTERIOR = ("cluster", "weight", "mean", "covariance")


@dataclass
class Result:
    """All of a result but its rows' labels, so its size does not grow with N."""

    model: FittedModel
    summary: dict[str, Any]
    config: dict[str, Any]
    arrays: dict[str, Any]  # diagnostics/..., sample/..., tree/..., alignment/... and plotted/...
    files: tuple[tuple[str, int], ...]  # the input's, with their numbers of rows
    samples: Samples | None = None  # if there are several


def write_result(file: h5py.File, result: Result) -> None:
    columns, posterior = result.model.columns, result.model.posterior
    for name in _POSTERIOR:
        file[f"posterior/{name}"] = getattr(posterior, name)
    if posterior.agreement is not None:
        file["posterior/agreement"] = posterior.agreement
    if posterior.tempering:
        file["posterior/family"], file["posterior/power"] = posterior.tempering
    if posterior.equal_say:
        file["posterior/equal_say"] = True
    write_columns(file, "columns", columns)
    if result.model.state:
        write_columns(file, "state", result.model.state)
    file["scaling/centre"], file["scaling/scale"] = (
        posterior.scaling.centre,
        posterior.scaling.scale,
    )
    of_stars = result.model.stars.to_arrays() if result.model.stars else {}
    for name, array in (result.arrays | of_stars).items():
        if isinstance(array, Tables):
            _write_tables(file, name, array)
        else:
            file[name] = array
    if result.samples:
        result.samples.write(file, len(columns.fitted))
    write_strings(file, "config", json.dumps(result.config))
    write_strings(file, "summary", json.dumps(result.summary, allow_nan=False))


def _write_tables(file: h5py.File, name: str, tables: Tables) -> None:
    """They are nearly all zeros, so they are compressed, and only one at a time is ever whole."""
    chunks = (1, min(tables.shape[1], 64), tables.shape[2])
    stored = file.create_dataset(name, tables.shape, np.int64, chunks=chunks, compression=1)
    for t in range(len(tables)):
        stored[t] = tables.table(t)


def write_columns(file: h5py.File, group: str, columns: Columns) -> None:
    write_strings(file, f"{group}/name", columns.names)
    write_strings(file, f"{group}/transform", columns.transform.names)
    if columns.markers:
        write_strings(file, f"{group}/marker", columns.markers)
    file[f"{group}/cofactor"] = columns.transform.cofactors
    if logicles := columns.transform.logicles:
        file[f"{group}/logicle"] = [each or [np.nan] * len(Logicle._fields) for each in logicles]
    if wraps := columns.transform.wraps:
        file[f"{group}/wrap"] = [each or [np.nan] * len(Wrap._fields) for each in wraps]
    file[f"{group}/fitted"] = columns.fitted
    file[group].attrs["named"] = int(columns.named)


def read_columns(file: h5py.File, group: str) -> Columns:
    cofactors = tuple(file[f"{group}/cofactor"][:].tolist())
    stored = file[f"{group}/logicle"][:].tolist() if f"{group}/logicle" in file else []
    logicles = tuple(None if np.isnan(row[0]) else Logicle(*row) for row in stored)
    stored = file[f"{group}/wrap"][:].tolist() if f"{group}/wrap" in file else []
    wraps = tuple(None if np.isnan(row[0]) else Wrap(*row) for row in stored)
    return Columns(
        names=read_strings(file, f"{group}/name"),
        named=bool(file[group].attrs["named"]),
        transform=Transform(read_strings(file, f"{group}/transform"), cofactors, logicles, wraps),
        fitted=tuple(file[f"{group}/fitted"][:].tolist()),
        markers=read_strings(file, f"{group}/marker") if f"{group}/marker" in file else (),
    )


def read_result(path: Path) -> Result:
    with opening(path, "result") as file:
        return result_in(file)


def result_in(file: h5py.File) -> Result:
    columns = read_columns(file, "columns")
    state = read_columns(file, "state") if "state" in file else None
    tempering = None
    if "posterior/power" in file:
        tempering = Tempering(file["posterior/family"][:], float(file["posterior/power"][()]))
    posterior = Posterior(
        **{name: file[f"posterior/{name}"][:] for name in _POSTERIOR},
        scaling=Scaling(file["scaling/centre"][:], file["scaling/scale"][:]),
        agreement=file["posterior/agreement"][:] if "posterior/agreement" in file else None,
        tempering=tempering,
        equal_say="posterior/equal_say" in file,
    )
    arrays = {
        name: Tables.of(file[name]) if name == DRAW_COUNTS else file[name][:]
        for name in _datasets(file, "diagnostics", "sample", "tree", "alignment", "plotted")
    }
    stars = StarModel.from_arrays(file) if STARS in file else None
    model = FittedModel(columns, posterior, read_strings(file, "cluster_names"), state, stars)
    summary = read_json(file, "summary")
    config = migrations.current_settings(read_json(file, "config"))
    files = zip(read_strings(file, "source/files"), file["source/rows"][:].tolist(), strict=True)
    return Result(model, summary, config, arrays, tuple(files), Samples.read(file))


def rows_in(file: h5py.File) -> dict[str, Array]:
    """All that has an entry for each row."""
    names = "labels", "uncertainty", *_datasets(file, "shortlist", ROW_ID)
    return {name: file[name][:] for name in names}


def room_for(file: h5py.File, name: str, like: Array) -> h5py.Dataset:
    """The dataset for one of those, after `start_labels`."""
    return file.require_dataset(name, (len(file["labels"]), *like.shape[1:]), like.dtype)


def _datasets(file: h5py.File, *groups: str) -> list[str]:
    names: list[str] = []
    file.visit(names.append)
    within = [name for name in names if name.partition("/")[0] in groups]
    return [name for name in within if isinstance(file[name], h5py.Dataset)]
