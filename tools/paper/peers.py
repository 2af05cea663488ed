"""DBSCAN and k-means, tuned as in the paper."""

from typing import Any

import numpy as np
from internals import Array
from samples import Split
from sklearn.cluster import DBSCAN, KMeans
from sklearn.neighbors import NearestNeighbors

DEFAULT_MIN_POINTS = 5
MIN_POINTS = (DEFAULT_MIN_POINTS, 12, 40, 100)  # the paper's three optima, and one beyond
SURPLUS_CENTRES = (0, 1, 3)  # the paper's K = 5, 6 and 8 for its 5 classes


def knee(distances: Array) -> float:
    """The point of the sorted distances that lies farthest below their chord."""
    ordered = np.sort(distances)
    return float(ordered[(np.linspace(ordered[0], ordered[-1], len(ordered)) - ordered).argmax()])


def dbscan(split: Split, radius: float, min_points: int) -> dict[str, float]:
    """A test row joins the nearest core row within the radius. Noise counts as one cluster."""
    model = DBSCAN(eps=radius, min_samples=min_points).fit(split.train.values)
    predicted = np.full(len(split.test), -1)
    if len(model.components_):
        cores = NearestNeighbors(n_neighbors=1).fit(model.components_)
        distance, nearest = (each[:, 0] for each in cores.kneighbors(split.test.values))
        labels = model.labels_[model.core_sample_indices_[nearest]]
        predicted = np.where(distance <= radius, labels, -1)
    return split.scores(model.labels_ + 1, predicted + 1)


def compare(split: Split) -> list[dict[str, Any]]:
    neighbours = NearestNeighbors(n_neighbors=DEFAULT_MIN_POINTS - 1).fit(split.train.values)
    radius = max(knee(neighbours.kneighbors()[0][:, -1]), np.finfo(float).tiny)
    tried = {points: dbscan(split, radius, points) for points in MIN_POINTS}
    best = max(tried, key=lambda points: tried[points]["train_ari"])
    methods = {
        f"DBSCAN, default minPts = {DEFAULT_MIN_POINTS}": tried[DEFAULT_MIN_POINTS],
        f"DBSCAN, best minPts = {best}": tried[best],
    }
    for surplus in SURPLUS_CENTRES:
        centres = np.count_nonzero(split.train.class_sizes) + surplus
        model = KMeans(centres, n_init=10, random_state=0).fit(split.train.values)
        predicted = model.predict(split.test.values)
        methods[f"k-means, K = {centres}"] = split.scores(model.labels_, predicted)
    return [{"method": method, **scores} for method, scores in methods.items()]
