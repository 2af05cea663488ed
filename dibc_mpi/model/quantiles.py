"""Quantiles of a tall table's columns."""

from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats

_RUN = 16  # rows, of which only the least and the greatest are looked at first


def column_quantiles(table: Floats, levels: Sequence[float]) -> Floats:
    """As `np.quantile(table, levels, axis=0)`, whose selection is far slower than NumPy's sort."""
    ordered = np.array(table.T, order="C")
    ordered.sort()
    fractions, places = np.modf((len(table) - 1) * np.asarray(levels))
    return np.array(
        [
            np.quantile(ordered[:, place : place + 2], fraction, axis=1)
            for place, fraction in zip(places.astype(int), fractions, strict=True)
        ]
    )


def column_ends(table: Floats, share: float) -> Floats:
    """(2, d): the quantiles at a small `share`, and at 1 - `share`, without sorting every row."""
    fraction, place = np.modf((len(table) - 1) * share)
    count = int(place) + 2
    if len(table) < 4 * count * _RUN:
        return column_quantiles(table, [share, 1 - share])
    low, high = (_least(each, count)[-2:] for each in (table, -table))
    return np.array([np.quantile(low, fraction, axis=0), -np.quantile(high, fraction, axis=0)])


def _least(table: Floats, count: int) -> Floats:
    """Each column's, in order. They lie in as many runs at most: those with the least minima."""
    whole = len(table) // _RUN * _RUN
    runs = table[:whole].reshape(_RUN, -1, table.shape[1])
    lowest = np.argpartition(runs.min(axis=0), count, axis=0)[:count]
    some = runs[:, lowest, np.arange(table.shape[1])].reshape(-1, table.shape[1])
    return np.sort(np.vstack([some, table[whole:]]), axis=0)[:count]
