"""An estimator's fit in an output folder, or in a pickle."""

import io
from pathlib import Path
from typing import NamedTuple

import h5py

from dibc_mpi.arrays import Array
from dibc_mpi.files.atomic import require_writable
from dibc_mpi.results.labelled import (
    creating,
    opening,
    read_checksums,
    stamp,
    start_labels,
    write_checksums,
)
from dibc_mpi.results.output import CLUSTERS, REPORT, SAMPLES, SUMMARY, OutputFolder
from dibc_mpi.results.result import Result, result_in, room_for, rows_in, write_result
from dibc_mpi.results.samples import ROW_SAMPLE


class Fit(NamedTuple):
    """All that a result.h5 holds."""

    result: Result
    rows: dict[str, Array]  # by the dataset's name, such as "labels"
    checksums: dict[str, str]  # of the input files, if it had any


def save_fit(fit: Fit, folder: Path, overwrite: bool) -> list[str]:
    """Returns notes."""
    from dibc_mpi.report import report_page

    output = OutputFolder(folder)
    require_writable(output.path)
    output.make_way(overwrite, "overwrite=True")
    with creating(output.result, "result") as file:
        _write(file, fit)
    output.write_tables(fit.result)
    output.write(REPORT, report_page(fit.result))
    return output.renamed(SUMMARY, SAMPLES, CLUSTERS, REPORT)


def load_fit(path: Path) -> Fit:
    with opening(path, "result") as file:
        return _read(file)


def to_bytes(fit: Fit) -> bytes:
    """Those of a result.h5: later releases read that format, whatever their classes are."""
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        stamp(file, "result")
        _write(file, fit)
    return image.getvalue()


def from_bytes(image: bytes) -> Fit:
    with h5py.File(io.BytesIO(image), "r") as file:
        return _read(file)


def _write(file: h5py.File, fit: Fit) -> None:
    files = fit.result.files or [("", len(fit.rows["labels"]))]
    start_labels(file, files, fit.result.model.cluster_names)
    for name, values in fit.rows.items():
        room_for(file, name, values)[:] = values
    write_result(file, fit.result)
    write_checksums(file, fit.checksums)


def _read(file: h5py.File) -> Fit:
    samples = {ROW_SAMPLE: file[ROW_SAMPLE][:]} if ROW_SAMPLE in file else {}
    return Fit(result_in(file), rows_in(file) | samples, read_checksums(file))
