"""Small dense matrices, in place. At these sizes LAPACK's call overhead exceeds the arithmetic.

A symmetric matrix is stored in its lower triangle alone. A `root` R is the lower triangular matrix
with Rᵀ R equal to a precision, so that ‖R (y - μ)‖² is a squared Mahalanobis distance. A Gaussian's
matrix of shape (1, d) stands for a diagonal one.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.jit import helper, inlined

_SMALLEST_PIVOT = 1e-14  # relative to its diagonal entry; anything less is rounding error


@inlined
def triangle(i: int) -> int:
    """Where row i starts in a lower triangle packed row by row."""
    return (i * (i + 1)) >> 1


@inlined
def is_diagonal(matrix: Array) -> bool:
    return matrix.shape[-2] < matrix.shape[-1]


@helper
def cholesky(a: Floats) -> None:
    """Overwrite a with L, where L Lᵀ = a. A singular matrix is nudged, never an error."""
    for j in range(len(a)):  # by columns, in which no entry but the first waits for another
        for row in range(j, len(a)):
            i = np.uint64(row)
            rest = a[i, j]
            for k in range(j):
                rest -= a[i, k] * a[j, k]
            if j < row:
                a[i, j] = rest / a[j, j]
            else:
                a[j, j] = math.sqrt(max(rest, _SMALLEST_PIVOT * abs(a[j, j]), 1e-300))


@helper
def solve_lower(lower: Floats, x: Floats) -> None:
    """x ← L⁻¹ x."""
    for i in range(len(x)):
        rest = x[i]
        for k in range(i):
            rest -= lower[i, k] * x[k]
        x[i] = rest / lower[i, i]


@helper
def solve_transposed(lower: Floats, x: Floats) -> None:
    """x ← L⁻ᵀ x."""
    for i in range(len(x) - 1, -1, -1):
        value = x[i] / lower[i, i]
        x[i] = value
        for k in range(i):
            x[k] -= lower[i, k] * value


@helper
def divide_lower(a: Floats, lower: Floats) -> None:
    """a ← a L⁻¹, for a lower triangular a."""
    for column in range(len(a) - 1, -1, -1):
        j = np.uint64(column)
        for row in range(column, len(a)):
            i = np.uint64(row)
            value = a[i, j] = a[i, j] / lower[j, j]
            for k in range(column):
                a[i, k] -= lower[j, k] * value


@helper
def invert_lower(lower: Floats, out: Floats) -> None:
    """out ← L⁻¹: the root of the precision of the covariance L Lᵀ."""
    for i in range(len(lower)):
        for j in range(len(lower)):
            out[i, j] = 1.0 if i == j else 0.0
    divide_lower(out, lower)


@helper
def covariance_of(root: Floats, factor: Floats, out: Floats) -> None:
    """out ← (Rᵀ R)⁻¹. `factor` is room for R⁻¹."""
    if is_diagonal(root):
        for j in range(root.shape[1]):
            out[0, j] = 1.0 / (root[0, j] * root[0, j])
        return
    invert_lower(root, factor)
    for i in range(len(root)):
        for j in range(i + 1):
            total = 0.0
            for k in range(j + 1):
                total += factor[i, k] * factor[j, k]
            out[i, j] = total


@helper
def gram(root: Floats, out: Floats) -> None:
    """out ← Rᵀ R."""
    for i in range(len(root)):
        for j in range(i + 1):
            out[i, j] = 0.0
        for k in range(i, len(root)):
            factor = root[k, i]
            for j in range(i + 1):
                out[i, j] += factor * root[k, j]


@helper
def log_diagonal(lower: Floats) -> float:
    """log |L|."""
    total = 0.0
    for i in range(lower.shape[1]):
        total += math.log(lower[0 if is_diagonal(lower) else i, i])
    return total


@helper
def squared_distance(root: Floats, mean: Floats, y: Floats) -> float:
    """‖R (y - μ)‖²."""
    total = 0.0
    for i in range(len(mean)):
        z = 0.0
        if is_diagonal(root):
            z = root[0, i] * (y[i] - mean[i])
        else:
            for j in range(i + 1):
                z += root[i, j] * (y[j] - mean[j])
        total += z * z
    return total
