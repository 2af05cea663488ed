"""Which Gaussians form one cluster, from the pooled moments of one draw alone.

Gaussians are joined from the highest pass between them down, as a falling water level joins
islands. Two sets stay apart only if both of these see a dip between them (docs/robust.md):

- in full dimension, the pass lies well below their peaks;
- along the line that best separates them, their density is not log-concave.

The first follows curved clusters, which fool the second. The second ignores the ripple and the
tails that a sum of Gaussians leaves on one flat or skewed cluster, which fool the first.
"""

import math
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.robust.gaussians import Gaussians

# Heights are log densities, in nats.
_DIP = 0.5  # times √(d - 1): the directions across a path add to its ups and downs
_DEEPEST_DIP = 1.5  # so that no number of columns can hide a valley of 78%
_HIGHER_PEAK = 2 / 3  # its part in the level from which a dip is measured
_VALLEY, _SAG = 0.05, 0.1  # the least valley, and the sag that confirms it
_SHOULDER = math.log(2)  # the sag that sets a population apart with no valley at all
_NOISE = 1.5  # standard errors, of 1/√n each
_CHASM = 6.0  # a valley that needs no second opinion
_NEIGHBOURS = 8
_PATH = np.linspace(0.0, 1.0, 13)[1:-1]
_GRID = np.linspace(0.0, 1.0, 24)


@dataclass(frozen=True)
class Linker:
    resolution: float = 1.0
    min_rows: int = 10
    background: bool = True

    def link(self, gaussians: Gaussians, known_class: Array) -> tuple[Integers, Array]:
        """The cluster of each Gaussian, and whether it is background. Known classes stay apart."""
        apart = _squared_separations(gaussians)
        first, second = _neighbours(apart)
        peak = gaussians.log_density(gaussians.mean)
        height = np.minimum(
            _passes(gaussians, first, second), np.minimum(peak[first], peak[second])
        )

        cluster, owner = np.arange(len(peak)), known_class.copy()
        refused: set[tuple] = set()
        for edge in np.lexsort((apart[first, second], -height)):
            a, b = sorted((cluster[first[edge]], cluster[second[edge]]))
            if a == b or (min(owner[a], owner[b]) >= 0 and owner[a] != owner[b]):
                continue
            one, other = cluster == a, cluster == b
            pair = (a, b, np.count_nonzero(one), np.count_nonzero(other))
            if pair in refused:
                continue
            if self._distinct(gaussians, one, other, peak, height[edge]):
                refused.add(pair)
            else:
                cluster[other], owner[a] = a, max(owner[a], owner[b])
        for k in np.unique(owner[owner >= 0]):
            members = owner[cluster] == k
            cluster[members] = cluster[members].min()

        diffuse = np.zeros(len(peak), bool)
        if self.background:
            diffuse = _diffuse(gaussians, cluster, peak) & (known_class < 0)
        return self._dissolve(gaussians, cluster, diffuse, known_class, apart), diffuse

    def _distinct(
        self, gaussians: Gaussians, one: Array, other: Array, peak: Floats, height: float
    ) -> bool:
        d = gaussians.mean.shape[1]
        rows = min(gaussians.size[one].sum(), gaussians.size[other].sum())
        lower, higher = sorted((peak[one].max(), peak[other].max()))
        valley = lower - height
        if rows < self.min_rows:
            return valley > _CHASM  # passes mean little out there; `_dissolve` goes by distance
        # A Gaussian fitted to n rows flatters them by (parameters / n) nats each.
        noise = _NOISE / math.sqrt(rows) + d * (d + 3) / 2 / rows
        dip_needed = min(_DIP * math.sqrt(d - 1), _DEEPEST_DIP) / self.resolution + noise
        if valley + _HIGHER_PEAK * (higher - lower) < dip_needed:
            return False
        sag_needed = (_SAG if valley > _VALLEY else _SHOULDER) / self.resolution + noise
        return valley > _CHASM + sag_needed or _sag(gaussians[one], gaussians[other]) > sag_needed

    def _dissolve(
        self, gaussians: Gaussians, cluster: Integers, diffuse: Array, known: Array, apart: Floats
    ) -> Integers:
        """Hand each cluster with too few rows of its own to the nearest one that has enough."""
        rows = np.bincount(cluster, gaussians.size * ~diffuse)
        stands = (rows[cluster] >= min(self.min_rows, rows.max())) & ~diffuse
        stands |= np.isin(cluster, cluster[known >= 0]) & ~diffuse
        nearest = np.flatnonzero(stands)[apart[:, stands].argmin(axis=1)]
        return np.where(np.isin(cluster, cluster[stands]), cluster, cluster[nearest])


