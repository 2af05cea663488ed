"""Reading packed moments (see `kernels.accumulation`). Leading axes are kept throughout."""

import math
from functools import cache

import numpy as np

from dibc_mpi.arrays import Floats, Integers


def packed_size(d: int) -> int:
    return (d + 1) * (d + 2) // 2


def dimension(moments: Floats) -> int:
    return (math.isqrt(8 * moments.shape[-1] + 1) - 3) // 2


@cache
def own_columns(d: int) -> Integers:
    """The places of the count, and of each column's sum and square."""
    i, j = np.tril_indices(d + 1)
    return np.flatnonzero((j == 0) | (j == i))


@cache
def _places(d: int) -> tuple[Integers, Integers]:
    """Those of the columns' sums, and of their products as a whole matrix."""
    rows = np.arange(1, d + 1)
    larger, smaller = np.maximum.outer(rows, rows), np.minimum.outer(rows, rows)
    return rows * (rows + 1) // 2, larger * (larger + 1) // 2 + smaller


def moments_of(table: Floats) -> Floats:
    """The moments of all rows of an (n, d) table."""
    augmented = np.column_stack([np.ones(len(table)), table])
    # Not BLAS: its order of summation may vary with threads and alignment.
    return np.einsum("ni,nj->ij", augmented, augmented)[np.tril_indices(augmented.shape[1])]


def means(moments: Floats) -> Floats:
    """The mean of each set; 0 for an empty one."""
    sums = moments.take(_places(dimension(moments))[0], axis=-1)
    return sums / np.maximum(moments[..., :1], 1e-300)


def covariances(moments: Floats) -> Floats:
    """Σ (y - ȳ)(y - ȳ)ᵀ / n for each set; 0 for an empty one."""
    products = moments.take(_places(dimension(moments))[1], axis=-1)
    mean = means(moments)
    count = np.maximum(moments[..., :1, None], 1e-300)
    return products / count - mean[..., :, None] * mean[..., None, :]


def variances(moments: Floats) -> Floats:
    """The diagonal of `covariances`."""
    rows = np.arange(1, dimension(moments) + 1)
    squares = moments[..., rows * (rows + 3) // 2] / np.maximum(moments[..., :1], 1e-300)
    return squares - means(moments) ** 2


def moments_from(count: Floats, mean: Floats, covariance: Floats) -> Floats:
    """The reverse of `means` and `covariances`."""
    augmented = np.column_stack([np.ones(len(count)), mean])
    products = augmented[:, :, None] * augmented[:, None]
    products[:, 1:, 1:] += covariance
    i, j = np.tril_indices(augmented.shape[1])
    return count[:, None] * products[:, i, j]


def blurred(moments: Floats, variance: Floats) -> Floats:
    """As if every row had independent noise of that variance in each column."""
    rows, moments = np.arange(1, dimension(moments) + 1), moments.copy()
    moments[..., rows * (rows + 3) // 2] += moments[..., :1] * variance
    return moments


def uncorrelated_moments(sums: Floats) -> Floats:
    """From each set's count, its columns' sums and their sums of squares, with no correlations."""
    d = sums.shape[1] // 2
    i, j = np.tril_indices(d + 1)
    moments = sums[:, i] * sums[:, j] / np.maximum(sums[:, :1], 1e-300)
    moments[:, (i == j) & (i > 0)] = sums[:, 1 + d :]
    return moments
