"""Cells: the size that a Gaussian is expected to have, and the prior that holds it near that size.

With many columns a free covariance is spent on which channels happen to be near zero, and the
Gaussians stop lining up with populations. So every covariance is pulled towards one diagonal
matrix: the variance within small k-means cells.
"""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.conditionals import Prior
from dibc_mpi.model.moments import variances
from dibc_mpi.model.prior import VARIANCE_FLOOR
from dibc_mpi.robust.thresholds import (
    EXCESS,
    FIRMEST_SUBSETS,
    FLATTEST,
    PRIOR_ROWS,
    ROWS_A_SUBSET,
    SMALL_VARIANCE,
    SPAN_LIMITS,
    SPAN_QUANTILES,
    TIGHT,
    TIGHTEST,
)


@dataclass(frozen=True)
class Cells:
    span: Floats  # (d,): of each standardised column; k-means measures in these units
    variance: Floats  # (d,): within a typical cell
    subsets: int = 1
    diagonal: bool = False  # whether the Gaussians have no correlations

    @property
    def strength(self) -> float:
        """The prior's weight, in rows."""
        for_columns = PRIOR_ROWS * max(len(self.span) - 2, 0) ** 3
        return for_columns + ROWS_A_SUBSET * min(self.subsets, FIRMEST_SUBSETS)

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

    def prior_share(self, moments: Floats) -> Floats:
        """How far each set is a mere cell: 1 if the prior sets its shape, and 0 if its rows do."""
        return self.strength / (self.strength + moments[:, 0])

    def swelling(self, moments: Floats) -> Floats:
        """Each set's variance over a typical cell's, as far as the prior kept it a mere cell.

        A broad population is cut into cells like any other, and they are as much wider as it is.
        """
        ratio = (variances(moments) / self.variance).mean(axis=1)
        return 1 + (ratio - 1) * self.prior_share(moments)

    def tightness(self, moments: Floats) -> Floats:
        """(G, d): factors on the prior's variances, under 1 for a set far smaller than a cell."""
        ratio = np.maximum(variances(moments), VARIANCE_FLOOR) / self.variance
        typical = np.median(ratio, axis=1, keepdims=True)
        small = (typical < SMALL_VARIANCE) & (moments[:, :1] >= EXCESS)
        # The floor keeps a column of ties from drawing such a set ever tighter.
        return np.where(
            small, np.clip(TIGHT * np.maximum(ratio, typical / FLATTEST), TIGHTEST, 1), 1.0
        )


def spans(table: Floats) -> Floats:
    """Each column's range, but for its extremes.

    For its range, a column with two modes varies more than a column of noise. For its standard
    deviation it does not, so standardised columns give noise too much weight.
    """
    return np.clip(np.ptp(np.quantile(table, SPAN_QUANTILES, axis=0), axis=0), *SPAN_LIMITS)


def cell_variance(moments: Floats, span: Floats) -> Floats:
    """The cells' mean shape, at their geometric mean size, which no wild cell can sway."""
    moments = moments[moments[:, 0] > 1]
    variance = np.maximum(variances(moments), VARIANCE_FLOOR)
    size = (variance / span**2).mean(axis=1)
    shape = np.average(variance / size[:, None], axis=0, weights=moments[:, 0])
    return shape * np.exp(np.average(np.log(size), weights=moments[:, 0]))