def _squared_separations(gaussians: Gaussians) -> Floats:
    """For each pair, (distance of the means / sum of their spreads along that line)²."""
    offset = gaussians.mean[:, None] - gaussians.mean
    root = gaussians.mixture().root
    reach = np.sqrt(((offset @ root.transpose(0, 2, 1)) ** 2).sum(axis=2))
    return (reach * reach.T / np.maximum(reach + reach.T, 1e-300)) ** 2


def _neighbours(apart: Floats) -> tuple[Integers, Integers]:
    near = np.zeros(apart.shape, bool)
    np.put_along_axis(near, np.argsort(apart, kind="stable")[:, : _NEIGHBOURS + 1], True, axis=1)
    first, second = np.nonzero(np.triu(near | near.T, 1))
    return first, second


def _passes(gaussians: Gaussians, first: Integers, second: Integers) -> Floats:
    """The lowest log density on the better of two paths between each pair's means.

    One is straight. The other is the ridgeline (Ray and Lindsay 2005), which holds every critical
    point of the pair's own density; its points are spaced by each Gaussian's reach to the other.
    """
    start = gaussians.mean[first]
    offset = gaussians.mean[second] - start
    straight = offset[:, None] * _PATH[:, None]
    precision = np.linalg.inv(gaussians.covariance)
    pulls = []
    for end, share in (precision[first], 1 - _PATH), (precision[second], _PATH):
        reach = np.sqrt(np.maximum(np.einsum("pi,pij,pj->p", offset, end, offset), 1e-12))
        pulls.append(end[:, None] * (share / reach[:, None])[..., None, None])
    ridge = np.linalg.solve(pulls[0] + pulls[1], pulls[1] @ offset[:, None, :, None])[..., 0]
    return gaussians.log_density(start[:, None] + np.stack([straight, ridge])).min(2).max(0)


def _sag(one: Gaussians, other: Gaussians) -> float:
    """How far the log density on Fisher's discriminant line falls below its concave envelope."""
    (mean_a, spread_a), (mean_b, spread_b) = one.merged(), other.merged()
    line = np.linalg.solve(spread_a + spread_b, mean_b - mean_a)
    if not line.any():
        return 0.0
    low = mean_a @ line - math.sqrt(line @ spread_a @ line)
    high = mean_b @ line + math.sqrt(line @ spread_b @ line)
    x, density = low + (high - low) * _GRID, np.full(len(_GRID), 1e-300)
    for part in one, other:
        width = np.sqrt(part.covariance @ line @ line)
        z = (x - (part.mean @ line)[:, None]) / width[:, None]
        density += (part.size / width) @ np.exp(-0.5 * z * z)
    height = np.log(density).tolist()
    hull = [0]
    for i in range(1, len(height)):
        while len(hull) > 1 and _slope(height, hull[-2], hull[-1]) <= _slope(height, hull[-1], i):
            hull.pop()
        hull.append(i)
    return float((np.interp(range(len(height)), hull, np.take(height, hull)) - height).max())


def _slope(height: list[float], i: int, j: int) -> float:
    return (height[j] - height[i]) / (j - i)


def _diffuse(gaussians: Gaussians, cluster: Integers, peak: Floats) -> Array:
    """The thin, wide Gaussians that lie over several denser clusters: shared tails, or clutter."""
    d = gaussians.mean.shape[1]
    mixture = gaussians.mixture()
    own_peak = mixture.log_weight + np.log(np.einsum("gii->gi", mixture.root)).sum(axis=1)
    summits = np.array([np.where(cluster == k, peak, -np.inf).argmax() for k in np.unique(cluster)])
    offset = gaussians.mean[summits] - gaussians.mean[:, None]
    inside = ((offset @ mixture.root.transpose(0, 2, 1)) ** 2).sum(axis=2) < d + math.sqrt(2 * d)
    towering = own_peak[summits] - own_peak[:, None] > math.log(10)
    return ((inside & towering).sum(axis=1) >= 2) & (mixture.log_weight < math.log(0.1))
