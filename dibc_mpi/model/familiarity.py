"""Which new rows are like none that were fitted: those that lie alone, or in a new crowd.

A low density alone does not show a new population, since a fit has its own stray rows, and broad
Gaussians for them. But where it had a few strays, a new population has many rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.kmeans import kmeans
from dibc_mpi.model.classifier import Classifier

_LONE_SHARE = 0.002  # of the fitted rows: a row of lower density than all but these is alone
_SPARSE_SHARE = 0.25  # likewise: crowds are looked for below that density
_REGIONS, _ROWS_A_REGION, _LLOYD_STEPS = 32, 30, 10
_CROWDING = 10.0  # people differ several times over in a population, but seldom tenfold
_ESTABLISHED_SHARE = 0.01  # a cluster of so many is no heap of strays, and may grow at will
_ROWS_FOR_MARGINS = 500
_NOTABLE_SHARE, _NOTABLE_ROWS = 0.02, 10  # of unfamiliar rows, for a warning


@dataclass(frozen=True)
class Familiarity:
    """All rows are standardised, and aligned if the fit was."""

    classifier: Classifier
    rows: Floats  # a sample of the fitted ones
    weight: Floats  # adds up to 1
    labels: Integers
    log_density: Floats
    centres: Floats  # of the regions that the sparse rows fall into
    crowded: Array  # whether each is

    @classmethod
    def of(cls, classifier: Classifier, rows: Floats, weight: Floats) -> "Familiarity":
        out, no_regions = classifier.label_table(rows), (rows[:0], np.zeros(0, bool))
        return cls(
            classifier, rows, weight / weight.sum(), out.labels, out.log_density, *no_regions
        )

    def among(self, table: Floats) -> "Familiarity":
        """With the crowds that a bounded sample of the new rows shows."""
        table = table[~np.isnan(table).any(axis=1)]
        new = self.classifier.label_table(table)
        sparse = new.log_density < self._density_at(_SPARSE_SHARE)
        old = self.log_density < self._density_at(_SPARSE_SHARE)
        if sparse.sum() < _CROWDING:
            return self
        centres = np.vstack([self._centres(table[sparse]), self._centres(self.rows[old])])
        region, count = self._nearest(table[sparse], centres), len(centres)
        clusters = self.classifier.n_clusters
        before = np.bincount(self.labels, self.weight, clusters)
        now = np.bincount(new.labels, minlength=clusters) / len(table)
        growth = np.where(before < _ESTABLISHED_SHARE, 1, now / before.clip(_ESTABLISHED_SHARE))
        growth = np.maximum(growth, 1)
        stands_for = len(table) * (self.weight * growth[self.labels])[old]
        expected = np.bincount(self._nearest(self.rows[old], centres), stands_for, count)
        # A region is allowed one more fitted row, which the sample of them may have missed.
        found = np.bincount(region, minlength=count)
        grown = np.bincount(region, growth[new.labels[sparse]], count) / np.maximum(found, 1)
        expected += np.maximum(grown * len(table) / len(self.rows), 1)
        return replace(self, centres=centres, crowded=found > _CROWDING * expected)

    def unfamiliar(self, table: Floats, log_density: Floats) -> Array:
        """A row with NaN has its marginal density. One with no density is not marked."""
        if (lacking := np.isnan(table) & ~np.isnan(log_density)[:, None]).any():
            log_density = log_density + np.where(lacking, self._of_one_column, 0.0).sum(axis=1)
        marks = log_density < self._density_at(_LONE_SHARE)
        if self.crowded.any():
            sparse = log_density < self._density_at(_SPARSE_SHARE)
            marks[sparse] |= self.crowded[self._nearest(table[sparse], self.centres)]
        return marks

    def _density_at(self, share: float) -> float:
        """The log density that no more than this share of the fitted rows lie below."""
        order = np.argsort(self.log_density)
        return self.log_density[order[np.searchsorted(np.cumsum(self.weight[order]), share)]]

    @cached_property
    def _span(self) -> Floats:
        """For its span, a column with two modes varies more than a column of noise."""
        ends = np.quantile(self.rows, [_LONE_SHARE, 1 - _LONE_SHARE], axis=0)
        return np.maximum(np.ptp(ends, axis=0), 1.0)

    @cached_property
    def _of_one_column(self) -> Floats:
        """What each column typically adds to the log density of the others."""
        step = max(1, len(self.rows) // _ROWS_FOR_MARGINS)
        rows, whole = self.rows[::step], self.log_density[::step]
        without = (np.where(column, np.nan, rows) for column in np.eye(rows.shape[1], dtype=bool))
        return np.array(
            [np.median(whole - self.classifier.label_table(each).log_density) for each in without]
        )

    def _centres(self, table: Floats) -> Floats:
        """By k-means. Wild rows are alone anyway, and must not use up the regions."""
        if not len(table):
            return table
        low, high = self.rows.min(axis=0) - self._span, self.rows.max(axis=0) + self._span
        table, count = np.clip(table, low, high), min(_REGIONS, 1 + len(table) // _ROWS_A_REGION)
        room, rng = np.zeros((count, table.shape[1]), np.float32), np.random.default_rng(0)
        part = kmeans(rng, to_rows(table / self._span), room, 0, _LLOYD_STEPS)
        return np.array([table[part == each].mean(axis=0) for each in np.unique(part)])

    def _nearest(self, table: Floats, centres: Floats) -> Integers:
        """By the columns that a row has. Not by BLAS, where its last bits depend on its place."""
        centres, present = centres / self._span, ~np.isnan(table)
        terms = np.hstack([present, np.where(present, table / self._span, 0.0)])
        return np.einsum("nj,cj->nc", terms, np.hstack([centres**2, -2 * centres])).argmin(axis=1)


def unfamiliar_warnings(marked: int, labelled: int) -> list[str]:
    if marked < max(_NOTABLE_SHARE * labelled, _NOTABLE_ROWS):
        return []
    return [
        f"{marked:,} of {labelled:,} rows ({marked / labelled:.0%}) are unfamiliar: the fit had "
        "next to none like them, so do not trust their labels. They may be a new population, or "
        "measured in another way. To cluster them, fit again with these rows."
    ]
