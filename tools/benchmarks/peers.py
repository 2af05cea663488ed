"""The other tools. Those with a star are told the number of classes."""

import hashlib
import inspect
import io
import os
import warnings
from contextlib import redirect_stdout
from importlib import metadata
from pathlib import Path

import numpy as np
from sklearn.cluster import HDBSCAN, KMeans
from sklearn.mixture import BayesianGaussianMixture, GaussianMixture

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "dibc-mpi-benchmarks")
# Much as in Hunt and Reffert's (2023) census of Gaia clusters.
FOR_STARS = {"min_cluster_size": 20, "min_samples": 10, "cluster_selection_method": "leaf"}


def standardised(data):
    return (data - data.mean(axis=0)) / data.std(axis=0)


def as_cytometrists_do(data):
    """A wide panel goes in as it is."""
    return data if data.shape[1] >= 10 else standardised(data)


def by_quartiles(data):
    return data / np.ptp(np.quantile(data, [0.25, 0.75], axis=0), axis=0)


def k_means(data, classes, seed):
    return KMeans(classes, n_init=10, random_state=seed).fit_predict(data)


def mixture(data, classes, seed):
    return GaussianMixture(classes, random_state=seed).fit_predict(data)


def bayesian_mixture(data, classes, seed):
    most = max(10, 2 * classes)
    model = BayesianGaussianMixture(n_components=most, max_iter=200, random_state=seed)
    return model.fit_predict(data)


def hdbscan(data, _classes, _seed):
    return HDBSCAN(max(15, len(data) // 500), 15).fit_predict(data)


def hdbscan_for_stars(data, _classes, _seed):
    return HDBSCAN(**FOR_STARS).fit_predict(data)


def fast_hdbscan(data, _classes, _seed):
    import fast_hdbscan

    return fast_hdbscan.HDBSCAN(**FOR_STARS).fit_predict(data)


def flowsom(data, classes, seed):
    from flowsom.models import FlowSOMEstimator

    return FlowSOMEstimator(n_clusters=classes, seed=seed).fit_predict(data)


def phenograph(data, _classes, seed):
    import phenograph

    with redirect_stdout(io.StringIO()):
        return phenograph.cluster(data, clustering_algo="leiden", k=30, seed=seed, n_jobs=1)[0]


PEERS = {  # the package, the scaling, and the call
    "k-means*": ("scikit-learn", standardised, k_means),
    "GaussianMixture*": ("scikit-learn", standardised, mixture),
    "BayesianGaussianMixture": ("scikit-learn", standardised, bayesian_mixture),
    "HDBSCAN": ("scikit-learn", standardised, hdbscan),
    "HDBSCAN for stars": ("scikit-learn", by_quartiles, hdbscan_for_stars),
    "fast_hdbscan": ("fast_hdbscan", by_quartiles, fast_hdbscan),
    "FlowSOM*": ("flowsom", as_cytometrists_do, flowsom),
    "PhenoGraph": ("phenograph", as_cytometrists_do, phenograph),
}


def run(name: str, data: np.ndarray, truth: np.ndarray, seed: int) -> np.ndarray:
    _, scale, cluster = PEERS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return cluster(scale(data), len(np.unique(truth[truth >= 0])), seed)


def cached(name: str, data: np.ndarray, truth: np.ndarray, seed: int) -> np.ndarray:
    """The labels are kept until the rows, the tool's version or our call of it changes."""
    package, *steps = PEERS[name]
    about = metadata.version(package), *map(inspect.getsource, steps), FOR_STARS, seed, data.shape
    key = hashlib.sha256(repr(about).encode() + data.tobytes() + truth.tobytes()).hexdigest()
    path = CACHE / f"{key}.npy"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}.npy")
        np.save(draft, run(name, data, truth, seed))
        draft.replace(path)
    return np.load(path)
