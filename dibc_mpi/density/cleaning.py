"""Keeping wild values from setting the scale, and ties from attracting Gaussians of no width.

A tie says that the instrument stopped resolving: it rounded, saturated, or repeated a record. Each
tie is spread over the width that its neighbours suggest, so that it neither stands out as a peak
nor leaves a valley. Only the fit sees the spread values; rows are labelled as they were observed.
"""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.model.quantiles import column_quantiles
from dibc_mpi.model.streams import Purpose, row_hashes, stream
from dibc_mpi.paper.partition import Slab
from dibc_mpi.paper.standardization import Overview, standardize, whole_ranges
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.team import Team

_TAIL_SHARE = 0.05  # the rows at each end that lie outside the bulk
_ROWS_FOR_TAILS = 4000  # which place that share to within 0.004
_STRAY_SUBSETS = 0.1  # likewise the subsets: unshuffled, one may have nothing but wild rows
_FENCE_SPANS = 3.0  # Tukey's factor for far outliers; here 11.5 deviations of a Gaussian
_FEWEST_TIED, _HEAVY_SHARE = 10, 0.001  # a tie of that many rows, and that share, is heavy
_UNEVEN_GRID = 2.0  # the most that a step of a transformed grid exceeds the next by
_GRID_EVIDENCE = 4.0  # twice Kolmogorov's statistic, beyond which values lie on a grid
_BEYOND_CHANCE = 30  # rows on a grid may coincide this much more than by independence
_WIDEST_TIE = 1.0  # standard deviations of its column; more would bury a rare population
_PINNED_RECORDS = 10  # the commonest records, which are spread and not counted as copies


def bulk_ranges(team: Team, parts: list[Slab], d: int) -> tuple[Floats, Floats]:
    """On every rank: each column's range, without its far outliers."""
    lowest, highest = whole_ranges(team, parts, d)
    mine = [_tails(part.values) for part in parts]
    tails = team.gather(np.reshape(mine, (len(parts), 2, d)))
    low, high = team.on_master(lambda: fences(tails[:, 0], tails[:, 1]))
    return np.maximum(low, lowest), np.minimum(high, highest)


def _tails(table: Floats) -> Floats:
    """Where each column's two begin. Every k-th row could miss a class that takes turns."""
    if len(table) > _ROWS_FOR_TAILS:
        table = table[np.random.default_rng(0).integers(len(table), size=_ROWS_FOR_TAILS)]
    return column_quantiles(table, [_TAIL_SHARE, 1 - _TAIL_SHARE])


