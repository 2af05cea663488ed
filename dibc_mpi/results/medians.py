"""Exact medians of groups of rows that lie on several ranks. Only counts and medians travel."""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.parallel.team import Team

_SIGN = np.uint64(1 << 63)


def total(team: Team, counts: Array) -> Integers:
    """The sum over ranks, on every rank."""
    summed = team.reduce(counts)
    team.broadcast(summed)
    return summed


def group_medians(team: Team, group: Array, values: Floats, groups: int) -> Floats:
    """Collective. (groups, columns) on the master, NaN where a group has no finite value.

    A row of group -1 is left out. `values` is overwritten.
    """
    starts, sizes = _sort_within_groups(group, values, groups)
    here = sizes.sum(axis=1) > 0
    holders = total(team, here)
    medians = np.zeros(sizes.shape)

    own = here & (holders == 1)
    middle = values[starts[own, None] + _middle(sizes[own]), np.arange(values.shape[1])]
    medians[own] = middle.mean(axis=0) + 0.0  # never -0
    # The other ranks add zeros, so the sum of the bits is the number itself.
    medians = team.reduce(medians.view(np.int64)).view(np.float64)

    shared = holders > 1
    if shared.any():  # every rank has the same `holders`
        medians[shared] = _select(team, values, starts[shared], sizes[shared]).mean(axis=0)
    medians[holders == 0] = np.nan
    return medians


def _sort_within_groups(group: Array, values: Floats, groups: int) -> tuple[Integers, Integers]:
    """Sort each column by group, then by value. Each group's first row, and its finite values."""
    order = np.argsort(group, kind="stable")
    for column in values.T:
        column[:] = np.where(np.isfinite(column), column, np.nan)[order]
    edges = np.searchsorted(group[order], np.arange(groups + 1))
    sizes = np.zeros((groups, values.shape[1]), np.int64)
    for g in np.flatnonzero(np.diff(edges)):
        rows = values[edges[g] : edges[g + 1]]
        rows.sort(axis=0)  # NaN goes last
        sizes[g] = len(rows) - np.isnan(rows).sum(axis=0)
    return edges[:-1], sizes


def _middle(sizes: Integers) -> Integers:
    """The places of the two values whose mean is the median."""
    return np.stack([np.maximum(sizes - 1, 0) // 2, sizes // 2])


def _select(team: Team, values: Floats, starts: Integers, sizes: Integers) -> Floats:
    """The two middle values over all ranks, found a bit at a time.

    The value at place k is the largest number that has at most k values below it.
    """
    everyones = total(team, sizes)
    places = _middle(everyones)
    found = np.zeros(places.shape, np.uint64)
    for bit in reversed(range(64)):
        trial = found | np.uint64(1 << bit)
        below = total(team, _count_below(values, starts, sizes, _in_order(trial)))
        found = np.where(below <= places, trial, found)
    return np.where(everyones > 0, _in_order(found), np.nan)


def _in_order(places: Array) -> Floats:
    """The float64 at each place in the rising order of all of them."""
    return np.where(places & _SIGN, places ^ _SIGN, ~places).view(np.float64)


def _count_below(values: Floats, starts: Integers, sizes: Integers, limits: Floats) -> Integers:
    """A binary search in every group and column at once."""
    count, columns = np.zeros(limits.shape, np.int64), np.arange(values.shape[1])
    for bit in reversed(range(int(sizes.max()).bit_length())):
        trial = count + (1 << bit)
        last = values[np.minimum(starts[:, None] + trial, len(values)) - 1, columns]
        count = np.where((trial <= sizes) & (last < limits), trial, count)
    return count
