"""A plug-in Gaussian mixture: the groups of one draw, read off their pooled moments."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.mixture import Mixture, cluster_probabilities
from dibc_mpi.model.moments import covariances, dimension, means
from dibc_mpi.model.posterior import to_mixture
from dibc_mpi.model.prior import VARIANCE_FLOOR


def typical_variance(moments: Floats) -> Floats:
    """Each column's variance within the sets that hold most rows: a weighted geometric mean."""
    variance = np.einsum("gii->gi", covariances(moments))
    logs = np.log(np.maximum(variance, VARIANCE_FLOOR))
    return np.exp(np.average(logs, axis=0, weights=moments[:, 0]))


@dataclass(frozen=True)
class Gaussians:
    size: Floats
    mean: Floats
    covariance: Floats

    @classmethod
    def from_moments(cls, moments: Floats) -> "Gaussians":
        """No set may be empty. A few rows' worth of the typical variance keeps each regular."""
        size, d = moments[:, 0], dimension(moments)
        own = (size / (size + d + 2))[:, None, None]
        covariance = own * covariances(moments) + (1 - own) * np.diag(typical_variance(moments))
        # Raw moments lose digits far from the origin; the floor grows to cover the loss.
        mean = means(moments)
        reach = (mean**2).sum(axis=1) + np.einsum("gii->g", covariance)
        floor = np.maximum(VARIANCE_FLOOR, 1e-12 * reach)[:, None, None]
        return cls(size, mean, covariance + floor * np.eye(d))

    def __getitem__(self, chosen: Array) -> "Gaussians":
        return Gaussians(self.size[chosen], self.mean[chosen], self.covariance[chosen])

    def mixture(self) -> Mixture:
        return to_mixture(self.size, self.mean, self.covariance)

    def log_density(self, points: Floats) -> Floats:
        rows = to_rows(points.reshape(-1, points.shape[-1]))
        one_cluster = np.zeros(len(self.size), np.int64)
        return cluster_probabilities(rows, self.mixture(), one_cluster, 1)[1].reshape(
            points.shape[:-1]
        )

    def merged(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the whole."""
        weight = self.size / self.size.sum()
        mean = weight @ self.mean
        offset = self.mean - mean
        return mean, np.einsum("g,gij->ij", weight, self.covariance) + (offset.T * weight) @ offset
