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


def mixed(errors: Floats, mixing: Floats) -> Floats:
    """Of the rows times that matrix."""
    (i, j), (k, m) = entries(errors.shape[1], len(mixing)), np.tril_indices(len(mixing))
    weights = mixing[i][:, k] * mixing[j][:, m]
    weights += (i != j)[:, None] * mixing[j][:, k] * mixing[i][:, m]
    return np.einsum("np,pq->nq", errors, weights)


def transformed(errors: Floats, log_slopes: Floats) -> Floats:
    """Through an increasing transform of each column, to first order. A missing value has none."""
    return rescaled(
        errors, np.where(np.isfinite(log_slopes), np.exp(np.minimum(log_slopes, 150)), 0)
    )


def with_equal_errors(
    rng: np.random.Generator, measured: Floats, errors: Floats, true: Floats, variance: Floats
) -> Floats:
    """The rows as if all had been measured with errors of that variance in each column.

    A better row gets further noise. A worse one is moved towards a draw of its `true` value.
    """
    own = error_variances(errors, measured.shape[1])
    kept = np.sqrt(np.divide(variance, own, out=np.ones(own.shape), where=own > variance))
    noise = np.sqrt(np.maximum(variance - own, 0)) * rng.standard_normal(own.shape)
    return true + kept * (measured - true) + noise


def of_columns(errors: Floats, chosen: Array) -> Floats:
    """`chosen` is true for the columns that stay."""
    i, j = entries(errors.shape[1], len(chosen))
    return errors[:, chosen[i] & chosen[j]]


def standardized(errors: Floats, scale: Floats) -> Floats:
    """Capped, with the correlations kept, so that no wild one overflows the kernels' float32."""
    deviation = np.sqrt(error_variances(errors, len(scale))) / scale
    return rescaled(errors, 1 / scale / np.maximum(deviation / np.sqrt(LARGEST), 1))
