"""The final clusters, checked against their own rows. Workers count, and the counts are reduced.

These bounds decide only what is worth a warning. They never change the clusters.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.clusters.classification import Labelling
from dibc_mpi.clusters.hierarchy import StoredTree
from dibc_mpi.clusters.tree import Tree
from dibc_mpi.density.design import Design
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.shells import (
    SHELLS,
    Placement,
    density_depths,
    growth_depths,
    placed,
    shell_counts,
    shell_shapes,
    shells_in_sets,
)
from dibc_mpi.kernels.blocks import to_table
from dibc_mpi.kernels.sorting import sort_rows
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.team import Team

# A cluster's histogram in one column: the bins, and their width in the cluster's deviations.
BINS, BIN_WIDTH = 96, 1 / 8
# At this bandwidth a ring's projection dips by a third, and two equal Gaussians four of their
# deviations apart dip by just over half.
_BANDWIDTH, _CLEAR_DEPTH = 1 / 4, math.log(2)
_CLEAR_PICK_UP = 0.15  # nats
_MOST_NAMED = 3
_MARGIN = 4.0  # standard errors
_COLUMNS_NAMED = 6


@dataclass(frozen=True)
class Finding:
    rows: float  # that it would part from the rest
    describe: Callable[[], str]  # slow, since it searches the tree for a remedy


@dataclass
class SelfCheck:
    team: Team
    subsets: list[Subset]
    design: Design
    labelling: Labelling
    stored: StoredTree | None  # on the master
    columns: Sequence[str]
    clusters: list[dict[str, Any]]  # as the summary describes them, on the master
    min_rows: int
    has_clumps: bool  # whether the draws were given the overdensities that they lacked

    def run(self, compact: Floats) -> None:
        """Collective. `compact` has the moments of the Gaussians that may be overdensities."""
        self.team.progress.step("checking the clusters")
        for warning in (
            warning_of(self._valleys(), "a border"),
            warning_of(self._excesses(compact), "a compact group"),
        ):
            if warning:
                self.team.progress.warn(warning)

    def _valleys(self) -> list[Finding]:
        """In each cluster, the deepest along a single column."""
        centre, spread = self.team.on_master(self._extents)
        histograms = self._histograms(centre, spread)
        if not self.stored:
            return []
        depth, place, rows = deepest_valleys(histograms / self.design.copies)
        clear = (depth > 0) & (rows >= self.min_rows)
        findings = []
        for k in np.flatnonzero(clear.any(axis=1)).tolist():
            j = int(np.where(clear[k], rows[k], 0).argmax())
            at, count = centre[k, j] + place[k, j] * spread[k, j], rows[k, j] * self.design.copies
            findings.append(Finding(count, partial(self._valley, k, j, at, count)))
        return findings

    def _valley(self, k: int, j: int, at: float, rows: float) -> str:
        remedy = self._recut(k, self._leaf_means[:, j] < at)
        remedy = remedy or "No cut of the tree parts it: fit fewer columns."
        valley = f"a valley in {self.columns[j]!r}, with {rows:,.0f} rows beyond"
        return f"Cluster {k} has {valley}. {remedy}"

    def _histograms(self, centre: Floats, spread: Floats) -> Integers:
        """(clusters, d, BINS), on the master."""
        counts = np.zeros(centre.size * (BINS + 1), np.int64)
        first = np.arange(centre.size).reshape(centre.shape) * (BINS + 1)
        parts = list(zip(self.subsets, self.labelling.labels, strict=True))
        for subset, labels in counted(self.team, parts):
            deviations = (to_table(subset.rows) - centre[labels]) / spread[labels]
            np.add.at(counts, (first[labels] + bin_numbers(deviations)).ravel(), 1)
        return self.team.reduce(counts).reshape(*centre.shape, BINS + 1)[..., :BINS]

    def _excesses(self, compact: Floats) -> list[Finding]:
        """Those that are a small part of their cluster, and stand out from it."""
        if not len(compact):
            return []
        assert self.design.micro_clusters
        team, design, sizes = self.team, self.design, self.labelling.sizes
        micro = self.design.micro_clusters
        inner = Gaussians.from_moments(micro.resolved(compact / design.copies), micro)
        leaf = team.on_master(lambda: self._likeliest_leaves(inner.mean))
        host = self.labelling.cluster_of_leaf[leaf]
        labels = (each.astype(np.uint16) for each in self.labelling.labels)
        parts = list(zip((each.rows_in(0) for each in self.subsets), labels, strict=True))
        mine = shell_counts(sort_rows([parts], len(sizes), design.d), shells_in_sets(inner, host))
        counts = team.reduce(mine) / design.copies
        if not self.stored:
            return []
        is_small = 2 * compact[:, 0] < sizes[host]
        missed = np.flatnonzero(is_small & is_excess(counts, design.d, placed(inner, micro)))
        return [
            Finding(compact[g, 0], partial(self._excess, compact[g, 0], inner.mean[g], leaf[g]))
            for g in missed
        ]

    def _excess(self, rows: float, mean: Floats, leaf: int) -> str:
        k, is_leaf = self.labelling.cluster_of_leaf[leaf], np.arange(len(self._leaf_rows)) == leaf
        remedy = self._recut(k, is_leaf) if self._leaf_rows[leaf] < 2 * rows else None
        if not self.has_clumps:
            remedy = remedy or "Set refinement.clumps to true."
        centre = zip(self.columns, self.design.scaling.restore(mean), strict=True)
        place = ", ".join(f"{name} {value:.6g}" for name, value in list(centre)[:_COLUMNS_NAMED])
        remedy = remedy or "No cut of the tree has it: fit the rows around it, with input.keep."
        return f"Cluster {k} has {rows:,.0f} rows crowded near {place}. {remedy}"

    def _recut(self, k: int, some_leaves: Array) -> str | None:
        """The advice that parts these leaves from the rest of cluster k."""
        assert self.stored
        own = self.labelling.cluster_of_leaf == k
        tree, rows = self.stored.hierarchy.tree, self._leaf_rows
        count = cut_that_parts(tree, rows, own & some_leaves, own & ~some_leaves)
        return f"`dibc recut --clusters {count}` parts them." if count else None

    def _extents(self) -> tuple[Floats, Floats]:
        """Each cluster's standardised centre and spread."""
        scaling, described = self.design.scaling, self.clusters
        centre, spread = (
            np.array([each[key]["mean"] for each in described]) for key in ("centre", "spread")
        )
        return scaling.standardize(centre, np.inf), spread / scaling.scale

    def _likeliest_leaves(self, points: Floats) -> Array:
        assert self.stored
        by_leaf = replace(self._posterior, cluster=self.stored.gaussian_leaf)
        return (
            Classifier.of_leaves(by_leaf, np.arange(len(self._leaf_rows)))
            .label_table(points)
            .labels
        )

    @property
    def _posterior(self) -> Posterior:
        assert self.labelling.posterior
        return self.labelling.posterior

    @cached_property
    def _leaf_rows(self) -> Floats:
        assert self.stored
        return self.stored.subset_counts.sum(axis=0).astype(float)

    @cached_property
    def _leaf_means(self) -> Floats:
        """Standardised."""
        assert self.stored
        posterior, leaf = self._posterior, self.stored.gaussian_leaf
        sums = np.zeros((len(self._leaf_rows), self.design.d))
        np.add.at(sums, leaf, np.einsum("tg,tgj->gj", posterior.weight, posterior.mean))
        weight = np.bincount(leaf, posterior.weight.sum(axis=0), len(sums))
        return self.design.scaling.standardize(sums / np.maximum(weight, 1e-300)[:, None], np.inf)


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
    root, chance = np.sqrt(histograms @ kernel), _MARGIN / 4  # half on each count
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
    near, margin = shell_counts[..., :SHELLS], _MARGIN
    falls_short = density_depths(near, d, placement, 0.0, margin)[1] > 0
    picks_up = growth_depths(near, d, 0.0, margin / 2)[1] > _CLEAR_PICK_UP
    densities = near[:, 0] / shell_shapes(d)[1][:SHELLS]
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
