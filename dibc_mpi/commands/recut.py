"""`dibc recut`: a new output folder, at another level of a result's tree."""

import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi.commands.tables import print_run
from dibc_mpi.config.input import Input
from dibc_mpi.config.loading import dump_config, validate
from dibc_mpi.config.settings import RunConfig
from dibc_mpi.errors import InputError
from dibc_mpi.io.atomic import write_text
from dibc_mpi.io.labelled import creating, locate, opening, require_not_an_input, start_labels
from dibc_mpi.io.opening import open_table
from dibc_mpi.io.output import OutputFolder
from dibc_mpi.io.progress import Narrator
from dibc_mpi.io.result import Result, result_in, write_result
from dibc_mpi.io.tables.table import blocks
from dibc_mpi.model import metrics
from dibc_mpi.recut import recut
from dibc_mpi.report import write_report


def main(
    result: Path, output: Path, clusters: int | None, resolution: float | None, overwrite: bool
) -> None:
    folder, narrator = OutputFolder(output.absolute()), Narrator()
    linking = {"clusters": clusters, "resolution": 1.0 if resolution is None else resolution}
    with opening(result, "result") as old:
        before = result_in(old)
        cut = recut(before, old, linking)
        after = cut.result
        require_not_an_input(folder.result, [locate(result)])
        with folder.claim():
            if not overwrite:
                folder.require_no_result()
            with creating(folder.result, "result") as new:
                start_labels(new, after.files, after.model.cluster_names)
                old.copy("shortlist", new)
                for run, labels, uncertainty in cut.labelled(old):
                    new["labels"][run], new["uncertainty"][run] = labels, uncertainty
                if "metrics" in before.summary:
                    after.summary |= _scores(after, new["labels"], narrator)
                if "output" in after.config:  # a fit from Python has no files to configure
                    after.config["output"] = str(folder.path)
                write_result(new, after)
            folder.write_summary(after.summary)
            if "output" in after.config:
                write_text(folder.config, dump_config(validate(RunConfig, after.config)))
            write_report(after, folder.report)
    for warning in after.summary["warnings"]:
        narrator.note(f"Warning: {warning}")
    print_run(after.summary, folder)


def _scores(result: Result, labels: h5py.Dataset, narrator: Narrator) -> dict[str, Any]:
    """The truth is not in a result, so it is read again, if it is still there."""
    with tempfile.TemporaryDirectory() as scratch:
        try:
            table = open_table(validate(Input, result.config["input"]), Path(scratch))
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
