"""`dibc export`: each row's label, as CSV, Parquet, FITS, .h5ad or copies of the FCS files."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from dibc_mpi.alignment.aligned import alignment_in
from dibc_mpi.arrays import Array, Floats
from dibc_mpi.commands.predict import open_like
from dibc_mpi.commands.predicted_samples import with_study
from dibc_mpi.errors import InputError
from dibc_mpi.model.classifier import Wanted
from dibc_mpi.progress import Narrator, printable
from dibc_mpi.readers.request import Request
from dibc_mpi.results.exports.fcs_folder import plan_copies, write_copies
from dibc_mpi.results.exports.fits import FITS_SUFFIXES, write_fits
from dibc_mpi.results.exports.flat import WRITERS, write_flat
from dibc_mpi.results.exports.h5ad import write_h5ad
from dibc_mpi.results.labelled import locate, opening, read_json, require_new_output
from dibc_mpi.results.result import Result, read_result, result_in
from dibc_mpi.results.samples import ROW_SAMPLE
from dibc_mpi.results.sources import Measurements, Sources
from dibc_mpi.tables.table import Table


def main(result: Path, output: Path | None, fcs: Path | None, measurements: bool) -> None:
    if not (output or fcs):
        raise InputError("There is nothing to write. Give -o FILE, --fcs DIR, or both.")
    if measurements and not output:
        raise InputError("--measurements adds columns to a table. Name one with -o.")
    suffix = output.suffix.lower() if output else ""
    if output and suffix not in (*WRITERS, *FITS_SUFFIXES, ".h5ad"):
        raise InputError(
            f"Cannot tell the format of {output}. End its name in .fits, .h5ad, .csv or .parquet. "
            "For FCS files, give --fcs DIR."
        )
    with_rows = measurements or suffix == ".h5ad"
    with opening(result, "result", "prediction") as file:
        sources = Sources.of(file)
        if output:
            require_new_output(output, [locate(result), *sources.everything_read()])
        if with_rows or fcs:
            sources.require_unchanged()
            if not sources.checksums:
                Narrator().note(
                    f"Note: {locate(result)} has no checksums of its input, so only the numbers "
                    "of rows are checked."
                )
        copies = plan_copies(fcs, sources) if fcs else []
        if output:
            if with_rows:
                _write_with_rows(output, file, sources)
            else:
                _write_table(output, file, None)
            print(printable(f"Wrote {output}"))
        if fcs:
            write_copies(copies, file, sources)
            print(printable(f"Wrote {len(copies)} file(s) in {fcs}"))


def _write_with_rows(output: Path, file: h5py.File, sources: Sources) -> None:
    predicted = file.attrs["kind"] == "prediction"
    fit = _training_result(file, sources) if predicted else result_in(file)
    reopened = (
        _predicted_rows(fit, sources, output.parent, "state" in file)
        if predicted
        else sources.measurements(fit.model.columns, output.parent, fit.model.state)
    )
    with reopened as measurements:
        if output.suffix.lower() != ".h5ad":
            _write_table(output, file, measurements)
            return
        chances = (
            (lambda run, _: file["probabilities"][run]) if predicted else _probabilities(fit, file)
        )
        for note in write_h5ad(output, file, measurements, chances):
            Narrator().note(f"Note: {note}")


def _write_table(output: Path, file: h5py.File, measurements: Measurements | None) -> None:
    write = write_fits if output.suffix.lower() in FITS_SUFFIXES else write_flat
    write(output, file, measurements)


def _training_result(file: h5py.File, sources: Sources) -> Result:
    if not sources.settings:
        raise InputError(
            f"{file.filename} does not say how its input was read. Predict again, and export that."
        )
    training = read_json(file, "training")
    fit = read_result(Path(training["result"]))
    if fit.summary["cluster_sizes"] != training["sizes"]:
        raise InputError(f"{training['result']} has changed since this prediction. Predict again.")
    return fit


@contextmanager
def _predicted_rows(
    fit: Result, sources: Sources, beside: Path, has_state: bool
) -> Iterator[Measurements]:
    def open_in(scratch: Path) -> Table:
        spec = sources.spec(sheet=None)
        table = open_like(fit, spec, scratch)
        return with_study(fit, Request(spec, scratch), table) if has_state else table

    with sources.reopened(beside, open_in) as table:
        yield Measurements(table, fit.model.columns, fit.model.state)


def _probabilities(fit: Result, file: h5py.File) -> Callable[[slice, Floats], Array]:
    """A result stores the chance of a row's own label. The model shares out the rest."""
    predictor, alignment = fit.model.predictor(), alignment_in(fit.arrays)

    def of_rows(run: slice, values: Floats) -> Array:
        labels, doubt = file["labels"][run], file["uncertainty"][run]
        moved = None
        if alignment:
            sample = file[ROW_SAMPLE][run] if ROW_SAMPLE in file else np.zeros(len(labels), int)
            moved = alignment.moves, sample
        chances = predictor.predict(
            values, 0, True, moved, wanted=Wanted(probabilities=True)
        ).probabilities.astype(np.float64)
        own = np.arange(len(labels)), labels
        doubt = np.minimum(doubt, 1 - chances[own])  # these take the clusters as given
        chances[own] = 0.0
        others = chances.sum(axis=1)
        chances *= (doubt / np.where(others > 0, others, 1.0))[:, None]
        chances[own] = 1 - doubt
        return chances.astype(np.float32)

    return of_rows
