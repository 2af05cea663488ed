"""Step 1 for stars: the subsets are patches of sky, so that a cluster's stars lie together."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.config.settings import PartitionSettings
from dibc_mpi.paper.plan import count_subsets
from dibc_mpi.parallel.team import Team

_STARS_A_PATCH = 20_000  # at least. A scan's time grows with their square
_BINS, _RANGE = 1024, 4.0  # for a cut's quantile, out to so many deviations


def count_patches(settings: PartitionSettings, n_rows: int, d: int, workers: int) -> int:
    subsets = count_subsets(settings, n_rows, d, workers)
    return max(1, n_rows // _STARS_A_PATCH) if settings.subsets == "auto" else subsets


class Cuts(NamedTuple):
    """A k-d tree. Entry m halves a run of patches, of which m is the first beyond the plane."""

    normal: Floats  # (patches, 3)
    offset: Floats

    def patch_of(self, place: Floats) -> Array:
        low, high = np.zeros(len(place), np.int64), np.full(len(place), len(self.offset))
        while (high - low > 1).any():
            low, high = self.descend(place, low, high)
        return low

    def descend(self, place: Floats, low: Array, high: Array) -> tuple[Array, Array]:
        middle = (low + high) // 2
        beyond = (place * self.normal[middle]).sum(axis=1) > self.offset[middle]
        beyond |= high - low == 1
        return np.where(beyond, middle, low), np.where(beyond, high, middle)


def cut_the_sky(team: Team, place: Floats) -> Cuts:
    """Collective. Each cut is across a run's longest axis, from reduced moments and histograms."""
    count = team.subsets
    cuts, runs = Cuts(np.zeros((count, 3)), np.zeros(count)), [(0, count)]
    low, high = np.zeros(len(place), np.int64), np.full(len(place), count)
    while runs := [(a, b) for a, b in runs if b - a > 1]:
        first, end = np.array(runs).T
        middle, own = (first + end) // 2, place[high - low > 1]
        run = np.searchsorted(first, low[high - low > 1])
        powers = np.c_[np.ones(len(own)), own, (own[:, None] * own[:, :, None]).reshape(-1, 9)]
        sums = team.reduce_by_label(powers, run, len(runs))
        normal, start, step = _axes(team.share(sums))
        bins = np.clip(((own * normal[run]).sum(axis=1) - start[run]) / step[run], 0, _BINS - 1)
        counts = np.bincount(run * _BINS + bins.astype(int), minlength=len(runs) * _BINS)
        below = team.reduce(counts).reshape(-1, _BINS).cumsum(axis=1)
        wanted = below[:, -1] * (middle - first) / (end - first)
        edge = team.share(1 + np.abs(below - wanted[:, None]).argmin(axis=1))
        cuts.normal[middle], cuts.offset[middle] = normal, start + step * edge
        low, high = cuts.descend(place, low, high)
        runs = [half for a, b in runs for half in ((a, (a + b) // 2), ((a + b) // 2, b))]
    return cuts


def _axes(sums: Floats) -> tuple[Floats, Floats, Floats]:
    """Each run's longest axis, and the start and the width of its bins."""
    moments = sums[:, 1:] / np.maximum(sums[:, :1], 1)
    mean = moments[:, :3]
    variance, axes = np.linalg.eigh(
        moments[:, 3:].reshape(-1, 3, 3) - mean[:, None] * mean[..., None]
    )
    normal, reach = axes[..., -1], _RANGE * np.sqrt(np.maximum(variance[:, -1], 1e-14))
    return normal, (mean * normal).sum(axis=1) - reach, 2 * reach / _BINS
