"""How much mass could lie across each border, and what that does to the clusters' intervals.

No row shows whether it is of a cluster's body or of its neighbour's tail. So the mass that has
crossed a border is uncertain, however many rows there are. Its error is taken as normal.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.model.summaries import Bias, Marginals, cluster_draws

_TAIL_FACTOR = 6.0  # the error's deviation over the overlap: a tail reaches further than it shows
_NEGLIGIBLE = 0.1  # of a cluster's counting error


class Fitness(IntEnum):
    """How well a model of each whole cluster fits the rows. The numbers are stored."""

    NONE = 0
    ROUGH = 1  # the density's many Gaussians fit a little better, or its shape is untested
    CLOSE = 2  # they gain no more than by chance
    GAUSSIAN = 3  # that holds of one Gaussian each, and a freer shape gains no more either


# The most that the deviation can be, as a share of v w / (v + w) for two clusters' weights v and w.
_LEEWAY = {Fitness.NONE: 0.5, Fitness.ROUGH: 0.055, Fitness.CLOSE: 0.05, Fitness.GAUSSIAN: 0.02}


class Overlap(NamedTuple):
    """For each pair of leaves or clusters: the share of all rows that one draw gives to the first,
    and another draw to the second. Pairs that have none are left out.
    """

    pairs: Integers  # (P, 2), the lower number first
    share: Floats

    @classmethod
    def of(cls, joint: Floats) -> "Overlap":
        """From the joint counts of pairs of draws."""
        one, other = np.nonzero(np.triu(joint + joint.T, 1))
        both = joint[one, other] + joint[other, one]
        return cls(np.column_stack([one, other]), both / (2 * joint.sum()))

    def merged(self, number: Integers) -> "Overlap":
        """With leaf l in cluster number[l]."""
        pairs = np.sort(number[self.pairs], axis=1)
        apart, count = pairs[:, 0] != pairs[:, 1], number.max() + 1
        keys, which = np.unique(pairs[apart] @ [count, 1], return_inverse=True)
        share = np.bincount(which, self.share[apart], len(keys)).astype(float)
        return Overlap(np.column_stack(np.divmod(keys, count)), share)

    def matters(self, rows: Array) -> bool:
        """Whether it does at any border, given each cluster's rows."""
        counting_error = np.sqrt(rows[self.pairs].min(axis=1))
        return bool((self.share * rows.sum() > _NEGLIGIBLE * counting_error).any())

    def bias(self, marginals: Marginals, fitness: Fitness) -> Bias:
        """The borders' errors are independent. The rows that cross one lie as many deviations from
        either centre, and are scattered as the narrower cluster is.
        """
        clusters = max(marginals.cluster.max(), self.pairs.max(initial=0)) + 1
        weight = np.zeros(clusters)
        centre, spread = np.zeros((2, clusters, len(marginals.scale)))
        for k in np.unique(marginals.cluster):
            drawn = cluster_draws(marginals, marginals.cluster == k)
            weight[k], centre[k], spread[k] = (each.mean(axis=0) for each in drawn)
        borders = (weight[self.pairs] > 0).all(axis=1)
        pairs, sides = self.pairs[borders], weight[self.pairs[borders]]
        most = _LEEWAY[fitness] * sides.prod(axis=1) / sides.sum(axis=1)
        mass = np.tile(np.minimum(_TAIL_FACTOR * self.share[borders], most), 2)[:, None]
        own, other = np.vstack([pairs, pairs[:, ::-1]]).T
        away = np.abs(centre[other] - centre[own]) / (spread[own] + spread[other])
        scatter = np.minimum(spread[other] / spread[own], 1)
        moved = mass / weight[own, None] * spread[own]
        errors = mass[:, 0], moved * np.hypot(away, scatter), moved * (away**2 + 1) / 2
        sums = np.zeros_like(weight), np.zeros_like(centre), np.zeros_like(spread)
        for total, error in zip(sums, errors, strict=True):
            np.add.at(total, own, error**2)
        return Bias(*map(np.sqrt, sums))
