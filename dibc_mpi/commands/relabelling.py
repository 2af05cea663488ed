"""Writing the output folder of a result whose rows get other labels, as `recut` and `name` do."""

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi.commands.tables import print_run
from dibc_mpi.config.loading import dump_config, validate
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.model import metrics
from dibc_mpi.prepare.opening import open_table
from dibc_mpi.progress import Narrator
from dibc_mpi.recut import Recut, samples_again, with_samples
from dibc_mpi.report import report_page
from dibc_mpi.results.labelled import (
    ROW_ID,
    creating,
    require_not_an_input,
    start_labels,
    write_checksums,
)
from dibc_mpi.results.output import COMPARISON, CONFIG, REPORT, SAMPLES, OutputFolder
from dibc_mpi.results.result import Result, write_result
from dibc_mpi.results.samples import ROW_SAMPLE
from dibc_mpi.results.sources import Sources
from dibc_mpi.study import FDR
from dibc_mpi.study.carried import compare_again
from dibc_mpi.study.naming import Renamed
from dibc_mpi.tables.ranges import blocks


def write_relabelled(
    old: h5py.File,
    before: Result,
    cut: Recut | Renamed,
    output: Path,
    overwrite: bool,
    also_read: Sequence[Path] = (),
) -> None:
    folder, narrator = OutputFolder(output.absolute()), Narrator()
    after, sources = cut.result, Sources.of(old)
    for target in folder.result, folder.place(SAMPLES):
        require_not_an_input(target, [Path(old.filename), *also_read, *sources.everything_read()])
    with folder.claim():
        folder.make_way(overwrite)
        with creating(folder.result, "result") as new:
            start_labels(new, after.files, after.model.cluster_names)
            write_checksums(new, sources.checksums)
            for name in "shortlist", ROW_ID, ROW_SAMPLE:
                if name in old:
                    old.copy(name, new, name)
            for run, labels, uncertainty in cut.labelled(old):
                new["labels"][run], new["uncertainty"][run] = labels, uncertainty
            if before.samples and not after.samples:
                samples, notes = samples_again(
                    before, old, new["labels"], after.summary["n_clusters"], sources, folder.path
                )
                for note in notes:
                    narrator.note(f"Note: {note}")
                after = with_samples(after, samples)
            if "metrics" in before.summary and "metrics" not in after.summary:
                after.summary |= _scores(after, new["labels"], sources, narrator)
            if "output" in after.config:  # a fit from Python has no files to configure
                moved = validate(RunConfig, after.config | {"output": str(folder.path)})
                after = replace(after, config=moved.model_dump(mode="json"))
            write_result(new, after)
        folder.write_tables(after)
        if "output" in after.config:
            folder.write(CONFIG, dump_config(validate(RunConfig, after.config)))
        comparison, unanswered = compare_again(
            OutputFolder(Path(old.filename).parent), before, folder, after
        )
        folder.write(REPORT, report_page(after, comparison=comparison, unanswered=unanswered))
    for warning in after.summary["warnings"]:
        narrator.note(f"Warning: {warning}")
    print_run(after, folder)
    if comparison:
        narrator.note(
            f"Compared again, in {folder.ours(COMPARISON)}: {comparison.findings} of "
            f"{comparison.tested} tests have an FDR under {FDR}."
        )
    if unanswered:
        narrator.note(
            f"Note: the comparison is not made again. {unanswered.reason} "
            f"In {folder.path}, run: {unanswered.command}"
        )


def _scores(
    result: Result, labels: h5py.Dataset, sources: Sources, narrator: Narrator
) -> dict[str, Any]:
    """The truth is not in a result, so it is read again, if it is still there."""
    by_panel = (
        {"columns": list(result.model.columns.names)} if sources.settings.get("panel") else {}
    )
    with tempfile.TemporaryDirectory() as scratch:
        try:
            table = open_table(sources.spec(**by_panel), Path(scratch))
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
