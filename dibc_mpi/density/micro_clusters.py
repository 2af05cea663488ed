"""Micro-clusters: the size that a Gaussian is expected to have, and the prior that says so.

With many columns a free covariance is spent on which channels happen to be near zero, and the
Gaussians stop lining up with populations. So every covariance is pulled towards a multiple of one
diagonal matrix: the variance within the small clusters of a k-means fit.
"""

import math
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.moments import blurred, covariances, variances
from dibc_mpi.model.posterior import diagonals
from dibc_mpi.model.quantiles import column_ends
from dibc_mpi.model.scaling import VARIANCE_FLOOR
from dibc_mpi.paper.chain import cluster_rows

_SPAN_TAIL = 0.001  # the rows at each end of a column that its span leaves out
_WIDEST_SPAN = 16.0  # standard deviations, so that wild rows cannot hide a column
_ROWS_A_GAUSSIAN = 10  # at least, beside one for each of its means and variances
_MOST_GAUSSIANS = 128  # time grows in proportion
_MOST_IN_TWO_COLUMNS = 200  # there they cost little, and clusters can be many
_FREE_COLUMNS = 2  # up to this many, Gaussians take any shape
_PRIOR_POWER = 2.7  # the covariance prior weighs the further columns to this power
_PRIOR_ROWS = 3.0  # that it gains whenever the subsets double; with fewer a lattice is joined
_SMALL_VARIANCE = 0.2  # of a micro-cluster's, under which a Gaussian has a prior of its own


def most_gaussians(rows: int, d: int) -> int:
    """The number of micro-clusters that a subset of that many rows is cut into."""
    limit = _MOST_IN_TWO_COLUMNS if d == 2 else _MOST_GAUSSIANS
    return max(2, min(rows // (_ROWS_A_GAUSSIAN + 2 * d), limit))


@dataclass(frozen=True)
class MicroClusters:
    span: Floats  # (d,): of each standardised column
    variance: Floats  # (d,): within a typical one
    subsets: int = 1
    diagonal: bool = False  # whether the Gaussians have no correlations
    blur: Floats | None = None  # (d,): with errors, the variance of a well-measured row's
    extent: Floats | None = None  # (2, d): the least and greatest of all the rows
    limits: Floats | None = None  # likewise as observed, unless the columns are mixed
    noise: Array | None = None  # (d,): whether each column is only noise

    @property
    def informative(self) -> Array:
        return np.ones(len(self.span), bool) if self.noise is None else ~self.noise

    @property
    def strength(self) -> float:
        """The prior's weight, in rows.

        More columns give a Gaussian more ways to spend its shape on noise. With more subsets, each
        holds less of the evidence for small clusters, and would trade them for one wide Gaussian.
        """
        for_columns = max(len(self.span) - _FREE_COLUMNS, 0) ** _PRIOR_POWER
        return 1 + for_columns + _PRIOR_ROWS * math.log2(self.subsets)

    def hold(self, prior: Prior, c0: float | None) -> Prior:
        """The paper's prior, with C_0k fixed where the mean of Σ is `variance`."""
        d = len(self.span)
        c0 = d + 1 + self.strength if c0 is None else c0
        rate = (c0 - d - 1) * self.variance
        held = prior._replace(c0=float(c0), G0=prior.g0 / rate, rate_is_fixed=True)
        if self.diagonal and d > 1:
            spread = np.diag(np.linalg.inv(prior.M0_inverse))
            return held._replace(M0_inverse=np.diag(1 / spread), diagonal=True)
        return held

    def scales(self, moments: Floats) -> Floats:
        """(G, d): factors on `variance`, so that a Gaussian can be as small as what it covers.

        One that is far narrower, by the geometric mean over the columns, takes its own variances
        for its prior's (empirical Bayes). Being wider in some columns does not count against it.
        """
        # The 1 / n² keeps two or three rows from collapsing a Gaussian.
        ratio = np.maximum(variances(moments), 0) / self.variance + moments[:, :1] ** -2.0
        shrinkage = np.log(np.minimum(ratio, 1)).mean(axis=1, keepdims=True)
        return np.where(shrinkage < math.log(_SMALL_VARIANCE), ratio, 1.0)

    def resolved(self, moments: Floats) -> Floats:
        """Those of true values, as `with_equal_errors` leaves them."""
        return moments if self.blur is None else blurred(moments, self.blur)

    def swelling(self, moments: Floats) -> Floats:
        """Each Gaussian's variance over `variance`, as far as the prior outweighs its rows."""
        ratio = (variances(moments) / self.variance).mean(axis=1)
        return 1 + (ratio - 1) * self.strength / (self.strength + moments[:, 0])

    def covariance(self, moments: Floats) -> Floats:
        """`variance`, with the mean correlations within these Gaussians."""
        within = covariances(moments) + VARIANCE_FLOOR * np.eye(len(self.span))
        size = (diagonals(within) / self.variance).mean(axis=1)
        pooled = np.einsum("g,gij->ij", moments[:, 0] / size, within)
        pooled += np.diag(self.variance)  # one more row keeps it positive definite
        unit = np.sqrt(self.variance / np.diag(pooled))
        return pooled * unit * unit[:, None]


def spans(table: Floats) -> Floats:
    """Each column's range, but for its extremes.

    For its range, a column with two modes varies more than a column of noise. For its standard
    deviation it does not, so standardised columns give noise too much weight.
    """
    ends = column_ends(table, _SPAN_TAIL)
    return np.clip(np.ptp(ends, axis=0), 2.0, _WIDEST_SPAN)  # two equal points span 2


def typical_variance(rng: np.random.Generator, table: Floats, unit: Floats, count: int) -> Floats:
    """Of that many k-means clusters, with the columns in those units."""
    label = cluster_rows(rng, table / unit, count).astype(np.uint16)
    return micro_cluster_variance(moments_by_label(to_rows(table), label, count), unit)


def micro_cluster_variance(moments: Floats, span: Floats) -> Floats:
    """Their mean shape, at their geometric mean size, which no wild one can sway."""
    moments = moments[moments[:, 0] > 1]
    variance = np.maximum(variances(moments), VARIANCE_FLOOR)
    size = (variance / span**2).mean(axis=1)
    shape = np.average(variance / size[:, None], axis=0, weights=moments[:, 0])
    return shape * np.exp(np.average(np.log(size), weights=moments[:, 0]))
