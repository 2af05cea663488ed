"""A plug-in Gaussian mixture: the groups of one draw, read off their pooled moments."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.kernels.jit import kernel
from dibc_mpi.kernels.linalg import squared_distance
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.kernels.sets import Sets
from dibc_mpi.model.moments import covariances, means, variances
from dibc_mpi.model.posterior import diagonals, precision_roots
from dibc_mpi.model.scaling import VARIANCE_FLOOR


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


class Separations(NamedTuple):
    """Within each of several draws. That of the Gaussians g and h is values[start[g] + h]."""

    values: Singles
    start: Integers

    @classmethod
    def of(cls, draws: list[Gaussians]) -> "Separations":
        """The Gaussians are numbered on from one draw to the next."""
        counts = np.array([len(each.size) for each in draws])
        start = np.cumsum(np.append(0, np.repeat(counts, counts)[:-1]))
        squares = [each.separation.ravel() for each in draws]
        values = np.concatenate(squares) if len(squares) > 1 else squares[0]  # that may be large
        return cls(values, start - np.repeat(counts.cumsum() - counts, counts))

    def between(self, g: int, h: int) -> float:
        return float(self.values[self.start[g] + h])


@kernel
def separations(mean: Floats, root: Floats) -> Singles:
    """For each pair, the distance of the means over the sum of their spreads along it."""
    separation = np.zeros((len(mean), len(mean)), np.float32)
    for g in range(len(mean)):
        for h in range(g):
            one = math.sqrt(squared_distance(root[g], mean[g], mean[h]))
            other = math.sqrt(squared_distance(root[h], mean[h], mean[g]))
            separation[g, h] = separation[h, g] = one * other / max(one + other, 1e-300)
    return separation


@kernel
def densest_members(
    peaks: Mixture, sets: Sets, which: Integers, points: Floats, but: Integers
) -> Integers:
    """For point i, the densest Gaussian of the set which[i] other than but[i]; or -1.

    The mixture's `log_weight` has each Gaussian's log density at its mean.
    """
    densest = np.empty(len(points), np.int64)
    for i in range(len(points)):
        most, densest[i] = -math.inf, -1
        for g in sets.members[sets.first[which[i]] : sets.first[which[i] + 1]]:
            distance = squared_distance(peaks.root[g], peaks.mean[g], points[i])
            if g != but[i] and peaks.log_weight[g] - 0.5 * distance > most:
                most, densest[i] = peaks.log_weight[g] - 0.5 * distance, g
    return densest
