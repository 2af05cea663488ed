"""A plug-in Gaussian mixture: the groups of one draw, read off their pooled moments."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.kernels.sets import Sets, densest_members, separations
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

    def log_densities(self, which: Integers, points: Floats) -> Floats:
        """Of Gaussian which[i] at point i, but for the same constant as `peak`."""
        offset, root = points - self.mean[which], self.root[which]
        z = offset * root[:, 0] if root.shape[1] == 1 else np.einsum("gij,gj->gi", root, offset)
        return self.peak[which] - 0.5 * np.einsum("gi,gi->g", z, z)

    def densest(self, sets: Sets, which: Integers, points: Floats, but: Integers) -> Integers:
        """At each point, of the Gaussians in the set which[i] other than but[i]; or -1."""
        peaks = Mixture(self.peak, np.ascontiguousarray(self.mean), self.root)
        return densest_members(peaks, sets, which, np.ascontiguousarray(points), but)

    @cached_property
    def separation(self) -> Singles:
        """For each pair, the distance of the means over the sum of their spreads along it."""
        return separations(np.ascontiguousarray(self.mean), self.root)
