"""The metric of the default's Gaussians, in which no plain gap is narrower than a micro-cluster.

A column that holds the clusters is shrunk by the very gaps between them, so on columns scaled by
their whole spread a Gaussian may lie across a gap. Wherever one would, the rows are stretched across
that gap until a micro-cluster is as thin as the parts on its sides. Other directions stay as they are.
"""

import itertools
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.density.gaps import Part
from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.model.measurement import mixed
from dibc_mpi.paper.subsets import Subset

_AMPLE_GAP = 12.0  # deviations between two centres; a wider gap needs no thinner Gaussians
_FINEST = 4.0  # times thinner than the usual part; or two small ones would use up all the Gaussians
_HARMLESS_BLUR = 2.0  # the factor by which a micro-cluster may widen two parts along their line


class Gap(NamedTuple):
    """Between two parts."""

    step: Floats  # from one's mean to the other's
    covariance: Floats  # the mean of theirs
    normal: Floats  # of the cut that parts them
    usual: float  # the variance along that within all the parts


class Metric(NamedTuple):
    mixing: Floats  # (d, d): the Gaussians are fitted to the standardised rows times this
    unit: Floats  # (d,): in which k-means measures those

    @property
    def keeps_columns(self) -> bool:
        return bool((self.mixing == np.eye(len(self.unit))).all())

    def apply(self, subset: Subset) -> None:
        if self.keeps_columns:
            return
        # Not BLAS: its order of summation may vary with threads and alignment.
        subset.rows = to_rows(np.einsum("ni,ij->nj", to_table(subset.rows), self.mixing))
        if subset.errors:
            subset.errors = to_rows(mixed(to_table(subset.errors), self.mixing))


def gaps_between(table: Floats, parts: list[Part]) -> list[Gap]:
    d, gaps = table.shape[1], []
    mean = [table[part.rows].mean(axis=0) for part in parts]
    covariance = [np.cov(table[part.rows].T, bias=True).reshape(d, d) for part in parts]
    pooled = np.average(covariance, axis=0, weights=[len(part.rows) for part in parts])
    for i, j in itertools.combinations(range(len(parts)), 2):
        cuts = zip(parts[i].cuts, parts[j].cuts, strict=False)
        normal = next(normal for (normal, side), (_, other) in cuts if side != other)
        both = (covariance[i] + covariance[j]) / 2
        gaps.append(Gap(mean[j] - mean[i], both, normal, normal @ pooled @ normal))
    return gaps


def thinned(micro: Floats, gaps: list[Gap]) -> Floats:
    """The covariance of a micro-cluster, narrowed across each gap that it would blur."""
    for step, covariance, normal, usual in sorted(gaps, key=lambda gap: gap.step @ gap.step):
        distance = abs(step @ normal)
        own = max(normal @ covariance @ normal, (distance / _AMPLE_GAP) ** 2, usual / _FINEST**2)
        # Under Fisher's line for the blurred parts, which other columns may serve as well.
        blurred = step @ np.linalg.solve(covariance + micro, step)
        reach = micro @ normal
        if blurred * _HARMLESS_BLUR**2 < distance**2 / own and own < reach @ normal:
            micro = micro - np.outer(reach, reach) * (1 - own / (reach @ normal)) / (reach @ normal)
    return micro


def learn_metric(unit: Floats, radius: float, gaps: list[Gap], correlation: Floats) -> Metric:
    """A micro-cluster has a deviation of `radius` times `unit`. Mixed columns are standardised."""
    micro = thinned(np.diag((radius * unit) ** 2), gaps) / np.outer(radius * unit, radius * unit)
    if np.count_nonzero(micro) == len(unit):
        return Metric(np.eye(len(unit)), unit * np.sqrt(np.diag(micro)))
    # The symmetric root moves the columns least.
    variance, axes = np.linalg.eigh(micro)
    mixing = (axes / np.sqrt(np.maximum(variance, 1e-12))) @ axes.T / unit[:, None]
    deviation = np.sqrt(np.diag(mixing.T @ correlation @ mixing))
    return Metric(mixing / deviation, 1 / deviation)
