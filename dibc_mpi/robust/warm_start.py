"""A warm start: a subset's chain takes up where a pilot's left off, and so shares its burn-in."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.model.chain import Chain, Model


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

    def chain(self, rng: np.random.Generator, n: int, model: Model, draws: int) -> Chain:
        """For a subset of n rows."""
        moments = self.moments[: model.clusters].reshape(model.gaussians, -1).copy()
        chain = Chain.from_moments(rng, moments, n, model, draws)
        chain.trace = self.trace * n
        return chain
