"""A plug-in Gaussian mixture: the groups of one draw, read off their pooled moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.moments import covariances, means, variances
from dibc_mpi.model.posterior import diagonals, precision_roots
from dibc_mpi.model.prior import VARIANCE_FLOOR
from dibc_mpi.robust.micro_clusters import MicroClusters


def typical_variance(moments: Floats) -> Floats:
    """Each column's variance within the sets that hold most rows: a weighted geometric mean."""
    variance = variances(moments)
    logs = np.log(np.maximum(variance, VARIANCE_FLOOR))
    return np.exp(np.average(logs, axis=0, weights=moments[:, 0]))


@dataclass(frozen=True)
class Gaussians:
    size: Floats
    mean: Floats
    covariance: Floats  # (G, d, d), or (G, 1, d) for diagonal ones

    @classmethod
    def from_moments(cls, moments: Floats, micro: MicroClusters) -> "Gaussians":
        """The posterior means under the micro-clusters' prior. No set may be empty."""
        size, mean = moments[:, 0], means(moments)
        own = (size / (size + micro.strength))[:, None, None]
        covariance = own * (variances(moments)[:, None] if micro.diagonal else covariances(moments))
        variance = diagonals(covariance)
        variance += (1 - own[:, 0]) * micro.scales(moments) * micro.variance
        # Raw moments lose digits far from the origin; the floor grows to cover the loss.
        reach = (mean**2 + variance).sum(axis=1, keepdims=True)
        variance += np.maximum(VARIANCE_FLOOR, 1e-12 * reach)
        return cls(size, mean, covariance)

    def __getitem__(self, chosen: Array) -> "Gaussians":
        return Gaussians(self.size[chosen], self.mean[chosen], self.covariance[chosen])

    @cached_property
    def root(self) -> Floats:
        return np.ascontiguousarray(precision_roots(self.covariance))

    @property
    def mixture(self) -> Mixture:
        return Mixture(
            np.log(self.size / self.size.sum()), np.ascontiguousarray(self.mean), self.root
        )

    @cached_property
    def log_width(self) -> Floats:
        """The mean log standard deviation over each Gaussian's axes."""
        return -np.log(diagonals(self.root)).mean(axis=1)

    @cached_property
    def peak(self) -> Floats:
        """Each Gaussian's own log density of rows at its mean, but for a constant."""
        return np.log(self.size) - self.mean.shape[1] * self.log_width

    def distances(self, points: Floats) -> Floats:
        """At [g, i]: how many of g's standard deviations away point i lies."""
        offset, root = points - self.mean[:, None], self.root
        z = offset * root if root.shape[1] == 1 else offset @ root.transpose(0, 2, 1)
        return np.sqrt(np.einsum("gij,gij->gi", z, z))

    def log_densities(self, points: Floats) -> Floats:
        """At [g, i], but for the same constant as `peak`."""
        return self.peak[:, None] - 0.5 * self.distances(points) ** 2

    @cached_property
    def separation(self) -> Floats:
        """For each pair, the distance of the means over the sum of their spreads along it."""
        distance = self.distances(self.mean)
        return distance * distance.T / np.maximum(distance + distance.T, 1e-300)
