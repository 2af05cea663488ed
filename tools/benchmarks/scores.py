"""Clusters against classes, over the rows that have a class. A noise label is one more cluster."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score
from sklearn.metrics.cluster import contingency_matrix


def _counts(truth: np.ndarray, labels: np.ndarray) -> np.ndarray:
    return contingency_matrix(truth[truth >= 0], labels[truth >= 0])


def pairwise_f1(counts: np.ndarray) -> np.ndarray:
    """Of each cluster (column) as a guess at each class (row)."""
    return 2 * counts / np.add.outer(counts.sum(axis=1), counts.sum(axis=0))


def ari(truth: np.ndarray, labels: np.ndarray) -> float:
    return adjusted_rand_score(truth[truth >= 0], labels[truth >= 0])


def macro_f1(truth: np.ndarray, labels: np.ndarray) -> float:
    """Under the best matching, one to one. A class with no match scores 0."""
    f1 = pairwise_f1(_counts(truth, labels))
    return f1[linear_sum_assignment(f1, maximize=True)].sum() / len(f1)


def named_f1(truth: np.ndarray, labels: np.ndarray) -> float:
    """The macro F1 once each cluster takes the name of its commonest class."""
    counts = _counts(truth, labels)
    names = counts.argmax(axis=0)
    right = np.bincount(names, counts.max(axis=0), len(counts))
    called = np.bincount(names, counts.sum(axis=0), len(counts))
    return np.mean(2 * right / (called + counts.sum(axis=1)))
