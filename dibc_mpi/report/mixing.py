"""In which columns a group of leaves has two modes, and so is more than one population."""

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.report.points import Points

_BINS = 64
_SMALLER_SIDE = 0.15  # of the group's rows
_SHALLOWEST = 0.25  # of the lower peak's height
# The root of a count has the variance 1/4, and the kernel leaves 1/√2 of that.
_SIGNIFICANT = 1.5 * np.sqrt(2 / 4 / np.sqrt(2))


def valley_depths(members: Array, points: Points, deviation: Floats, lowest: Floats) -> Floats:
    """(groups, d): the share of the lower peak by which the density dips, or 0 with one mode.

    A valley under `lowest` does not count: ion counts have one between zero and the rest.
    """
    depths = np.zeros((len(members), len(deviation)))
    weights = members.astype(np.float32)
    for j, column in enumerate(points.values.T):
        known = np.isfinite(column)
        values, leaf, weight = column[known], points.leaf[known], points.weight[known]
        low, high = np.quantile(values, [0.001, 0.999]) if len(values) else (0, 0)
        if low == high:
            continue
        edges = np.linspace(low, high, _BINS + 1)
        by_leaf = np.zeros((members.shape[1], _BINS), np.float32)
        np.add.at(by_leaf, (leaf, np.searchsorted(edges[1:-1], values)), weight)
        counts = weights @ by_leaf
        squares = weights @ np.bincount(leaf, weight**2, members.shape[1]).astype(np.float32)
        counts *= (counts.sum(axis=1) / np.maximum(squares, 1e-30))[:, None]  # as so many rows
        centres = (edges[:-1] + edges[1:]) / 2
        density = _smoothed(counts, deviation[j] / 2 / (edges[1] - low))
        depths[:, j] = _deepest(counts, density, centres > lowest[j])
    return depths


def _smoothed(counts: Array, narrowest: float) -> Floats:
    """By a kernel that peaks at 1, of about Silverman's width in bins for each group."""
    bins, rows = np.arange(_BINS), np.maximum(counts.sum(axis=1), 1)
    spread = np.sqrt(np.maximum(counts @ bins**2 / rows - (counts @ bins / rows) ** 2, 0))
    widths = np.maximum(0.9 * spread * rows**-0.2, max(narrowest, 1))
    widths, density = np.sqrt(2) ** np.floor(2 * np.log2(widths)), np.empty(counts.shape)
    for width in np.unique(widths):
        kernel = np.exp(-0.5 * ((bins[:, None] - bins) / width) ** 2)
        density[widths == width] = counts[widths == width] @ kernel
    return density


def _deepest(counts: Array, density: Floats, allowed: Array) -> Floats:
    before = np.maximum.accumulate(density, axis=1)
    after = np.maximum.accumulate(density[:, ::-1], axis=1)[:, ::-1]
    peak = np.minimum(before, after)
    below = np.cumsum(counts, axis=1) / np.maximum(counts.sum(axis=1, keepdims=True), 1e-30)
    depth = 1 - density / np.maximum(peak, 1e-30)
    is_valley = allowed & (depth > _SHALLOWEST) & (np.sqrt(peak) - np.sqrt(density) > _SIGNIFICANT)
    is_valley &= np.minimum(below, 1 - below) >= _SMALLER_SIDE
    return (depth * is_valley).max(axis=1)
