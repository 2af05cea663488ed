"""Quantiles of a tall table's columns."""

from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats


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
