"""The other tools, on standardised columns. Those with a star are told the number of classes."""

import importlib.util
import warnings
from collections.abc import Callable

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from dibc_mpi.arrays import Array, Floats


def _flowsom(data: Floats, classes: int, seed: int) -> Array:
    from flowsom.models import FlowSOMEstimator

    return FlowSOMEstimator(n_clusters=classes, seed=seed).fit_predict(data)


PEERS: dict[str, Callable[[Floats, int, int], Array]] = {
    "k-means*": lambda data, k, seed: KMeans(k, n_init=10, random_state=seed).fit_predict(data),
    "GaussianMixture*": lambda data, k, seed: GaussianMixture(k, random_state=seed).fit_predict(
        data
    ),
    "FlowSOM*": _flowsom,
    "BayesianGaussianMixture": lambda data, k, seed: BayesianGaussianMixture(
        n_components=max(10, 2 * k), max_iter=200, random_state=seed
    ).fit_predict(data),
    "HDBSCAN": lambda data, _k, _seed: HDBSCAN(max(15, len(data) // 500), 15).fit_predict(data),
}
if not importlib.util.find_spec("flowsom"):
    del PEERS["FlowSOM*"]


def run_peer(name: str, data: Floats, truth: Array, seed: int) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        standardized = (data - data.mean(axis=0)) / data.std(axis=0)
        return PEERS[name](standardized, len(np.unique(truth[truth >= 0])), seed)
