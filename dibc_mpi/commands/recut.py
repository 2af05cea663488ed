"""`dibc recut`: a new output folder, at another level of a result's tree."""

import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi.commands.tables import print_run
from dibc_mpi.config.loading import dump_config, validate
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import write_text
from dibc_mpi.model import metrics
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.opening import open_table
from dibc_mpi.progress import Narrator
from dibc_mpi.recut import recut, with_samples
from dibc_mpi.report import write_report
from dibc_mpi.results.labelled import (
    creating,
    locate,
    opening,
    require_not_an_input,
    start_labels,
    write_checksums,
)
from dibc_mpi.results.output import OutputFolder
from dibc_mpi.results.result import Result, result_in, write_result
from dibc_mpi.results.samples import ROW_SAMPLE, Samples
from dibc_mpi.results.sources import SourceError, Sources
from dibc_mpi.stages.samples import carried_medians, count_rows, medians_in_passes
from dibc_mpi.tables.table import blocks


def main(
    result: Path, output: Path, clusters: int | None, resolution: float | None, overwrite: bool
) -> None:
    folder, narrator = OutputFolder(output.absolute()), Narrator()
    linking = {"clusters": clusters, "resolution": 1.0 if resolution is None else resolution}
    with opening(result, "result") as old:
        before = result_in(old)
        cut = recut(before, old, linking)
        after, sources = cut.result, Sources.of(old)
        for target in folder.result, folder.samples:
            require_not_an_input(target, [locate(result), *sources.everything_read()])
        with folder.claim():
            if not overwrite:
                folder.require_no_result()
            with creating(folder.result, "result") as new:
                start_labels(new, after.files, after.model.cluster_names)
                write_checksums(new, sources.checksums)
                old.copy("shortlist", new)
                for run, labels, uncertainty in cut.labelled(old):
                    new["labels"][run], new["uncertainty"][run] = labels, uncertainty
                if before.samples:
                    old.copy(ROW_SAMPLE, new, ROW_SAMPLE)
                    samples = _samples(before, old, new, folder.path, narrator)
                    after = with_samples(after, samples)
                if "metrics" in before.summary:
                    after.summary |= _scores(after, new["labels"], sources, narrator)
                if "output" in after.config:  # a fit from Python has no files to configure
                    after.config["output"] = str(folder.path)
                write_result(new, after)
            folder.write_tables(after)
            if "output" in after.config:
                write_text(folder.config, dump_config(validate(RunConfig, after.config)))
            write_report(after, folder.report)
    for warning in after.summary["warnings"]:
        narrator.note(f"Warning: {warning}")
    print_run(after, folder)


def _samples(
    before: Result, old: h5py.File, new: h5py.File, folder: Path, narrator: Narrator
) -> Samples:
    """Counts need only the result. Medians need the rows, if they are still there."""
    assert before.samples
    names, columns, sources = before.samples.names, before.model.columns, Sources.of(old)
    sample, labels = old[ROW_SAMPLE], new["labels"]
    counts = count_rows(Team(), sample, labels, (len(names), len(new["cluster_names"])))
    try:
        sources.require_unchanged()
        with sources.measurements(columns, folder) as rows:
            medians = medians_in_passes(
                sample, labels, rows.transformed, counts, len(columns.fitted)
            )
        return Samples(names, counts, medians)
    except InputError as error:
        cause = error.cause if isinstance(error, SourceError) else error
        narrator.note(f"Note: only clusters that keep their rows have medians by sample. {cause}")
    carried = carried_medians(Team(), sample, old["labels"], labels, before.samples, counts)
    return Samples(names, counts, carried)


def _scores(
    result: Result, labels: h5py.Dataset, sources: Sources, narrator: Narrator
) -> dict[str, Any]:
    """The truth is not in a result, so it is read again, if it is still there."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            table = open_table(sources.spec(), Path(scratch))
            if table.n_rows != len(labels):
                raise InputError("The input has another number of rows now.")
        except InputError as error:
            narrator.note(f"Note: there are no scores; use `dibc evaluate`. {error}")
            return {}
        classes = table.classes["truth"]
        shape = len(classes), result.summary["n_clusters"]
        tables: dict[str, Any] = {}
        for start, stop in blocks(0, len(labels)):
            for name, truth in table.truths(start, stop).items():
                counts = metrics.confusion(truth, labels[start:stop], *shape)
                tables[name] = tables.get(name, 0) + counts
    return {name: metrics.score(total, classes) for name, total in tables.items() if np.any(total)}
