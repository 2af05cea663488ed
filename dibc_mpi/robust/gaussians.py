"""A plug-in Gaussian mixture: the groups of one draw, read off their pooled moments."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.moments import covariances, means, variances
from dibc_mpi.model.posterior import diagonals, to_mixture
from dibc_mpi.model.prior import VARIANCE_FLOOR
from dibc_mpi.robust.cells import Cells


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
    def from_moments(cls, moments: Floats, cells: Cells) -> "Gaussians":
        """The posterior means under the cells' prior. No set may be empty."""
        size, mean = moments[:, 0], means(moments)
        own = (size / (size + cells.strength))[:, None, None]
        covariance = own * (variances(moments)[:, None] if cells.diagonal else covariances(moments))
        variance = diagonals(covariance)
        variance += (1 - own[:, 0]) * cells.tightness(moments) * cells.variance
        # Raw moments lose digits far from the origin; the floor grows to cover the loss.
        reach = (mean**2 + variance).sum(axis=1, keepdims=True)
        variance += np.maximum(VARIANCE_FLOOR, 1e-12 * reach)
        return cls(size, mean, covariance)

    def __getitem__(self, chosen: Array) -> "Gaussians":
        return Gaussians(self.size[chosen], self.mean[chosen], self.covariance[chosen])

    def blurred(self, variance: Floats) -> "Gaussians":
        covariance = self.covariance.copy()
        diagonals(covariance)[:] += variance
        return replace(self, covariance=covariance)

    @cached_property
    def mixture(self) -> Mixture:
        return to_mixture(self.size, self.mean, self.covariance)

    @cached_property
    def peak(self) -> Floats:
        """Each Gaussian's own weighted log density at its mean, but for a constant."""
        return np.log(self.size) + np.log(diagonals(self.mixture.root)).sum(axis=1)

    @cached_property
    def reach(self) -> Floats:
        """At [g, h]: how many of g's standard deviations away h's mean lies."""
        offset, root = self.mean - self.mean[:, None], self.mixture.root
        z = offset * root if root.shape[1] == 1 else offset @ root.transpose(0, 2, 1)
        return np.sqrt(np.einsum("ghj,ghj->gh", z, z))

    @cached_property
    def separation(self) -> Floats:
        """For each pair, the distance of the means over the sum of their spreads along it."""
        return self.reach * self.reach.T / np.maximum(self.reach + self.reach.T, 1e-300)

    @cached_property
    def height(self) -> Floats:
        """The whole mixture's log density at each mean, but for the same constant."""
        return np.logaddexp.reduce(self.peak[:, None] - 0.5 * self.reach**2, axis=0)
