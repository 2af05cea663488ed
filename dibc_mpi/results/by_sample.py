"""Each sample's counts and medians, from rows that stay where they are.

`sample` and `labels` have an entry for each of a rank's rows, and may be datasets of a file.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.parallel.team import Team
from dibc_mpi.results.medians import group_medians, total
from dibc_mpi.results.samples import Samples
from dibc_mpi.tables.ranges import blocks

Read = Callable[[int, int], Floats]  # a run of rows: the fitted columns, transformed

_VALUES_A_PASS = 1 << 23
_SAME_ROWS = 0.01  # so few rows more or less leave a median between the 49th and 51st percentiles


def count_rows(team: Team, sample: Any, labels: Any, shape: tuple[int, int]) -> Integers:
    """Collective. (samples, clusters) on every rank."""
    counts = np.zeros(shape[0] * shape[1], np.int64)
    for start, stop in blocks(0, len(labels), 8):
        cell = _cells(sample[start:stop], labels[start:stop], shape[1])
        counts += np.bincount(cell[cell >= 0], minlength=len(counts))
    return total(team, counts).reshape(shape)


def sample_medians(
    team: Team, sample: Array, labels: Array, values: Floats, shape: tuple[int, int]
) -> Floats:
    """Collective. (samples, clusters, columns) on the master. `values` is overwritten."""
    cell = _cells(sample, labels, shape[1])
    return group_medians(team, cell, values, shape[0] * shape[1]).reshape(*shape, values.shape[1])


def medians_in_passes(sample: Any, labels: Any, read: Read, counts: Integers, width: int) -> Floats:
    """The same for one process that cannot hold all the rows: a few samples at a time."""
    medians, sizes = np.full((*counts.shape, width), np.nan), counts.sum(axis=1)
    runs = [(a, b, sample[a:b].min(), sample[a:b].max()) for a, b in blocks(0, len(labels), width)]
    for batch, columns in _passes(sizes, width):
        values = np.empty((sizes[batch].sum(), columns.stop - columns.start))
        cells, filled = np.empty(len(values), np.int64), 0
        for start, stop, lowest, highest in runs:
            if lowest < batch.stop and highest >= batch.start:
                place = sample[start:stop].astype(np.int64) - batch.start
                cell = _cells(place, labels[start:stop], counts.shape[1])
                wanted = (cell >= 0) & (cell < counts[batch].size)
                into = slice(filled, filled + int(wanted.sum()))
                cells[into], values[into] = cell[wanted], read(start, stop)[wanted, columns]
                filled = into.stop
        found = group_medians(Team(), cells, values, counts[batch].size)
        medians[batch, :, columns] = found.reshape(*counts[batch].shape, -1)
    return medians


def carried_over(
    team: Team, sample: Any, before: Any, after: Any, old: Samples, counts: Integers
) -> Samples:
    """Collective. With no rows to read: what is known where a cluster has kept its rows."""
    origin = count_rows(team, after, before, (counts.shape[1], old.counts.shape[1])).argmax(axis=1)
    staying = np.zeros_like(counts)
    for start, stop in blocks(0, len(after), 8):
        labels = after[start:stop]
        stayers = np.where(origin[labels] == before[start:stop], labels, -1)
        staying += count_rows(Team(), sample[start:stop], stayers, counts.shape)
    moved = counts + old.counts[:, origin] - 2 * total(team, staying)
    is_same, medians = moved <= _SAME_ROWS * counts, old.medians
    if medians is not None:
        medians = np.where(is_same[..., None], medians[:, origin], np.nan)
    positives = old.positives and old.positives.carried(origin, is_same)
    return replace(old, counts=counts, medians=medians, positives=positives)


def _cells(sample: Array, labels: Array, clusters: int) -> Integers:
    """Each row's place in a flat table of samples by clusters, or -1."""
    return np.where((sample >= 0) & (labels >= 0), sample.astype(np.int64) * clusters + labels, -1)


def _passes(sizes: Integers, width: int) -> Iterator[tuple[slice, slice]]:
    """Samples and columns that fit in memory together. A large sample takes several passes."""
    first = 0
    while first < len(sizes):
        count = max(1, int((np.cumsum(sizes[first:]) * width <= _VALUES_A_PASS).sum()))
        batch = slice(first, first + count)
        step = max(1, _VALUES_A_PASS // max(1, int(sizes[batch].sum())))
        for column in range(0, width, step):
            yield batch, slice(column, min(column + step, width))
        first += count
