"""The metric of the default's Gaussians, in which no plain gap is narrower than a micro-cluster.

A column that holds the clusters is shrunk by the very gaps between them, so on columns scaled by
their whole spread a Gaussian may lie across a gap. Wherever one would, the rows are stretched
across that gap until a micro-cluster is as thin as the parts on its sides. Columns of noise are
given little weight. All else stays as it is.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.density.cleaning import bulk_of
from dibc_mpi.density.gaps import (
    MOST_PARTS,
    VALLEY_HEIGHT,
    Part,
    column_histograms,
    deepest_valleys,
    plain_parts,
)
from dibc_mpi.density.micro_clusters import spans, typical_variance
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.model.measurement import mixed
from dibc_mpi.model.quantiles import column_quantiles
from dibc_mpi.paper.subsets import Subset

_MOST_LEVELS, _ROWS_A_CELL = 8, 10  # of a table of two columns' quantiles
_DEPENDENCE = 4.5  # standard errors: a table of 50 columns has 1,225 pairs
_NOISE_UNITS = 8.0  # spans: k-means then cuts noise only once the other columns are finely cut
_NEAREST = 8  # the parts with which each has a gap
_AMPLE_GAP = 12.0  # deviations between two centres; a wider gap needs no thinner Gaussians
_FINEST = 4.0  # times thinner than the usual part; or two small ones would use up all the Gaussians
_HARMLESS_BLUR = 2.0  # the factor by which a micro-cluster may widen two parts along their line


class Gap(NamedTuple):
    """Between two parts."""

    step: Floats  # from one's mean to the other's
    covariance: Floats  # the mean of theirs
    normal: Floats  # of the cut that parts them
    usual: float  # the variance along that within all the parts


class Look(NamedTuple):
    """What a pilot sees in its rows."""

    noise: Array  # whether each column is
    unit: Floats  # of each column
    radius: float  # a micro-cluster's deviation, in those units
    gaps: list[Gap]
    centres: Floats  # of the plain parts


class Metric(NamedTuple):
    mixing: Floats  # (d, d): the Gaussians are fitted to the standardised rows times this
    unit: Floats  # (d,): in which k-means measures those
    noise: Array  # (d,): whether each column of the table is only noise
    centres: Floats  # (·, d): of the plain parts, mixed too

    @property
    def keeps_columns(self) -> bool:
        return bool((self.mixing == np.eye(len(self.unit))).all())

    def apply(self, subset: Subset) -> None:
        if self.keeps_columns:
            return
        subset.unpack()
        # Not BLAS: its order of summation may vary with threads and alignment.
        subset.rows = to_rows(np.einsum("ni,ij->nj", to_table(subset.rows), self.mixing))
        if subset.errors:
            subset.errors = to_rows(mixed(to_table(subset.errors), self.mixing))


def look_at(rng: np.random.Generator, table: Floats, count: int, copies: float) -> Look:
    """`count` is that of the micro-clusters."""
    noise = noise_columns(table, copies)
    unit = spans(table) * np.where(noise, _NOISE_UNITS, 1)
    radius = math.sqrt((typical_variance(rng, table, unit, count) / unit**2).max())
    parts = plain_parts(rng, table := bulk_of(table), copies)
    centres = np.array([table[part.rows].mean(axis=0) for part in parts])
    return Look(noise, unit, radius, gaps_between(table, parts), centres)


def noise_columns(table: Floats, copies: float) -> Array:
    """Those with no valley that are independent of all the others, where some others are not.

    Independence is judged by Pearson's χ², on a table of two columns' quantiles.
    """
    n, d = table.shape
    levels = min(_MOST_LEVELS, int(math.sqrt(n / copies / _ROWS_A_CELL)))
    if levels < 2:
        return np.zeros(d, bool)
    edges = column_quantiles(table, [k / levels for k in range(1, levels)])
    level = (table[:, None] > edges).sum(axis=1)
    indicators = (level[..., None] == np.arange(levels)).reshape(n, -1).astype(np.float32)
    joint = (indicators.T @ indicators).astype(float)
    expected = np.outer(np.diag(joint), np.diag(joint)) / n
    cells = (joint - expected) ** 2 / np.maximum(expected, 1e-9) / copies
    chi_square = cells.reshape(d, levels, d, levels).sum(axis=(1, 3)) * (1 - np.eye(d))
    # The root of 2 χ² is about normal, with a deviation of 1 (Fisher).
    dependent = (np.sqrt(2 * chi_square) > math.sqrt(2) * (levels - 1) + _DEPENDENCE).any(axis=1)
    has_valley = (
        deepest_valleys(column_histograms(table)[0][None] / copies, VALLEY_HEIGHT).depth[0] > 0
    )
    return ~dependent & ~has_valley & dependent.any()


def gaps_between(table: Floats, parts: list[Part]) -> list[Gap]:
    """Those of each part with its nearest."""
    d, gaps = table.shape[1], []
    mean = np.array([table[part.rows].mean(axis=0) for part in parts])
    covariance = [np.cov(table[part.rows].T, bias=True).reshape(d, d) for part in parts]
    pooled = np.average(covariance, axis=0, weights=[len(part.rows) for part in parts])
    nearest = np.argsort(((mean[:, None] - mean) ** 2).sum(axis=2), kind="stable")[
        :, 1 : 1 + _NEAREST
    ]
    for i, j in sorted({(min(i, j), max(i, j)) for i, near in enumerate(nearest) for j in near}):
        cuts = zip(parts[i].cuts, parts[j].cuts, strict=False)
        normal = next(normal for (normal, side), (_, other) in cuts if side != other)
        both = (covariance[i] + covariance[j]) / 2
        gaps.append(Gap(mean[j] - mean[i], both, normal, float(normal @ pooled @ normal)))
    return gaps


def thinned(micro: Floats, gaps: list[Gap]) -> Floats:
    """The covariance of a micro-cluster, narrowed across each gap that it would blur."""
    for step, covariance, normal, usual in sorted(gaps, key=lambda gap: gap.step @ gap.step):
        distance, reach = abs(float(step @ normal)), micro @ normal
        now, own = float(reach @ normal), float(normal @ covariance @ normal)
        own = max(own, (distance / _AMPLE_GAP) ** 2, usual / _FINEST**2)
        # Along Fisher's line for the blurred parts, to which other columns may add.
        blurred = step @ np.linalg.solve(covariance + micro, step)
        if blurred * _HARMLESS_BLUR**2 < distance**2 / own and own < now:
            micro = micro - np.outer(reach, reach) * (1 - own / now) / now
    return micro


def learn_metric(looks: list[Look], correlation: Floats) -> Metric:
    """Mixed columns are standardised again, by the table's `correlation`."""
    unit, noise = (
        np.min([each.unit for each in looks], axis=0),
        np.all([each.noise for each in looks], axis=0),
    )
    width = unit * np.median([each.radius for each in looks])
    centres = np.vstack([each.centres for each in looks])[:MOST_PARTS]
    micro = thinned(np.diag(width**2), [gap for each in looks for gap in each.gaps])
    micro /= np.outer(width, width)
    if np.count_nonzero(micro) == len(unit):
        return Metric(np.eye(len(unit)), unit * np.sqrt(np.diag(micro)), noise, centres)
    # The symmetric root moves the columns least.
    variance, axes = np.linalg.eigh(micro)
    mixing = (axes / np.sqrt(np.maximum(variance, 1e-12))) @ axes.T / unit[:, None]
    deviation = np.sqrt(np.diag(mixing.T @ correlation @ mixing))
    return Metric(mixing / deviation, 1 / deviation, noise, centres @ mixing / deviation)
