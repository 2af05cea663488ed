"""Each row's measurement errors: a covariance, packed as kernels/deconvolution.py wants it.

A table of errors is (n, d) if it has only variances, and else has each lower triangle row by row.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats

LARGEST = 1e4  # standardised variances. A value with such an error says nothing anyway.


def entries(width: int, d: int) -> tuple[Array, Array]:
    """The two columns of the rows that each column of the errors is of."""
    return (np.arange(d), np.arange(d)) if width == d else np.tril_indices(d)


def error_variances(errors: Floats, d: int) -> Floats:
    i, j = entries(errors.shape[1], d)
    return errors[:, i == j]


def rescaled(errors: Floats, factors: Floats) -> Floats:
    """Of the columns times `factors`, which are (d,) or (n, d)."""
    i, j = entries(errors.shape[1], factors.shape[-1])
    return errors * factors[..., i] * factors[..., j]


def transformed(errors: Floats, log_slopes: Floats) -> Floats:
    """Through an increasing transform of each column, to first order. A missing value has none."""
    return rescaled(
        errors, np.where(np.isfinite(log_slopes), np.exp(np.minimum(log_slopes, 150)), 0)
    )


def of_columns(errors: Floats, chosen: Array) -> Floats:
    """`chosen` is true for the columns that stay."""
    i, j = entries(errors.shape[1], len(chosen))
    return errors[:, chosen[i] & chosen[j]]


def standardized(errors: Floats, scale: Floats) -> Floats:
    """Capped, with the correlations kept, so that no wild one overflows the kernels' float32."""
    deviation = np.sqrt(error_variances(errors, len(scale))) / scale
    return rescaled(errors, 1 / scale / np.maximum(deviation / np.sqrt(LARGEST), 1))
