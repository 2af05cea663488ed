"""The fitted model: draws of a Gaussian mixture, and what they say of any row."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.blocks import Rows, to_rows
from dibc_mpi.kernels.mixture import Mixture, cluster_probabilities
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model.scaling import Scaling

CLASSIFIER_DRAWS = 50  # Monte Carlo error is then a seventh of the posterior's own spread
_FLOAT32_REACH = 1e30
_PROBABILITIES_A_PASS = 1 << 20


def to_mixture(weight: Floats, mean: Floats, covariance: Floats) -> Mixture:
    root = np.tril(np.linalg.inv(np.linalg.cholesky(covariance)))
    return Mixture(np.log(weight / weight.sum()), np.ascontiguousarray(mean), root)


@dataclass(frozen=True)
class Posterior:
    """In the user's units, after `transform`. A Gaussian that a draw does not use has weight 0."""

    cluster: Integers  # (C,)
    weight: Floats  # (draws, C)
    mean: Floats  # (draws, C, d)
    covariance: Floats  # (draws, C, d, d)
    scaling: Scaling

    @property
    def n_clusters(self) -> int:
        return int(self.cluster.max()) + 1

    def renumbered(self, new_number: Integers) -> "Posterior":
        return replace(self, cluster=new_number[self.cluster])

    def classifier(self, n_clusters: int = 0) -> "Classifier":
        """The posterior predictive is itself a mixture: the Gaussians of evenly spaced draws."""
        draws = np.linspace(0, len(self.weight) - 1, CLASSIFIER_DRAWS).round().astype(int)
        draws = np.unique(draws)
        draw, gaussian = np.nonzero(self.weight[draws] > 0)
        used, scale = (draws[draw], gaussian), self.scaling.scale
        mixture = to_mixture(
            self.weight[used],
            self.scaling.standardize(self.mean[used], np.inf),
            self.covariance[used] / scale / scale[:, None],
        )
        n_clusters = max(n_clusters, self.n_clusters)
        return Classifier(mixture, self.cluster[gaussian], n_clusters, self.scaling)

    def simulate(self, rng: np.random.Generator, n: int) -> tuple[Floats, Integers]:
        """Rows and clusters from the posterior predictive; each row has its own parameter draw."""
        d, weight = self.mean.shape[2], self.weight.ravel()
        used, which = np.unique(rng.choice(len(weight), n, p=weight / weight.sum()), False, True)
        factors = np.linalg.cholesky(self.covariance.reshape(-1, d, d)[used])
        rows, noise = self.mean.reshape(-1, d)[used][which], rng.standard_normal((d, n))
        for j in range(d):
            rows += factors[which, :, j] * noise[j, :, None]
        return rows, self.cluster[used[which] % len(self.cluster)]


@dataclass(frozen=True)
class Classifier:
    """The Bayes classifier and the predictive density, averaged over parameter draws."""

    mixture: Mixture  # standardised
    cluster: Integers
    n_clusters: int
    scaling: Scaling

    def passes(self, rows: Rows) -> Iterator[tuple[slice, Singles, Floats]]:
        """For bounded runs of standardised rows: which, their probabilities, their log density."""
        step = max(1, _PROBABILITIES_A_PASS // (self.n_clusters * WIDTH))
        for first in range(0, len(rows.blocks), step):
            run = slice(first * WIDTH, min((first + step) * WIDTH, rows.n))
            part = Rows(rows.blocks[first : first + step], run.stop - run.start)
            yield run, *cluster_probabilities(part, self.mixture, self.cluster, self.n_clusters)

    def predict(self, values: Floats) -> tuple[Array, Singles, Floats]:
        """Labels, probabilities and log density. A row with NaN gets -1, and NaN for the rest."""
        usable = np.flatnonzero(~np.isnan(values).any(axis=1))
        labels = np.full(len(values), -1, np.int32)
        probabilities = np.full((len(values), self.n_clusters), np.nan, np.float32)
        log_density = np.full(len(values), np.nan)
        rows = to_rows(self.scaling.standardize(values[usable], _FLOAT32_REACH))
        for run, chances, density in self.passes(rows):
            labels[usable[run]], probabilities[usable[run]] = chances.argmax(axis=1), chances
            log_density[usable[run]] = density - np.log(self.scaling.scale).sum()
        return labels, probabilities, log_density
