"""The other tools. Those with a star are told the number of classes.

Columns are standardised, but the cytometry tools get a wide panel as it is, as their users do.
"""

import importlib.util
import io
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

from dibc_mpi.arrays import Array, Floats


def _flowsom(data: Floats, classes: int, seed: int) -> Array:
    from flowsom.models import FlowSOMEstimator

    return FlowSOMEstimator(n_clusters=classes, seed=seed).fit_predict(data)


def _phenograph(data: Floats, _classes: int, seed: int) -> Array:
    import phenograph

    with redirect_stdout(io.StringIO()):
        return phenograph.cluster(data, clustering_algo="leiden", k=30, seed=seed, n_jobs=1)[0]


PEERS: dict[str, Callable[[Floats, int, int], Array]] = {
    "k-means*": lambda data, k, seed: KMeans(k, n_init=10, random_state=seed).fit_predict(data),
    "GaussianMixture*": lambda data, k, seed: GaussianMixture(k, random_state=seed).fit_predict(
        data
    ),
    "FlowSOM*": _flowsom,
    "PhenoGraph": _phenograph,
    "BayesianGaussianMixture": lambda data, k, seed: BayesianGaussianMixture(
        n_components=max(10, 2 * k), max_iter=200, random_state=seed
    ).fit_predict(data),
    "HDBSCAN": lambda data, _k, _seed: HDBSCAN(max(15, len(data) // 500), 15).fit_predict(data),
}
CYTOMETRY = {"FlowSOM*": "flowsom", "PhenoGraph": "phenograph"}  # with their packages
for _name, _package in CYTOMETRY.items():
    if not importlib.util.find_spec(_package):
        del PEERS[_name]


def run_peer(name: str, data: Floats, truth: Array, seed: int) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if name not in CYTOMETRY or data.shape[1] < 10:
            data = (data - data.mean(axis=0)) / data.std(axis=0)
        return PEERS[name](data, len(np.unique(truth[truth >= 0])), seed)
