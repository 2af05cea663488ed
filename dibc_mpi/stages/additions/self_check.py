"""The final clusters, checked against their own rows. Workers count, and the counts are reduced."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.blocks import to_table
from dibc_mpi.kernels.sorting import sort_rows
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.posterior import Posterior
from dibc_mpi.results.tree import StoredTree
from dibc_mpi.robust import self_check
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.overdensities import placed, shell_counts, shells_in_sets
from dibc_mpi.robust.self_check import BINS, Finding
from dibc_mpi.stages.classify import Labelling
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.counting import counted

_COLUMNS_NAMED = 6


@dataclass
class SelfCheck:
    context: Context
    subsets: list[Subset]
    design: Design
    labelling: Labelling
    stored: StoredTree | None  # on the master
    columns: Sequence[str]
    clusters: list[dict[str, Any]]  # as the summary describes them, on the master

    def run(self, compact: Floats) -> None:
        """Collective. `compact` has the moments of the Gaussians that may be overdensities."""
        self.context.progress.step("checking the clusters")
        for warning in (
            self_check.warning_of(self._valleys(), "a border"),
            self_check.warning_of(self._excesses(compact), "a compact group"),
        ):
            if warning:
                self.context.warn(warning)

    def _valleys(self) -> list[Finding]:
        """In each cluster, the deepest along a single column."""
        centre, spread = self.context.team.on_master(self._extents)
        histograms = self._histograms(centre, spread)
        if not self.stored:
            return []
        depth, place, rows = self_check.deepest_valleys(histograms / self.design.copies)
        clear = (depth > 0) & (rows >= self.context.settings.linking.min_rows)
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
        for subset, labels in counted(self.context.team, self.context.progress, parts):
            deviations = (to_table(subset.rows) - centre[labels]) / spread[labels]
            np.add.at(counts, (first[labels] + self_check.bin_numbers(deviations)).ravel(), 1)
        return self.context.team.reduce(counts).reshape(*centre.shape, BINS + 1)[..., :BINS]

    def _excesses(self, compact: Floats) -> list[Finding]:
        """Those that are a small part of their cluster, and stand out from it."""
        if not len(compact):
            return []
        assert self.design.micro_clusters
        team, design, sizes = self.context.team, self.design, self.labelling.sizes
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
        missed = np.flatnonzero(
            is_small & self_check.is_excess(counts, design.d, placed(inner, micro))
        )
        return [
            Finding(compact[g, 0], partial(self._excess, compact[g, 0], inner.mean[g], leaf[g]))
            for g in missed
        ]

    def _excess(self, rows: float, mean: Floats, leaf: int) -> str:
        k, is_leaf = self.labelling.cluster_of_leaf[leaf], np.arange(len(self._leaf_rows)) == leaf
        remedy = self._recut(k, is_leaf) if self._leaf_rows[leaf] < 2 * rows else None
        if not self.context.settings.refinement.clumps:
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
        count = self_check.cut_that_parts(tree, rows, own & some_leaves, own & ~some_leaves)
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
