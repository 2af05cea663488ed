"""`dibc evaluate`: scores against known classes, by the paper's protocol."""

import json as json_module
import sys
import tempfile
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.commands.tables import print_scores
from dibc_mpi.errors import InputError
from dibc_mpi.model import metrics
from dibc_mpi.prepare.opening import open_labels
from dibc_mpi.results.labelled import opening, read_json
from dibc_mpi.tables.ranges import blocks

Confusion = dict[str, Integers]  # each class's rows in each cluster


def main(result: Path, truth: str, train_truth: str | None, json: bool) -> None:
    with opening(result, "result", "prediction") as file:
        tested = _confusion(file, truth)
        if file.attrs["kind"] == "prediction":
            training = _training_confusion(read_json(file, "training"), train_truth)
        elif train_truth:
            raise InputError("--train-truth is for a prediction. For a result, give --truth alone.")
        else:
            training = tested
    if training and not training.keys() & tested.keys():
        raise InputError(
            f"No class of {truth} has the name of a training class ({', '.join(training)}). "
            "Use the same names in both, or give other training classes with --train-truth."
        )
    if not training:
        print(
            "Note: the run had no input.truth and there is no --train-truth, so clusters are "
            "matched to classes on the test rows, which flatters all scores but the ARI.",
            file=sys.stderr,
        )
    training = training or tested
    classes, nothing = list(tested | training), 0 * next(iter(tested.values()))
    tables = [
        np.array([part.get(name, nothing) for name in classes]) for part in (tested, training)
    ]
    scores = metrics.score(tables[0], classes, tables[1])
    if json:
        print(json_module.dumps(scores))
    else:
        print_scores(scores)


def _confusion(file: h5py.File, reference: str) -> Confusion:
    labels, clusters = file["labels"], len(file["cluster_names"])
    with tempfile.TemporaryDirectory() as scratch:
        truth = open_labels(reference, Path(scratch))
        if truth.n_rows != len(labels):
            raise InputError(
                f"{reference} has {truth.n_rows:,} labels, but {file.filename} has "
                f"{len(labels):,} rows. Give the classes of the same rows, in the same order."
            )
        table = np.zeros((len(truth.classes), clusters), np.int64)
        for start, stop in blocks(0, len(labels)):
            table += metrics.confusion(truth.read(start, stop), labels[start:stop], *table.shape)
    if not table.any():
        raise InputError(f"{reference} gives no clustered row a class. Give other labels.")
    return dict(zip(truth.classes, table, strict=True))


def _training_confusion(training: dict[str, Any], reference: str | None) -> Confusion:
    if reference:
        with opening(Path(training["result"]), "result") as file:
            if read_json(file, "summary")["cluster_sizes"] != training["sizes"]:
                raise InputError(
                    f"{file.filename} has changed since this prediction. Predict again."
                )
            return _confusion(file, reference)
    scores = training["metrics"]
    return (
        dict(zip(scores["classes"], np.array(scores["confusion"]), strict=True)) if scores else {}
    )