def fences(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Where the bulk of each column ends, given where each subset's two tails begin."""
    low = np.quantile(low, _STRAY_SUBSETS, axis=0)
    high = np.quantile(high, 1 - _STRAY_SUBSETS, axis=0)
    reach = np.where(high > low, _FENCE_SPANS * (high - low), np.inf)
    return low - reach, high + reach


def bulk_of(table: Floats) -> Floats:
    """The rows that are no far outliers, if most are not."""
    low, high = fences(*_tails(table)[:, None])
    inside = ((table >= low) & (table <= high)).all(axis=1)
    return table[inside] if 2 * inside.sum() > len(table) else table


class Copies(NamedTuple):
    """How often a typical record is repeated."""

    overall: float = 1.0
    in_subset: float = 1.0


def standardize_untied(
    team: Team, parts: list[Slab], overview: Overview, seed: int, shuffled: bool
) -> tuple[list[Subset], Copies]:
    extra = []

    def clean(index: int, observed: Floats) -> Floats:
        extra.append(extra_copies(observed))
        return spread_ties(stream(seed, Purpose.TIES, index), observed)

    subsets = standardize(team, parts, overview, clean)
    gathered = team.gather(np.array(extra, float))
    within = team.on_master(lambda: float(np.median(gathered)))
    # A row's copies are dealt among the subsets, so each subset sees only its share of them.
    copies = Copies(1 + (team.subsets if shuffled else 1) * within, 1 + within)
    if copies.overall >= 1.5:
        team.progress.warn(
            f"Rows are repeated, typically {copies.overall:.1f} times. The copies are not "
            "counted as further evidence; set cleaning.ties to false if they are."
        )
    return subsets, copies


def spread_ties(rng: np.random.Generator, table: Floats) -> Floats:
    """A copy of the standardised table with its ties spread, or the table itself if it has none."""
    heavy = max(_FEWEST_TIED, int(len(table) * _HEAVY_SHARE))
    ordered = {j: np.sort(each) for j, each in enumerate(table.T) if _may_repeat(each, heavy)}
    tied = [j for j, each in ordered.items() if (each[heavy - 1 :] == each[: 1 - heavy]).any()]
    if not tied:
        return table
    spread = table.copy()
    for j in tied:
        spread[:, j] += _column_offsets(rng, table[:, j].copy(), ordered[j], heavy)
    if len(tied) == table.shape[1] > 1 and _copies_of_records(table)[-1] >= heavy:
        _spread_repeated_rows(rng, table, spread, heavy)
    return spread


def _may_repeat(column: Floats, times: int) -> bool:
    """Equal values hash alike, and counting hashes is far quicker than sorting."""
    hashes = row_hashes(column[:, None] + 0.0).astype(np.uint16)  # -0 becomes 0
    return bool(np.bincount(hashes).max() >= times)


def extra_copies(table: Floats) -> float:
    """How many other copies a typical row has, where these are repeated records and not chance."""
    if len(np.unique(table[:, 0])) == len(table):
        return 0.0
    counts = _copies_of_records(table)
    usual = counts[: max(len(counts) - _PINNED_RECORDS, 1)]  # the rest are spread
    extra = float(usual @ (usual - 1) / usual.sum())
    if not extra:
        return 0.0
    by_chance, on_grid = float(len(table)), True
    for column in table.T:
        values, counts = np.unique(column, return_counts=True)
        by_chance *= ((counts / len(column)) ** 2).sum()
        on_grid &= _is_grid(values)
    return 0.0 if on_grid and extra < _BEYOND_CHANCE * by_chance else extra


def _copies_of_records(table: Floats) -> Integers:
    """The rows that each distinct one has, in ascending order."""
    return np.sort(np.unique(row_hashes(table + 0.0), return_counts=True)[1])  # -0 becomes 0


def _is_grid(values: Floats) -> bool:
    """Whether the distinct values may have been rounded, before or after a smooth transform.

    Among random values, the |log| ratio of neighbouring gaps has the distribution function
    tanh(x / 2). On a grid more of them are small, as Kolmogorov's statistic shows.
    """
    change = np.sort(np.abs(np.diff(np.log(np.diff(values)))))
    if len(change) < _GRID_EVIDENCE**2:  # too few for half of them to show anything
        return True
    excess = np.arange(1, len(change) + 1) / len(change) - np.tanh(change / 2)
    return bool(2 * excess.max() * np.sqrt(len(change)) > _GRID_EVIDENCE)


def _column_offsets(
    rng: np.random.Generator, column: Floats, ordered: Floats, heavy: int
) -> Floats:
    first = np.flatnonzero(np.diff(ordered, prepend=-np.inf))
    values, counts = ordered[first], np.diff(first, append=len(ordered))
    if len(values) == 1:
        return np.zeros(len(column))
    gaps = np.concatenate([[np.inf, np.inf], np.diff(values), [np.inf, np.inf]])
    nearest = np.minimum(gaps[1:-2], gaps[2:-1])
    # On a grid the neighbours' gaps are alike; beside a lone tied value they are far smaller.
    step = np.minimum(nearest, _UNEVEN_GRID * np.minimum(gaps[:-3], gaps[3:]))
    ties = np.flatnonzero(counts > 1)
    level = ties[np.searchsorted(values[ties[:-1]], column)]
    level[values[level] != column] = -1
    # Half a step is the least Gaussian blur that leaves no ripple.
    offsets = rng.standard_normal(len(column)) * np.append(step / 2, 0.0)[level]
    for v in np.flatnonzero(counts >= heavy).tolist():
        noise = rng.standard_normal(counts[v])
        width = _reach(values, counts, v, counts[v]) - nearest[v]
        if v in (0, len(values) - 1):
            # Pinned at a floor or ceiling: a half-normal beyond it, as high as the density inside.
            outward = np.abs(noise) if v else -np.abs(noise)
            offsets[level == v] += outward * min(np.sqrt(2 / np.pi) * width, _WIDEST_TIE)
        else:
            offsets[level == v] += noise * min(width, _WIDEST_TIE)
    return offsets


def _reach(values: Floats, counts: Integers, v: int, rows: float) -> float:
    """How far from values[v] one must go to meet that many other rows."""
    window = slice(max(0, v - int(rows) - 1), v + int(rows) + 2)
    distance = np.abs(values[window] - values[v])
    order = np.argsort(distance)[1:]
    met = int(np.searchsorted(np.cumsum(counts[window][order]), rows))
    return float(distance[order[min(met, len(order) - 1)]])


def _spread_repeated_rows(
    rng: np.random.Generator, table: Floats, spread: Floats, heavy: int
) -> None:
    """A much-repeated row is blurred over the ball that holds as many other rows."""
    points, which, counts = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    d = table.shape[1]
    for p in np.flatnonzero(counts >= heavy) if len(points) > 1 else ():
        distance = np.sqrt(((points - points[p]) ** 2).sum(axis=1))
        order = np.argsort(distance)[1:]
        met = min(int(np.searchsorted(np.cumsum(counts[order]), counts[p])), len(order) - 1)
        width = (distance[order[met]] - distance[order[0]]) / np.sqrt(d)
        spread[which.ravel() == p] += rng.standard_normal((counts[p], d)) * min(width, _WIDEST_TIE)
