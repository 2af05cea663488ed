"""Scores against known classes, from a confusion table: classes by row, clusters by column."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers


def confusion(truth: Array, labels: Array, classes: int, clusters: int) -> Integers:
    """Rows with no class or no cluster are left out."""
    scored = (truth >= 0) & (labels >= 0)
    cells = truth[scored].astype(np.int64) * clusters + labels[scored]
    return np.bincount(cells, minlength=classes * clusters).reshape(classes, clusters)


def adjusted_rand_index(table: Integers) -> float:
    def pairs(counts: Array) -> int:
        return sum(n * (n - 1) // 2 for n in counts.ravel().tolist())  # exact beyond 2^63

    both, total = pairs(table), pairs(table.sum(keepdims=True))
    in_class, in_cluster = pairs(table.sum(axis=1)), pairs(table.sum(axis=0))
    room = (in_class + in_cluster) * total - 2 * in_class * in_cluster
    return 2 * (both * total - in_class * in_cluster) / room if room else 1.0


def _f1(table: Integers) -> Floats:
    """The F1 of each cluster as a guess of each class."""
    return 2 * table / np.maximum(table.sum(axis=1, keepdims=True) + table.sum(axis=0), 1)


def _match(gain: Array) -> Integers:
    """The cluster of each class, or -1, one to one, for the highest total gain."""
    from scipy.optimize import linear_sum_assignment  # slow to import, and only the master scores

    cluster = np.full(len(gain), -1)
    rows, columns = linear_sum_assignment(gain, maximize=True)
    cluster[rows] = np.where(gain[rows, columns] > 0, columns, -1)
    return cluster


def _matched(values: Array, cluster: Integers) -> Array:
    return np.where(cluster >= 0, values[np.arange(len(cluster)), cluster], 0)


def score(
    table: Integers, classes: Sequence[str], training: Integers | None = None
) -> dict[str, Any]:
    """Accuracy, ARI, F-measure and macro F1. Clusters are matched to classes on `training`.

    Accuracy and the F-measure (F1 weighted by class size) use the matching with the fewest errors,
    as in the paper. Macro F1 uses the matching with the highest total F1.
    """
    training = table if training is None else training
    sizes, cluster = table.sum(axis=1), _match(training)
    f1 = _matched(_f1(table), cluster)
    names = {int(k): name for k, name in zip(cluster, classes, strict=True) if k >= 0}
    surplus = [k for k in range(table.shape[1]) if k not in names]
    names |= {k: f"unknown{number}" for number, k in enumerate(surplus, start=1)}
    return {
        "n_scored": int(sizes.sum()),
        "accuracy": float(_matched(table, cluster).sum() / sizes.sum()),
        "ari": adjusted_rand_index(table),
        "f_measure": float(f1 @ sizes / sizes.sum()),
        "macro_f1": float(_matched(_f1(table), _match(_f1(training)))[sizes > 0].mean()),
        "classes": list(classes),
        "class_f1": f1.tolist(),
        "cluster_matches": [names[k] for k in range(table.shape[1])],
        "confusion": table.tolist(),
    }
