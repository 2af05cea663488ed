"""A warm start: a subset's chain takes up where a pilot's left off, and so shares its burn-in."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.blocks import Rows, take_rows, to_table
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.chain import Chain, Model, cluster_rows
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.robust.thresholds import RARE_SHARE, SPARE_GAUSSIANS


@dataclass(frozen=True)
class WarmStart:
    moments: Floats  # (K, L, ·): the known classes and the clusters in use, and then empty ones
    trace: Floats  # the log likelihood of a row, in each sweep so far

    @classmethod
    def of(cls, chain: Chain, rows: int, model: Model, classes: int) -> "WarmStart":
        moments = chain.moments.reshape(model.clusters, model.subcomponents, -1)
        unused = (moments[:, :, 0].sum(axis=1) == 0) & (np.arange(model.clusters) >= classes)
        return cls(moments[np.argsort(unused, kind="stable")], chain.trace / rows)

    def clusters_used(self, classes: int) -> int:
        return classes + int(np.count_nonzero(self.moments[classes:, :, 0].any(axis=1)))

    def chain(
        self,
        rng: np.random.Generator,
        rows: Rows,
        known: Array,
        model: Model,
        draws: int,
        errors: Rows | None = None,
    ) -> Chain:
        """The pilot may have lacked a rare population. So the rows that its Gaussians describe
        worst are cut by k-means into spare ones, which soon empty if they are not needed.
        """
        moments = self.moments[: model.clusters].reshape(model.gaussians, -1).copy()
        chain = Chain.from_moments(rng, moments, rows.n, model, 1)
        labels = chain.advance(rows, known, model.prior, 1, np.zeros(1, np.int64), errors)
        first = self.clusters_used(int(known.max(initial=-1)) + 1)
        if spare := min(model.clusters - first, SPARE_GAUSSIANS):
            strays = _worst_described(rows, errors, known, chain)
            table = to_table(take_rows(rows, strays)) / model.span
            cluster = first + cluster_rows(rng, table, spare, table[:0])
            labels[strays] = cluster * model.subcomponents
        true_values = rows if errors is None else chain.true_values[0]
        moments = moments_by_label(true_values, labels, model.gaussians) * model.prior.row_weight
        chain = Chain.from_moments(rng, moments, rows.n, model, draws)
        chain.trace = self.trace * rows.n
        return chain


def _worst_described(rows: Rows, errors: Rows | None, known: Array, chain: Chain) -> Array:
    density = Classifier.of_one_cluster(chain.mixture).label(rows, errors).log_density
    density[np.flatnonzero(known >= 0)] = np.inf
    count = int(RARE_SHARE * rows.n)
    return np.sort(np.argpartition(density, count)[: count + 1])
