"""One fit of DIB-C, and everything that the tables and pictures need from it."""

import warnings
from functools import cache
from typing import Any

import numpy as np
from internals import Array, cluster_names, fit_and_watch, scores
from plan import Fit
from samples import Sample, shapes, tied_rows

from dibc_mpi import DIBC

PREDICTIVE_ROWS = 10_000


@cache
def load_kernels() -> None:
    """So that compiling is not charged to the first fit's stages."""
    DIBC(method="paper", subsets=2, random_state=0).fit(shapes(400, 0).train.values)


def accuracy(sample: Sample, labels: Array) -> float | None:
    table = sample.table(labels, int(labels.max()) + 1)
    return scores(table)["accuracy"] if table.any() else None


def measure(fit: Fit) -> dict[str, Any]:
    train, test = fit.split.train, fit.split.test
    model = DIBC(settings=fit.settings, subsets=fit.subsets, random_state=fit.replicate)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # advice on settings that the paper fixes
        load_kernels()
        inside = fit_and_watch(model, train.values)
    table = train.table(model.labels_, model.n_clusters_)
    tied = tied_rows(train)
    local = zip(inside.rows, inside.local_labels, strict=True)
    record = {
        "clusters": model.n_clusters_,
        **fit.split.scores(model.labels_, model.predict(test.values)),
        **inside.seconds,
        "confusion": table.tolist(),
        "confusion_of_tied": train[tied].table(model.labels_[tied], model.n_clusters_).tolist(),
        "before": [accuracy(train[rows], labels) for rows, labels in local],
        "after": [accuracy(train[rows], model.labels_[rows]) for rows in inside.rows],
        "local_clusters": [len(np.unique(labels)) for labels in inside.local_labels],
    }
    if fit.replicate == 1:
        values, labels = model.sample(PREDICTIVE_ROWS)
        record["predictive"] = {
            "values": values.tolist(),
            "labels": labels.tolist(),
            "names": cluster_names(table, train.classes),
        }
    return record
