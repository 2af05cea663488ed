"""Structure that the rows show inside a cluster, and the cut of the tree that would show it.

These bounds decide only what is worth a warning. They never change the clusters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.edges import Placement
from dibc_mpi.robust.overdensities import density_depths, growth_depths, shell_shapes
from dibc_mpi.robust.tree import Tree

# A cluster's histogram in one column: the bins, and their width in the cluster's deviations.
BINS, BIN_WIDTH = 96, 1 / 8
# At this bandwidth a ring's projection dips by a third, and two equal Gaussians four of their
# deviations apart dip by just over half.
_BANDWIDTH, _CLEAR_DEPTH = 1 / 4, math.log(2)
_CLEAR_PICK_UP = 0.15  # nats
_MOST_NAMED = 3


@dataclass(frozen=True)
class Finding:
    rows: float  # that it would part from the rest
    describe: Callable[[], str]  # slow, since it searches the tree for a remedy


def bin_numbers(deviations: Floats) -> Integers:
    """Those beyond the histogram get the number BINS."""
    place = deviations / BIN_WIDTH + BINS / 2
    return np.where((place >= 0) & (place < BINS), place, BINS).astype(np.int64)


def deepest_valleys(histograms: Floats) -> tuple[Floats, Floats, Floats]:
    """Each histogram's valley: its depth past chance and a clear one's, its place, and the rows of
    its smaller side. The depth is the log ratio of the lower of the peaks on either side to it.
    """
    place = (np.arange(BINS) + 0.5 - BINS / 2) * BIN_WIDTH
    # Scaled so that the smoothed counts' variance equals their mean.
    kernel = math.sqrt(2) * np.exp(-0.5 * ((place[:, None] - place) / _BANDWIDTH) ** 2)
    root, chance = np.sqrt(histograms @ kernel), thresholds.SEARCH_MARGIN / 4  # half on each count
    left = np.maximum.accumulate(root, axis=-1)
    right = np.maximum.accumulate(root[..., ::-1], axis=-1)[..., ::-1]
    ratio = np.maximum(np.minimum(left, right) - chance, 1e-9) / (root + chance)
    at = ratio.argmax(axis=-1)
    below = np.take_along_axis(histograms.cumsum(axis=-1), at[..., None], axis=-1)[..., 0]
    depth = 2 * np.log(ratio.max(axis=-1)) - _CLEAR_DEPTH
    return depth, place[at], np.minimum(below, histograms.sum(axis=-1) - below)


def is_excess(shell_counts: Floats, d: int, placement: Placement | None = None) -> Array:
    """Whether each Gaussian passes for an overdensity among all the rows of its cluster.

    Linking has found that it does not, so the evidence must be clearer than linking asks for: each
    shortfall must reach its bound with every count already moved by the margin.
    """
    near, margin = shell_counts[..., : thresholds.SHELLS], thresholds.SEARCH_MARGIN
    falls_short = density_depths(near, d, placement, 0.0, margin)[1] > 0
    picks_up = growth_depths(near, d, 0.0, margin / 2)[1] > _CLEAR_PICK_UP
    densities = near[:, 0] / shell_shapes(d)[1][: thresholds.SHELLS]
    return falls_short & picks_up & (densities.argmax(axis=1) < 2)  # its peak is within √d


def cut_that_parts(tree: Tree, rows: Floats, one: Array, other: Array) -> int | None:
    """The fewest clusters at which two sets of leaves each have most of their `rows` in clusters
    that are mostly theirs.
    """
    cluster, fewest = np.arange(tree.leaves), None
    for count in range(tree.leaves, 1, -1):
        ours, theirs = (np.bincount(cluster, rows * side, tree.leaves) for side in (one, other))
        if min(2 * a[a > b].sum() - a.sum() for a, b in ((ours, theirs), (theirs, ours))) > 0:
            fewest = count
        a, b = cluster[tree.pairs[tree.leaves - count]]
        cluster[cluster == b] = a
    return fewest


def warning_of(findings: list[Finding], kind: str) -> str | None:
    """One warning, which names the largest few."""
    if not findings:
        return None
    named = sorted(findings, key=lambda each: -each.rows)[:_MOST_NAMED]
    more = len(findings) - len(named)
    rest = f" There {'are' if more > 1 else 'is'} {more} more." if more else ""
    return f"The fit may have missed {kind}. {' '.join(each.describe() for each in named)}{rest}"
