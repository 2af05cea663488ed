"""The plane that best parts the clusters. Unlike the map, it shows where they overlap."""

import numpy as np

from dibc_mpi.arrays import Floats, Integers


def discriminants(values: Floats, cluster: Integers) -> Floats:
    """(n, 2): Fisher's first two, in deviations within a cluster. `values` are standardized."""
    present, place = np.unique(cluster, return_inverse=True)
    centres = np.array([values[cluster == k].mean(axis=0) for k in present])
    within = values - centres[place]
    covariance = within.T @ within / len(values) + 1e-4 * np.eye(values.shape[1])
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
    between = np.cov((centres @ whiten).T, bias=True)
    # Under three clusters leave a direction open, and the rows' widest then takes it.
    widest = np.linalg.inv(whiten.T @ whiten)
    directions = np.linalg.eigh(between + 1e-6 * widest)[1][:, :-3:-1]
    return values @ whiten @ directions
