"""A Gibbs sampler over all the rows at once: parameters go out, and statistics are reduced."""

from dataclasses import dataclass, field, replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.allocation import Known, allocate
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.parameters import draw_mixture
from dibc_mpi.model.streams import Purpose
from dibc_mpi.stages.context import Context, Design, Subset


@dataclass
class PooledChain:
    """Its state is each Gaussian's moments. One that loses all its rows is dropped."""

    context: Context
    subsets: list[Subset]
    design: Design
    name: tuple[int, ...]  # of its random streams
    totals: Floats  # on the master
    known_class: Array  # of each Gaussian, or -1
    origin: Integers = field(init=False)  # each Gaussian's number when it came in
    sweeps: int = field(init=False, default=0)
    labels: list[Labels] = field(init=False)  # of the last sweep, for each subset
    mixture: Mixture = field(init=False)  # that the last sweep drew
    log_likelihood: float = field(init=False)  # of that mixture, on the master

    def __post_init__(self) -> None:
        self.origin = np.arange(len(self.known_class))

    def fork(self, number: int) -> "PooledChain":
        return replace(self, name=(*self.name, number))

    def add(self, moments: Floats) -> None:
        """More Gaussians. Their rows count twice until the next sweep."""
        if self.context.team.is_master:
            self.totals = np.vstack([self.totals, moments])
        self.known_class = np.append(self.known_class, np.full(len(moments), -1, np.int16))
        self.origin = np.append(self.origin, self.origin.max() + 1 + np.arange(len(moments)))

    def sweep(self) -> None:
        team, known, classes = self.context.team, self.known_class, len(self.context.classes)
        order = np.argsort(np.where(known < 0, classes, known), kind="stable")
        first = np.cumsum([0, *np.bincount(known[known >= 0], minlength=classes)])
        self.sweeps += 1

        # Master: the parameters, given the Gaussians' moments.
        def parameters() -> Mixture:
            moments = self.totals[order] / self.design.copies
            prior, scales = self.design.model.prior, self.design.scales(moments)
            return draw_mixture(self._stream(), prior, moments, scales)

        self.mixture = team.on_master(parameters)

        # Workers: every row's Gaussian, and the new moments.
        mine = np.empty((len(self.subsets), len(known), packed_size(self.design.d)))
        fit, self.labels = np.empty((len(self.subsets), 1)), []
        keys = self._stream(0).integers(2**53, size=team.subsets).tolist()
        for s, subset in enumerate(self.subsets):
            key = keys[subset.index]
            self.labels.append(np.empty(subset.rows.n, np.uint16))
            anchors = Known(subset.known, first)
            fit[s] = allocate(key, subset.rows, anchors, self.mixture, self.labels[s], mine[s])
        flat = mine.reshape(len(mine), mine.shape[1] * mine.shape[2])
        sums = team.reduce_statistics(np.hstack([flat, fit]))
        totals, self.log_likelihood = sums[:-1].reshape(mine.shape[1:]), sums[-1]

        live = team.share(totals[:, 0] > 0)
        if not live.all():
            number = np.maximum(live.cumsum() - 1, 0).astype(np.uint16)
            self.labels = [number.take(labels) for labels in self.labels]
        self.totals, self.known_class = totals[live], known[order][live]
        self.origin = self.origin[order][live]

    def _stream(self, *part: int) -> np.random.Generator:
        return self.context.stream(Purpose.POOLED, len(self.name), *self.name, self.sweeps, *part)
