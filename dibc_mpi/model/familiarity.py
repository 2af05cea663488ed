"""Which new rows are like none that were fitted: those that lie alone, or in a new crowd.

A low density alone does not show a new population, since a fit has its own stray rows, and broad
Gaussians for them. But where it had a few strays, a new population has many rows.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.kmeans import kmeans
from dibc_mpi.model.classifier import Classifier

_TAIL_SHARE = 0.002  # of the fitted rows: beyond so few, their sample says little
_LONE_DENSITY = 0.001  # of that at which the tail begins, so that hardly any fitted row is alone
_SPARSE_SHARE = 0.5  # of the fitted rows: crowds are looked for where these lie
_REGIONS = 16, 32, 64  # at most, in each of the maps that vote: one alone has arbitrary borders
_ROWS_A_REGION, _LLOYD_STEPS = 30, 10
_CROWDING = 10.0  # people differ several times over in a population, but seldom tenfold
_ESTABLISHED_SHARE = 0.01  # a cluster of so many is no heap of strays, and may grow at will
_ROWS_FOR_MARGINS = 500
_NOTABLE_SHARE, _NOTABLE_ROWS = 0.02, 10  # of unfamiliar rows, for a warning


class Regions(NamedTuple):
    """One map of the sparse rows."""

    centres: Floats
    crowded: Array  # whether each is


@dataclass(frozen=True)
class Familiarity:
    """All rows are standardised, and aligned if the fit was."""

    classifier: Classifier
    rows: Floats  # a sample of the fitted ones
    weight: Floats  # adds up to 1
    labels: Integers
    log_density: Floats
    maps: tuple[Regions, ...] = ()

    @classmethod
    def of(cls, classifier: Classifier, rows: Floats, weight: Floats) -> "Familiarity":
        out = classifier.label_table(rows)
        return cls(classifier, rows, weight / weight.sum(), out.labels, out.log_density)

    def among(self, table: Floats) -> "Familiarity":
        """With the crowds that a bounded sample of the new rows shows."""
        table = table[~np.isnan(table).any(axis=1)]
        new = self.classifier.label_table(table)
        sparse = new.log_density < self._density_at(_SPARSE_SHARE)
        old = self.log_density < self._density_at(_SPARSE_SHARE)
        if sparse.sum() < _CROWDING:
            return self
        growth, usual_rows = np.ones(self.classifier.n_clusters), len(table) * self.weight
        for k in np.flatnonzero(np.bincount(self.labels, self.weight) >= _ESTABLISHED_SHARE):
            own = self.labels == k
            least = _least_ratio(table[new.labels == k], self.rows[own], self.weight[own])
            growth[k] = max(1, least / len(table))

        def regions(most: int) -> Regions:
            centres = np.vstack([self._centres(x, most) for x in (table[sparse], self.rows[old])])
            found = self._tally(table, new.labels, sparse, centres, np.ones(len(table)))
            usual = self._tally(self.rows, self.labels, old, centres, usual_rows)
            # A region is allowed one more fitted row, which the sample of them may have missed.
            grown = growth @ found / np.maximum(found.sum(axis=0), 1)
            expected = growth @ usual + np.maximum(grown * len(table) / len(self.rows), 1)
            return Regions(centres, (found.sum(axis=0) > _CROWDING * expected)[:-1])

        return replace(self, maps=tuple(map(regions, _REGIONS)))

    def unfamiliar(self, table: Floats, log_density: Floats) -> Array:
        """A row with NaN has its marginal density. One with no density is not marked."""
        if (lacking := np.isnan(table) & ~np.isnan(log_density)[:, None]).any():
            log_density = log_density + np.where(lacking, self._of_one_column, 0.0).sum(axis=1)
        marks = log_density < self._density_at(_TAIL_SHARE) + np.log(_LONE_DENSITY)
        sparse = log_density < self._density_at(_SPARSE_SHARE)
        votes = sum(
            crowded[self._nearest(table[sparse], centres)]
            for centres, crowded in self.maps
            if crowded.any()
        )
        marks[sparse] |= 2 * votes > len(self.maps)
        return marks

    def _density_at(self, share: float) -> float:
        """The log density that no more than this share of the fitted rows lie below."""
        return _quantile(self.log_density, self.weight, share)

    def _tally(
        self, table: Floats, labels: Integers, sparse: Array, centres: Floats, weight: Floats
    ) -> Floats:
        """(clusters, regions). The rows that are not sparse are a last region."""
        region = np.full(len(table), len(centres))
        region[sparse] = self._nearest(table[sparse], centres)
        tally = np.zeros((self.classifier.n_clusters, len(centres) + 1))
        np.add.at(tally, (labels, region), weight)
        return tally

    @cached_property
    def _span(self) -> Floats:
        """For its span, a column with two modes varies more than a column of noise."""
        ends = np.quantile(self.rows, [_TAIL_SHARE, 1 - _TAIL_SHARE], axis=0)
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

    def _centres(self, table: Floats, most: int) -> Floats:
        """By k-means. Wild rows are alone anyway, and must not use up the regions."""
        if not len(table):
            return table
        low, high = self.rows.min(axis=0) - self._span, self.rows.max(axis=0) + self._span
        table, count = np.clip(table, low, high), min(most, 1 + len(table) // _ROWS_A_REGION)
        room, rng = np.zeros((count, table.shape[1]), np.float32), np.random.default_rng(0)
        part = kmeans(rng, to_rows(table / self._span), room, 0, _LLOYD_STEPS)
        return np.array([table[part == each].mean(axis=0) for each in np.unique(part)])

    def _nearest(self, table: Floats, centres: Floats) -> Integers:
        """By the columns that a row has. Not by BLAS, where its last bits depend on its place."""
        centres, present = centres / self._span, ~np.isnan(table)
        terms = np.hstack([present, np.where(present, table / self._span, 0.0)])
        return np.einsum("nj,cj->nc", terms, np.hstack([centres**2, -2 * centres])).argmin(axis=1)


def _least_ratio(new: Floats, fitted: Floats, weight: Floats) -> float:
    """The new rows for each unit of fitted weight, in the half of a cluster where they are fewest.

    A cluster that grows does so on both sides of every column's median. A new population that
    falls into it may differ in one column alone.
    """
    median = np.array([_quantile(column, weight, 0.5) for column in fitted.T])
    return min(
        (side(new, median).sum(axis=0) / np.einsum("n,nj->j", weight, side(fitted, median))).min()
        for side in (np.less_equal, np.greater_equal)
    )


def _quantile(values: Floats, weight: Floats, share: float) -> float:
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(weight[order]), share * weight.sum())]]


def unfamiliar_warnings(marked: int, labelled: int) -> list[str]:
    if marked < max(_NOTABLE_SHARE * labelled, _NOTABLE_ROWS):
        return []
    return [
        f"{marked:,} of {labelled:,} rows ({marked / labelled:.0%}) are unfamiliar: the fit had "
        "next to none like them, so do not trust their labels. They may be a new population, or "
        "measured in another way. To cluster them, fit again with these rows."
    ]
