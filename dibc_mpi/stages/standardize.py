"""Step 1, continued: global moments put every subset on one scale, with one prior."""

from dataclasses import dataclass, replace

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.model import moments
from dibc_mpi.model.errors import of_columns, standardized
from dibc_mpi.model.quantiles import column_quantiles
from dibc_mpi.model.scaling import Scaling, independent_columns
from dibc_mpi.model.streams import Purpose
from dibc_mpi.robust.outliers import fences
from dibc_mpi.robust.thresholds import TAIL_SHARE
from dibc_mpi.robust.ties import extra_copies, spread_ties
from dibc_mpi.stages.context import Context, Subset
from dibc_mpi.stages.counting import counted
from dibc_mpi.stages.partition import Slab
from dibc_mpi.stages.plan import require_a_varying_column

FARTHEST = 1e4  # standard deviations; the squares of larger values would drown the others' digits


@dataclass(frozen=True)
class Overview:
    """What every rank knows of the whole data set."""

    n_rows: int  # usable ones
    kept: list[int]  # the columns that are fitted
    dropped: dict[int, str]  # the others, with the reason
    scaling: Scaling
    correlation: Floats  # the paper's S, in standardised units
    midpoint: Floats  # m0, likewise
    copies: float = 1.0  # how often a typical record is repeated
    copies_in_subset: float = 1.0

    def standardize_errors(self, errors: Floats) -> Floats:
        kept = np.isin(np.arange(len(self.kept) + len(self.dropped)), self.kept)
        return standardized(of_columns(errors, kept), self.scaling.scale)


def standardize(context: Context, parts: list[Slab], d: int) -> tuple[list[Subset], Overview]:
    """Consumes `parts`, so that the float64 rows are freed as their float32 copies are made."""
    team, progress, cleaning = context.team, context.progress, context.settings.cleaning

    # Each subset's extremes and quantiles say where the bulk lies.
    progress.step("finding the bulk")
    tail = TAIL_SHARE if cleaning.outliers else 0.0
    levels = (0.0, tail, 1 - tail, 1.0)
    quantiles = [column_quantiles(part.values, levels) for part in counted(team, progress, parts)]
    gathered = team.gather(np.reshape(quantiles, (len(parts), 4, d)))
    # A checkpoint of version 1 was scaled within fences either way, and must stay so.
    fenced = cleaning.outliers or context.checkpoints.version == 1
    low, high = team.on_master(lambda: _bulk_range(gathered, fenced))

    # Moments about the bulk's middle keep their digits when a column has a large offset.
    progress.step("scaling")
    rough = Scaling((low + high) / 2, np.where(high > low, (high - low) / 2, 1.0))
    sums = np.zeros((len(parts), moments.packed_size(d) + 1))
    for part, row in zip(counted(team, progress, parts), sums, strict=True):
        inside = ((part.values >= low) & (part.values <= high)).all(axis=1)
        row[:] = (
            *moments.moments_of(rough.standardize(part.values[inside], np.inf)),
            len(part.values),
        )
    total = team.gather(sums).sum(axis=0)  # in subset order, so the ranks cannot change a bit
    overview = team.on_master(lambda: _overview(int(total[-1]), total[:-1], rough, high > low))

    progress.step("cleaning")
    subsets, extra = [], np.zeros(len(parts))
    for s, index in counted(team, progress, list(enumerate(team.mine))):
        part = parts.pop(0)
        observed = overview.scaling.standardize(part.values[:, overview.kept], FARTHEST)
        fitted = observed
        if cleaning.ties:
            extra[s] = extra_copies(observed)
            fitted = spread_ties(context.stream(Purpose.TIES, index), observed)
        rows = to_rows(fitted)
        as_observed = rows if fitted is observed else to_rows(observed)
        subsets.append(Subset(index, rows, as_observed, part.known, part.sample))
        if part.errors is not None:
            subsets[-1].errors = to_rows(overview.standardize_errors(part.errors))
    # A row's copies are dealt among the subsets, so each subset sees only its share of them.
    extra = team.gather(extra)
    dealt = team.subsets if context.settings.partition.shuffle else 1
    within = team.on_master(lambda: float(np.median(extra)))
    return subsets, replace(overview, copies=1 + dealt * within, copies_in_subset=1 + within)


def _bulk_range(quantiles: Floats, fenced: bool) -> tuple[Floats, Floats]:
    lowest, highest = quantiles[:, 0].min(axis=0), quantiles[:, 3].max(axis=0)
    if not fenced:
        return lowest, highest
    low, high = fences(quantiles[:, 1], quantiles[:, 2])
    return np.maximum(low, lowest), np.minimum(high, highest)


def _overview(n_rows: int, total: Floats, rough: Scaling, varies: np.ndarray) -> Overview:
    covariance = moments.covariances(total)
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
    mean = moments.means(total)
    scaling = Scaling(rough.restore(mean)[kept], (spread * rough.scale)[kept])
    midpoint = (-mean / spread)[kept]
    return Overview(n_rows, kept, dropped, scaling, correlation[np.ix_(kept, kept)], midpoint)
