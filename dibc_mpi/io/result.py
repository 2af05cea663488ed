"""result.h5, laid out as in docs/results.md. A run's other files can be remade from it."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from dibc_mpi.arrays import Array
from dibc_mpi.io.fitted import Columns, FittedModel
from dibc_mpi.io.labelled import opening, read_json, read_strings, write_strings
from dibc_mpi.io.tables.transform import Transform
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.model.scaling import Scaling

_POSTERIOR = ("cluster", "weight", "mean", "covariance")


@dataclass
class Result:
    """All of a result but its rows' labels, so its size does not grow with N."""

    model: FittedModel
    summary: dict[str, Any]
    config: dict[str, Any]
    arrays: dict[str, Array]  # diagnostics/... and sample/...
    files: tuple[tuple[str, int], ...]  # the input's, with their numbers of rows


def write_result(file: h5py.File, result: Result) -> None:
    columns, posterior = result.model.columns, result.model.posterior
    for name in _POSTERIOR:
        file[f"posterior/{name}"] = getattr(posterior, name)
    write_strings(file, "columns/name", columns.names)
    write_strings(file, "columns/transform", columns.transform.names)
    file["columns/cofactor"] = columns.transform.cofactors
    file["columns/fitted"] = columns.fitted
    file["columns"].attrs["named"] = int(columns.named)
    file["scaling/centre"], file["scaling/scale"] = (
        posterior.scaling.centre,
        posterior.scaling.scale,
    )
    for name, array in result.arrays.items():
        file[name] = array
    write_strings(file, "config", json.dumps(result.config))
    write_strings(file, "summary", json.dumps(result.summary, allow_nan=False))


def read_result(path: Path) -> Result:
    with opening(path, "result") as file:
        return result_in(file)


def result_in(file: h5py.File) -> Result:
    cofactors = tuple(file["columns/cofactor"][:].tolist())
    columns = Columns(
        names=read_strings(file, "columns/name"),
        named=bool(file["columns"].attrs["named"]),
        transform=Transform(read_strings(file, "columns/transform"), cofactors),
        fitted=tuple(file["columns/fitted"][:].tolist()),
    )
    posterior = Posterior(
        **{name: file[f"posterior/{name}"][:] for name in _POSTERIOR},
        scaling=Scaling(file["scaling/centre"][:], file["scaling/scale"][:]),
    )
    arrays = {
        f"{group}/{name}": dataset[:]
        for group in ("diagnostics", "sample")
        for name, dataset in file.get(group, {}).items()
    }
    model = FittedModel(columns, posterior, read_strings(file, "cluster_names"))
    summary, config = read_json(file, "summary"), read_json(file, "config")
    files = zip(read_strings(file, "source/files"), file["source/rows"][:].tolist(), strict=True)
    return Result(model, summary, config, arrays, tuple(files))
