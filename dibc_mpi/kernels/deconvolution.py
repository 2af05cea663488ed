"""Measurement errors, as in extreme deconvolution (Bovy, Hogg and Roweis 2011).

A row is y = x + e, where x ~ N(μ, Σ) is its true value and e ~ N(0, S) has the row's own known
covariance. So y ~ N(μ, Σ + S). Errors are laid out in blocks like the rows: S's lower triangle row
by row, or only its diagonal if no row has correlations. `scorer` is a `mixture.Scorer`.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Floats, Integers, Singles
from dibc_mpi.kernels.jit import helper, inlined
from dibc_mpi.kernels.linalg import (
    cholesky,
    is_diagonal,
    log_diagonal,
    solve_lower,
    solve_transposed,
    triangle,
)
from dibc_mpi.kernels.simd.lanes import Lanes, fill, largest, load, log1p, maximum, store

_MOST_RATIO = 1e18  # of two pivots; the product of two such still fits a float32
_ROUNDING = 1e-5  # of S's diagonal: in float32 a singular S can have negative eigenvalues


@inlined
def _entry(matrix: Floats, i: int, j: int) -> float:
    """Of a Gaussian's matrix, for j ≤ i."""
    if is_diagonal(matrix):
        return matrix[0, i] if i == j else 0.0
    return matrix[i, j]


@inlined
def _place(errors: Singles, d: int, i: int, j: int) -> int:
    """Of S_ij in a block of errors, for j ≤ i; or -1 if it is 0."""
    if len(errors) == d:
        return i if i == j else -1
    return triangle(i) + j


@helper
def error_reach(errors: Singles, d: int, j: int) -> float:
    """Entry j of a diagonal matrix that is above every row's S."""
    return largest(load(errors, _place(errors, d, j, j))) * (1 if len(errors) == d else d)


@helper
def score_block_with_errors(
    block: Singles, errors: Singles, scorer: Any, chosen: Integers, best: Lanes
) -> Lanes:
    """As `score_block`. Each lane factors its own Σ + S = L D Lᵀ, with a unit lower triangle L."""
    d, work = len(block), scorer.lanes
    scaled, inverses, solved = (
        triangle(d),
        triangle(d) + d,
        triangle(d) + 2 * d,
    )  # L D, 1 / D, L⁻¹ r
    coupled = len(errors) > d or not is_diagonal(scorer.root)
    for g in chosen:
        covariance, root = scorer.covariance[g], scorer.root[g]
        distance, growth = fill(0.0), fill(1.0)  # the growth is |Σ + S| / |Σ|, two pivots at a time
        for i in range(d):
            residual = load(block, i) - scorer.mean[g, i]
            pivot = load(errors, _place(errors, d, i, i)) + _entry(covariance, i, i)
            for j in range(i if coupled else 0):
                entry = fill(_entry(covariance, i, j))
                if len(errors) > d:
                    entry += load(errors, triangle(i) + j)
                for k in range(j):
                    entry -= load(work, scaled + k) * load(work, triangle(j) + k)
                factor = entry * load(work, inverses + j)
                store(work, scaled + j, entry)
                store(work, triangle(i) + j, factor)
                pivot -= entry * factor
                residual -= factor * load(work, solved + j)
            own = _entry(root, i, i) ** 2  # 1 / the pivot of Σ alone, which is never the larger
            ratio = 0.0 - maximum(0.0 - maximum(pivot * own, 1.0), -_MOST_RATIO)
            inverse = own / ratio
            store(work, inverses + i, inverse)
            store(work, solved + i, residual)
            distance += residual * residual * inverse
            growth *= ratio
            if i & 1 or i == d - 1:
                distance, growth = distance + log1p(growth - 1.0), fill(1.0)
        score = scorer.terms[g, 0] - distance * (0.5 / math.log(2.0))
        store(scorer.scores, g, score)
        best = maximum(score, best)
    return best


@helper
def _factor(errors: Singles, lane: int, covariance: Floats, weight: float, out: Floats) -> None:
    """out ← the Cholesky factor of weight · Σ + S."""
    for i in range(len(out)):
        for j in range(i + 1):
            at = _place(errors, len(out), i, j)
            out[i, j] = weight * _entry(covariance, i, j) + (errors[at, lane] if at >= 0 else 0.0)
        out[i, i] += _ROUNDING * errors[_place(errors, len(out), i, i), lane]
    cholesky(out)


@helper
def log_density_with_errors(row: Floats, errors: Singles, lane: int, scorer: Any, g: int) -> float:
    """log N(y | μ, Σ + S), less log N(μ | μ, Σ)."""
    d = len(row)
    factor, residual = scorer.matrix[:d], scorer.matrix[d]
    _factor(errors, lane, scorer.covariance[g], 1.0, factor)
    for j in range(d):
        residual[j] = row[j] - scorer.mean[g, j]
    solve_lower(factor, residual)
    total = log_diagonal(factor) + log_diagonal(scorer.root[g])
    for j in range(d):
        total += 0.5 * residual[j] ** 2
    return -total


@helper
def draw_true_value(
    rng: Generator, block: Singles, errors: Singles, lane: int, scorer: Any, g: int, out: Singles
) -> None:
    """x given y and its Gaussian: x₀ + Σ (Σ + S)⁻¹ (y - x₀ - e₀), with x₀ and e₀ drawn afresh."""
    d, covariance, root = len(block), scorer.covariance[g], scorer.root[g]
    if len(errors) == d and is_diagonal(root):
        for j in range(d):
            trust = covariance[0, j] / (covariance[0, j] + errors[j, lane])
            noise = math.sqrt(trust * errors[j, lane]) * rng.standard_normal()
            out[j, lane] = trust * block[j, lane] + (1.0 - trust) * scorer.mean[g, j] + noise
        return
    factor, drawn, gap = scorer.matrix[:d], scorer.matrix[d], scorer.matrix[d + 1]
    for j in range(d):
        drawn[j] = rng.standard_normal() / (root[0, j] if is_diagonal(root) else 1.0)
    if not is_diagonal(root):
        solve_lower(root, drawn)
    for j in range(d):
        drawn[j] += scorer.mean[g, j]
        gap[j] = block[j, lane] - drawn[j]
    # Columns with no error make S singular. A trace of Σ keeps its factor finite.
    _factor(errors, lane, covariance, 1e-12, factor)
    for j in range(d):
        noise = rng.standard_normal()
        for i in range(j, d):
            gap[i] -= factor[i, j] * noise
    _factor(errors, lane, covariance, 1.0, factor)
    solve_lower(factor, gap)
    solve_transposed(factor, gap)
    for i in range(d):
        value = drawn[i]
        for j in range(d):
            value += _entry(covariance, max(i, j), min(i, j)) * gap[j]
        out[i, lane] = np.float32(value)
