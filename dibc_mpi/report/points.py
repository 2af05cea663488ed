"""The rows that the page shows: some of the result's sample, or draws from its model."""

from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.hierarchy import shortlists_in
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.results.leaves import Leaves
from dibc_mpi.results.result import Result

_DRAWS = 8  # each costs a factorisation of every covariance


@dataclass(frozen=True)
class Points:
    values: Floats  # (n, d), after the transform; NaN where a row has a gap
    leaf: Integers  # the likeliest within the row's cluster, so that all levels nest
    weight: Floats  # how many rows each stands for
    uncertainty: Floats
    place: Integers  # in the result's sample, or among the draws

    def __len__(self) -> int:
        return len(self.leaf)

    def take(self, rows: Array) -> "Points":
        return Points(*(each[rows] for each in vars(self).values()))

    def thinned(self, most: int) -> "Points":
        """About so many. Small leaves lose the fewest, and every leaf keeps its weight."""
        if len(self) <= most:
            return self
        counts = np.bincount(self.leaf)
        quota = np.minimum(counts, np.ceil(most * _fair_shares(counts)))
        order = np.argsort(self.leaf, kind="stable")
        leaf = self.leaf[order]
        place = np.arange(len(self)) - (np.cumsum(counts) - counts)[leaf]
        step = quota[leaf] / counts[leaf]
        kept = self.take(np.sort(order[np.floor(place * step) > np.floor((place - 1) * step)]))
        before, after = (np.bincount(each.leaf, each.weight)[kept.leaf] for each in (self, kept))
        return replace(kept, weight=kept.weight * before / after)

    def filled(self, by_leaf: Floats) -> "Points":
        """With each gap given its leaf's value."""
        gaps = np.isnan(self.values)
        return replace(self, values=np.where(gaps, by_leaf[self.leaf], self.values))


def limits_of(values: Floats, cluster: Integers) -> Floats:
    """(2, d): ranges that hold the bulk of every cluster, whatever a few wild rows do."""
    ends = []
    for k in np.unique(cluster):
        ordered = np.sort(values[cluster == k], axis=0)  # gaps come last
        last = np.maximum(np.isfinite(ordered).sum(axis=0) - 1, 0)
        places = np.array([0 * last, last // 10, last - last // 10, last])
        least, low, high, most = np.take_along_axis(ordered, places, axis=0)
        reach = 1.5 * (high - low)
        ends += [np.maximum(low - reach, least), np.minimum(high + reach, most)]
    low, high = np.nan_to_num([np.fmin.reduce(ends), np.fmax.reduce(ends)])
    margin = np.where(high > low, 0.04 * (high - low), 1e-6 * np.abs(high) + (high == 0))
    return np.array([low - margin, high + margin])


def _fair_shares(sizes: Array) -> Floats:
    """Three quarters by size and a quarter alike, as the result's own sample is shared out."""
    return 0.75 * sizes / sizes.sum() + 0.25 * (sizes > 0) / np.count_nonzero(sizes)


def sampled_points(result: Result, leaves: Leaves) -> Points | None:
    arrays = result.arrays
    if not len(arrays.get("sample/labels", ())):
        return None
    leaf = labels = arrays["sample/labels"].astype(np.int64)
    if leaves.tree:
        shortlist = shortlists_in(arrays, prefix="sample/").leaves
        within = leaves.cluster[shortlist] == labels[:, None]
        best = shortlist[np.arange(len(labels)), within.argmax(axis=1)]
        leaf = np.where(within.any(axis=1), best, leaves.heads()[labels])
    values = np.where(np.isfinite(arrays["sample/data"]), arrays["sample/data"], np.nan)
    weight, uncertainty = arrays["sample/weight"], arrays["sample/uncertainty"]
    return Points(values, leaf, weight, uncertainty, np.arange(len(leaf)))


def simulated_points(posterior: Posterior, leaves: Leaves, n: int, fair: bool) -> Points:
    """From the posterior predictive. With `fair`, small leaves are over-drawn."""
    draws = np.unique(np.linspace(0, len(posterior.weight) - 1, _DRAWS).astype(int))
    weight = posterior.weight[draws]
    share = np.bincount(leaves.of_gaussian, weight.mean(axis=0), len(leaves.size))
    boost = _fair_shares(share) / np.maximum(share, 1e-300) if fair else np.ones(len(share))
    model = Posterior(
        leaves.of_gaussian,
        weight * boost[leaves.of_gaussian],
        posterior.mean[draws],
        posterior.covariance[draws],
        posterior.scaling,
    )
    values, leaf = model.simulate(np.random.default_rng(0), n)
    return Points(values, leaf, leaves.size.sum() / n / boost[leaf], np.zeros(n), np.arange(n))
