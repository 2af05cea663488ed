"""What a comparison needs of a result or of a prediction."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from dibc_mpi.errors import InputError
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.labelled import read_json, read_strings
from dibc_mpi.results.result import Result, read_columns
from dibc_mpi.results.samples import Samples


@dataclass(frozen=True)
class Cohort:
    samples: Samples
    cluster_names: tuple[str, ...]
    fitted: tuple[str, ...]  # the titles of the columns whose medians come first
    state: Columns | None
    files: tuple[str, ...]
    summary: dict[str, Any]  # with `sheet_order` and `sample_of_file`, if there was a sheet
    batch: str | None  # the run's `samples.batch`

    @classmethod
    def of_result(cls, result: Result) -> "Cohort":
        if not result.samples or len(result.samples.names) < 2:
            raise InputError(
                "This result has no samples to compare. Run several files together, or name the "
                "column of samples as input.sample."
            )
        model, files = result.model, tuple(path for path, _ in result.files)
        return cls(
            result.samples,
            model.cluster_names,
            model.columns.only_fitted().titles,
            model.state,
            files,
            result.summary,
            result.config.get("samples", {}).get("batch"),
        )

    @classmethod
    def of_prediction(cls, file: h5py.File) -> "Cohort":
        samples = Samples.read(file)
        if not samples or len(samples.names) < 2:
            raise InputError(
                f"{Path(file.filename)} has no samples to compare. Predict again, for several "
                "files together, or with the column of samples as --set input.sample=NAME."
            )
        return cls(
            samples,
            read_strings(file, "cluster_names"),
            read_columns(file, "columns").only_fitted().titles,
            read_columns(file, "state") if "state" in file else None,
            read_strings(file, "source/files"),
            summary := read_json(file, "summary"),
            summary.get("batch"),
        )
