"""The random variates that NumPy's generator lacks, in the conventions of docs/method.md."""

import math

from numpy.random import Generator

from dibc_mpi.arrays import Floats
from dibc_mpi.kernels.jit import helper
from dibc_mpi.kernels.linalg import cholesky, divide_lower, solve_lower, solve_transposed


@helper
def log_dirichlet(rng: Generator, values: Floats) -> None:
    """Replace concentrations by the logarithms of a Dirichlet draw.

    Gamma(a) underflows for small a, so it is drawn as Gamma(a + 1) U^(1/a), in logs.
    """
    largest = -math.inf
    for i in range(len(values)):
        shape = values[i]
        values[i] = math.log(rng.standard_gamma(shape + 1.0 if shape < 1.0 else shape))
        if shape < 1.0:
            values[i] += math.log(1.0 - rng.random()) / shape
        largest = max(largest, values[i])
    total = 0.0
    for i in range(len(values)):
        total += math.exp(values[i] - largest)
    log_total = largest + math.log(total)
    for i in range(len(values)):
        values[i] -= log_total


@helper
def wishart_root(rng: Generator, degrees: float, rate: Floats, root: Floats) -> None:
    """root ← R with Rᵀ R ~ W(degrees, rate), whose mean is degrees · rate⁻¹. Destroys `rate`.

    With rate = L Lᵀ, R = B L⁻¹, where B is Bartlett's factor with its degrees in reverse order.
    """
    d = len(rate)
    cholesky(rate)
    for i in range(d):
        for j in range(i):
            root[i, j] = rng.standard_normal()
        root[i, i] = math.sqrt(2.0 * rng.standard_gamma(0.5 * (degrees - (d - 1 - i))))
    divide_lower(root, rate)


@helper
def normal_from_precision(rng: Generator, precision: Floats, x: Floats) -> None:
    """Replace x by a draw from N(precision⁻¹ x, precision⁻¹). Destroys `precision`."""
    cholesky(precision)
    solve_lower(precision, x)
    for i in range(len(x)):
        x[i] += rng.standard_normal()
    solve_transposed(precision, x)


@helper
def _fall(rising: float, falling: float, u: float) -> float:
    """How far the GIG's log density of u = log(x / mode) lies below its peak."""
    e = math.exp(u)
    return rising * (e - 1.0 - u) + falling * (1.0 / e - 1.0 + u)


@helper
def _tangent(rising: float, falling: float) -> tuple[float, float]:
    """A tangent of `_fall` at some u > 0 near where it is 1: its zero, and 1 / its slope."""
    u = min(1.0, math.sqrt(2.0 / (rising + falling)))
    fall = _fall(rising, falling, u)
    while fall < 0.4:
        u *= 1.5
        fall = _fall(rising, falling, u)
    e = math.exp(u)
    reach = 1.0 / (rising * (e - 1.0) + falling * (1.0 - 1.0 / e))
    return u - fall * reach, reach


@helper
def generalized_inverse_gaussian(rng: Generator, p: float, a: float, b: float) -> float:
    """A draw from the density proportional to x^(p-1) exp(-(a x + b / x) / 2).

    log x has a log-concave density for all p, a and b, so a flat top with a tangent on each side
    lies above it, and rejection from that hat accepts most proposals.
    """
    b = max(b, 1e-100)
    radius = math.sqrt(p * p + a * b)
    mode = (p + radius) / a if p >= 0.0 else b / (radius - p)
    rising, falling = 0.5 * a * mode, 0.5 * b / mode
    right, right_reach = _tangent(rising, falling)
    left, left_reach = _tangent(falling, rising)
    while True:
        position = rng.random() * (left + right + left_reach + right_reach)
        u, hat = position - left, 0.0
        if u > right:
            hat = rng.standard_exponential()
            u = right + hat * right_reach if u < right + right_reach else -left - hat * left_reach
        if rng.standard_exponential() >= _fall(rising, falling, u) - hat:
            return mode * math.exp(u)
