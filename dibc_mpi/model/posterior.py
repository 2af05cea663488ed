"""The fitted model: draws of a Gaussian mixture."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.scaling import Scaling

CLASSIFIER_DRAWS = 50  # Monte Carlo error is then a seventh of the posterior's own spread


def diagonals(matrices: Floats) -> Floats:
    """A view of each matrix's diagonal. One of shape (1, d) is its own."""
    return matrices[..., 0, :] if matrices.shape[-2] == 1 else np.einsum("...ii->...i", matrices)


def precision_roots(covariance: Floats) -> Floats:
    if covariance.shape[1] == 1:
        return np.ascontiguousarray(1 / np.sqrt(covariance))
    return np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))


def to_mixture(weight: Floats, mean: Floats, covariance: Floats) -> Mixture:
    return Mixture(
        np.log(weight / weight.sum()), np.ascontiguousarray(mean), precision_roots(covariance)
    )


class Tempering(NamedTuple):
    """A row's probability of each family of Gaussians is raised to a power, and normalised."""

    family: Integers  # (C,): the cluster at the standard level
    power: float


@dataclass(frozen=True)
class Posterior:
    """In the user's units, after `transform`. A Gaussian that a draw does not use has weight 0."""

    cluster: Integers  # (C,)
    weight: Floats  # (draws, C)
    mean: Floats  # (draws, C, d)
    covariance: Floats  # (draws, C, d, d)
    scaling: Scaling
    agreement: Floats | None = None  # (C,): the share of draws that keep each in its cluster
    tempering: Tempering | None = None
    # Whether a row's probabilities are the mean of the draws'. Otherwise each draw counts by its
    # density there, as in the paper, and in many columns the densest one decides alone.
    equal_say: bool = False

    @property
    def n_clusters(self) -> int:
        return int(self.cluster.max()) + 1

    def renumbered(self, new_number: Integers) -> "Posterior":
        return replace(self, cluster=new_number[self.cluster])

    def mixed(self, mixing: Floats) -> "Posterior":
        """That of the standardised rows times this matrix."""
        if (mixing == np.eye(len(mixing))).all():
            return self
        centre, scale = self.scaling.centre, self.scaling.scale
        mixing = mixing / scale[:, None] * scale
        covariance = mixing.T @ self.covariance @ mixing
        covariance = (covariance + covariance.swapaxes(-1, -2)) / 2
        diagonals(covariance)[:] *= 1 + 1e-12  # positive definite after rounding too
        return replace(self, mean=(self.mean - centre) @ mixing + centre, covariance=covariance)

    def simulate(self, rng: np.random.Generator, n: int) -> tuple[Floats, Integers]:
        """Rows and clusters from the posterior predictive; each row has its own parameter draw."""
        d, weight = self.mean.shape[2], self.weight.ravel()
        used, which = np.unique(rng.choice(len(weight), n, p=weight / weight.sum()), False, True)
        factors = np.linalg.cholesky(self.covariance.reshape(-1, d, d)[used])
        rows, noise = self.mean.reshape(-1, d)[used][which], rng.standard_normal((d, n))
        for j in range(d):
            rows += factors[which, :, j] * noise[j, :, None]
        return rows, self.cluster[used[which] % len(self.cluster)]
