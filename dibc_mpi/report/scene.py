"""The points that the figures show, and the views that show them best."""

import colorsys
from dataclasses import dataclass

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex

from dibc_mpi.arrays import Array, Floats

_MOST_PAIRED = 5


def cluster_colours(count: int) -> list[str]:
    paired = [to_hex(colormaps["tab20"](i)) for i in range(20)]
    # Hues a golden angle apart stay distinct from their neighbours however many there are.
    more = [to_hex(colorsys.hsv_to_rgb(0.618034 * i % 1, 0.75, 0.8)) for i in range(count - 20)]
    return (paired[::2] + paired[1::2] + more)[:count]


@dataclass(frozen=True)
class Points:
    """Rows in order of cluster, so that small clusters are drawn over large ones."""

    values: Floats
    labels: Array
    uncertainty: Array
    weight: Floats

    @classmethod
    def of(cls, values: Floats, labels: Array, uncertainty: Array, weight: Floats) -> "Points":
        order = np.argsort(labels, kind="stable")
        return cls(values[order], labels[order], uncertainty[order], weight[order])

    def members(self) -> list[tuple[int, Array]]:
        return [(int(k), self.labels == k) for k in np.unique(self.labels)]

    def limits(self, coordinate: Floats) -> tuple[float, float]:
        """A range that holds the bulk of every cluster, whatever a few wild rows do."""
        ends = []
        for _, member in self.members():
            low, high = np.quantile(coordinate[member], [0.1, 0.9])
            reach = 1.5 * (high - low)
            ends += list(np.clip([low - reach, high + reach], *_extremes(coordinate[member])))
        low, high = min(ends), max(ends)
        margin = 0.04 * (high - low) or 1e-6 * abs(high) or 1.0
        return low - margin, high + margin


def _extremes(values: Floats) -> tuple[float, float]:
    return values.min(), values.max()


@dataclass(frozen=True)
class View:
    """A plane to plot: the coordinates are (values - origin) @ axes."""

    origin: Floats
    axes: Floats  # (d, 1 or 2)
    names: list[str]

    def project(self, values: Floats) -> Floats:
        return (values - self.origin) @ self.axes


def column_view(names: list[str], chosen: list[int]) -> View:
    return View(np.zeros(len(names)), np.eye(len(names))[:, chosen], [names[j] for j in chosen])


def telling_columns(centres: Floats, spreads: Floats) -> list[int]:
    """A few columns, each separating the pairs of clusters that the others leave closest."""
    gap = (centres[:, None] - centres) ** 2 / (spreads[:, None] ** 2 + spreads**2)
    chosen: list[int] = []
    for _ in range(min(_MOST_PAIRED, centres.shape[1])):
        overlap = np.exp(-(gap[..., chosen].sum(axis=2, keepdims=True) + gap) / 8).sum(axis=(0, 1))
        overlap[chosen] = np.inf
        chosen.append(int(overlap.argmin()))
    return sorted(chosen)


def main_view(points: Points, names: list[str], origin: Floats, scale: Floats) -> View:
    """The columns themselves for d ≤ 2; otherwise Fisher's two best discriminants."""
    d = len(names)
    if d <= 2 or len(points.members()) < 2:
        return column_view(names, list(range(min(d, 2))))
    values = np.clip((points.values - origin) / scale, -20, 20)
    centres = np.array([values[member].mean(axis=0) for _, member in points.members()])
    within = values - centres[np.unique(points.labels, return_inverse=True)[1]]
    whiten = np.linalg.inv(np.linalg.cholesky(within.T @ within / len(values) + 1e-4 * np.eye(d))).T
    directions = np.linalg.svd((centres - centres.mean(axis=0)) @ whiten)[2][:2].T
    return View(origin, whiten @ directions / scale[:, None], ["discriminant 1", "discriminant 2"])
