"""Where each group of leaves lies in each column."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.report.points import Points
from dibc_mpi.results.leaves import Leaves

_FEWEST_ROWS = 5  # with fewer in the sample, the model knows more than they do
_VALUES_TO_SORT = 5_000_000  # over all groups, for a tenth of a second or two
_SHARES = (0.1, 0.25, 0.5, 0.75, 0.9)
_NORMAL_SCORES = np.array([-1.2816, -0.6745, 0.0, 0.6745, 1.2816])


class Profiles(NamedTuple):
    """Quantiles, each (groups, d), or (d,) for one group."""

    p10: Floats
    p25: Floats
    median: Floats
    p75: Floats
    p90: Floats

    @property
    def deviation(self) -> Floats:
        return (self.p90 - self.p10) / (2 * _NORMAL_SCORES[-1])

    def of(self, group: int | Array) -> "Profiles":
        return Profiles(*(each[group] for each in self))


def quantiles(values: Floats, weight: Floats) -> Floats:
    """(5, d), in the order of `Profiles`. Gaps do not count, and only gaps give NaN."""
    columns = np.ascontiguousarray(values.T)
    order = np.argsort(columns, axis=1)
    known = np.arange(len(values)) < np.isfinite(columns).sum(axis=1, keepdims=True)
    below, each = np.cumsum(weight[order] * known, axis=1), np.arange(len(columns))
    places = [(below >= share * below[:, -1:]).argmax(axis=1) for share in _SHARES]
    return np.array([columns[each, order[each, place]] for place in places])


def profiles(members: Array, points: Points, posterior: Posterior, leaves: Leaves) -> Profiles:
    """`members` is (groups, leaves)."""
    d = points.values.shape[1]
    counts = members @ np.bincount(points.leaf, minlength=members.shape[1])
    most = len(points)
    while np.minimum(counts, most).sum() * d > _VALUES_TO_SORT:
        most = most * 3 // 4
    found = []
    for member, count in zip(members, counts, strict=True):
        rows = np.flatnonzero(member[points.leaf])[:: -(-count // most) or 1]
        values = points.values[rows]
        enough = np.isfinite(values).sum(axis=0) >= _FEWEST_ROWS
        own = quantiles(values, points.weight[rows]) if enough.any() else np.zeros(d)
        if not enough.all():
            own = np.where(enough, own, _from_the_model(posterior, member[leaves.of_gaussian]))
        found.append(own)
    return Profiles(*np.swapaxes(found, 0, 1))


def _from_the_model(posterior: Posterior, gaussians: Array) -> Floats:
    weight, mean = posterior.weight[:, gaussians], posterior.mean[:, gaussians]
    centre, deviation = posterior.scaling.centre, posterior.scaling.scale
    if weight.any():
        share = (weight / weight.sum())[..., None]
        centre = (share * mean).sum(axis=(0, 1))
        variance = np.einsum("tgii->tgi", posterior.covariance)[:, gaussians]
        deviation = np.sqrt((share * (variance + (mean - centre) ** 2)).sum(axis=(0, 1)))
    return centre + _NORMAL_SCORES[:, None] * deviation


def typical_deviation(by_leaf: Profiles, leaves: Leaves, scale: Floats) -> Floats:
    """Within a leaf, for each column. The floor is for a column of few values."""
    variance = np.average(by_leaf.deviation**2, axis=0, weights=np.sqrt(leaves.size))
    return np.maximum(np.sqrt(variance), 1e-3 * scale)


def telling_pair(clusters: Profiles, narrowest: Floats, size: Floats) -> list[int]:
    """The column that best parts the clusters, and the one that best parts what it leaves.

    The overlap is Bhattacharyya's, so a tight cluster within a broad one counts as parted.
    """
    spread, weight = np.maximum(clusters.deviation, narrowest), np.sqrt(np.outer(size, size))
    both = np.hypot(spread[:, None], spread)
    gap = (clusters.median[:, None] - clusters.median) / both
    overlap = np.sqrt(2 * (spread[:, None] / both) * (spread / both)) * np.exp(-(gap**2) / 4)
    first = int(np.einsum("ab,abj->j", weight, overlap).argmin())
    left = np.einsum("ab,abj->j", weight * overlap[..., first], overlap)
    left[first] = np.inf
    return [first, int(left.argmin())]
