"""Step 1, continued: global moments put every subset on one scale, with one prior."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.model.measurement import of_columns, standardized
from dibc_mpi.model.moments import covariances, means, moments_of, packed_size
from dibc_mpi.model.scaling import FARTHEST, Scaling, independent_columns
from dibc_mpi.paper.partition import Slab
from dibc_mpi.paper.plan import require_a_varying_column
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.counting import counted
from dibc_mpi.parallel.team import Team


@dataclass(frozen=True)
class Overview:
    """What every rank knows of the whole data set."""

    n_rows: int  # usable ones
    kept: list[int]  # the columns that are fitted
    dropped: dict[int, str]  # the others, with the reason
    scaling: Scaling
    correlation: Floats  # the paper's S, in standardised units
    midpoint: Floats  # m0, likewise

    def standardize_errors(self, errors: Floats) -> Floats:
        kept = np.isin(np.arange(len(self.kept) + len(self.dropped)), self.kept)
        return standardized(of_columns(errors, kept), self.scaling.scale)


def whole_ranges(team: Team, parts: list[Slab], d: int) -> tuple[Floats, Floats]:
    """On every rank: each column's least and greatest value."""
    team.progress.step("finding the bulk")
    mine = [(part.values.min(axis=0), part.values.max(axis=0)) for part in counted(team, parts)]
    lowest, highest = overall_extent(team, np.reshape(mine, (len(parts), 2, d)))
    return lowest, highest


def overall_extent(team: Team, of_subsets: Floats) -> Floats:
    """On every rank: (2, d) least and greatest values, from those of this rank's subsets."""
    ends = team.gather(of_subsets)
    return team.on_master(lambda: np.array([ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)]))


def survey(team: Team, parts: list[Slab], low: Floats, high: Floats) -> Overview:
    """From the moments of the rows that lie within those ranges."""
    team.progress.step("scaling")
    # Moments about the ranges' middle keep their digits when a column has a large offset.
    rough = Scaling((low + high) / 2, np.where(high > low, (high - low) / 2, 1.0))
    sums = np.zeros((len(parts), packed_size(len(low)) + 1))
    for part, row in zip(counted(team, parts), sums, strict=True):
        inside = ((part.values >= low) & (part.values <= high)).all(axis=1)
        row[:] = *moments_of(rough.standardize(part.values[inside], np.inf)), len(part.values)
    total = team.gather(sums).sum(axis=0)  # in subset order, so the ranks cannot change a bit
    return team.on_master(lambda: _overview(int(total[-1]), total[:-1], rough, high > low))


def standardize(
    team: Team,
    parts: list[Slab],
    overview: Overview,
    clean: Callable[[int, Floats], Floats] | None = None,
) -> list[Subset]:
    """Consumes `parts`, so that the float64 rows are freed as their float32 copies are made.

    `clean` gives the values to be fitted, from a subset's number and its observed values.
    """
    team.progress.step("cleaning")
    subsets = []
    for index in counted(team, team.mine):
        part = parts.pop(0)
        observed = overview.scaling.standardize(part.values[:, overview.kept], FARTHEST)
        fitted = clean(index, observed) if clean else observed
        rows = to_rows(fitted)
        as_observed = rows if fitted is observed else to_rows(observed)
        errors = None if part.errors is None else to_rows(overview.standardize_errors(part.errors))
        subsets.append(Subset(index, rows, as_observed, part.known, part.sample, errors))
        subsets[-1].pack(len(team.mine))
    return subsets


def _overview(n_rows: int, total: Floats, rough: Scaling, varies: np.ndarray) -> Overview:
    covariance = covariances(total)
    variance = np.diag(covariance).copy()
    only_outliers_vary = varies & (variance < 1e-14)
    variance[only_outliers_vary | ~varies] = 1.0
    spread = np.sqrt(variance)
    correlation = covariance / np.outer(spread, spread)
    np.fill_diagonal(correlation, varies)
    require_a_varying_column(varies)
    kept = independent_columns(correlation)
    dropped = {
        j: "a linear function of earlier columns" if varies[j] else "constant"
        for j in range(len(varies))
        if j not in kept
    }
    mean = means(total)
    scaling = Scaling(rough.restore(mean)[kept], (spread * rough.scale)[kept])
    midpoint = (-mean / spread)[kept]
    return Overview(n_rows, kept, dropped, scaling, correlation[np.ix_(kept, kept)], midpoint)
