"""The parameter steps of Appendix A. They see the rows only through each Gaussian's moments.

Clusters may differ in their number of Gaussians, so that Algorithm 3 runs on the same code.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.kernels.accumulation import column_sum, product_sum
from dibc_mpi.kernels.jit import helper, kernel
from dibc_mpi.kernels.linalg import gram
from dibc_mpi.kernels.variates import (
    generalized_inverse_gaussian,
    log_dirichlet,
    normal_from_precision,
    wishart_root,
)

_STRETCH_CHANCE = 0.25  # λ is the costliest to draw, and of a micro-cluster it says next to nothing
_IDLE_WEIGHT = -40.0  # a log weight at which a cluster would win none of 10^17 rows


class Prior(NamedTuple):
    """The fixed hyperparameters φ₀, in the paper's symbols."""

    e0: float
    d0: float
    c0: float
    g0: float
    nu: float
    G0: Floats  # (d,), the diagonal
    B0: Floats  # (d,), the diagonal
    m0: Floats  # (d,)
    M0_inverse: Floats  # (d, d)
    variance_floor: float  # each row's own variance: keeps tied or collinear rows from collapsing
    row_weight: float = 1.0  # under 1 where rows are repeated, so that each counts once in all
    rate_is_fixed: bool = False  # whether C_0k keeps the value that it starts with
    diagonal: bool = False  # whether Σ_kl, M0 and a fixed C_0k are all diagonal


class State(NamedTuple):
    """The parameters of K clusters with G Gaussians in all."""

    first: Integers  # (K + 1,): cluster k owns Gaussians first[k] to first[k + 1]
    log_weight: Floats  # (G,): log η_k ω_kl
    mean: Floats  # (G, d): μ_kl
    root: Floats  # (G, d, d): of Σ_kl⁻¹; (G, 1, d) under a diagonal prior
    centre: Floats  # (K, d): b_0k
    stretch: Floats  # (K, d): λ_kj
    rate: Floats  # (K, d, d): C_0k, lower triangle; likewise


class Scratch(NamedTuple):
    log_eta: Floats
    matrix: Floats
    precision: Floats
    precision_sum: Floats


@helper
def draw_weights(
    rng: Generator, prior: Prior, state: State, moments: Floats, log_eta: Floats
) -> None:
    """A.1 and B.2(a): η ~ Dir(e0 + n_k) and ω_k ~ Dir(d0 + n_kl)."""
    for k in range(len(log_eta)):
        log_eta[k] = prior.e0
        for g in range(state.first[k], state.first[k + 1]):
            log_eta[k] += moments[g, 0]
            state.log_weight[g] = prior.d0 + moments[g, 0]
    log_dirichlet(rng, log_eta)
    for k in range(len(log_eta)):
        log_dirichlet(rng, state.log_weight[state.first[k] : state.first[k + 1]])
        for g in range(state.first[k], state.first[k + 1]):
            state.log_weight[g] += log_eta[k]


@helper
def draw_precision(
    rng: Generator, prior: Prior, state: State, k: int, g: int, moments: Floats, rate: Floats
) -> None:
    """B.2(b): Σ⁻¹ ~ W(c0 + n, C_0k + Σ (y - μ)(y - μ)ᵀ)."""
    n, mean = moments[0], state.mean[g]
    for i in range(len(mean)):
        residual = column_sum(moments, i) - n * mean[i]
        for j in range(i + 1):
            scatter = (
                product_sum(moments, i, j) - mean[i] * column_sum(moments, j) - residual * mean[j]
            )
            rate[i, j] = state.rate[k, i, j] + scatter
        rate[i, i] += n * prior.variance_floor
    wishart_root(rng, prior.c0 + n, rate, state.root[g])


@helper
def draw_mean(
    rng: Generator, prior: Prior, state: State, k: int, g: int, moments: Floats, work: Scratch
) -> None:
    """B.2(c): μ ~ N(B (B̃⁻¹ b_0k + Σ⁻¹ Σ y), B), with B⁻¹ = B̃⁻¹ + n Σ⁻¹ and B̃ = Λ_k B0."""
    mean = state.mean[g]
    for i in range(len(mean)):
        pull = 1.0 / (state.stretch[k, i] * prior.B0[i])
        mean[i] = pull * state.centre[k, i] + work.precision[i, i] * column_sum(moments, i)
        work.matrix[i, i] = pull + moments[0] * work.precision[i, i]
        for j in range(i):
            mean[i] += work.precision[i, j] * column_sum(moments, j)
            mean[j] += work.precision[i, j] * column_sum(moments, i)
            work.matrix[i, j] = moments[0] * work.precision[i, j]
    normal_from_precision(rng, work.matrix, mean)


@helper
def draw_stretch(rng: Generator, prior: Prior, state: State, k: int) -> None:
    """C.1: λ_kj ~ GIG(ν - L/2, 2ν, Σ_l (μ_klj - b_0kj)² / B0_jj)."""
    first, stop = state.first[k], state.first[k + 1]
    for j in range(len(prior.B0)):
        spread = 0.0
        for g in range(first, stop):
            spread += (state.mean[g, j] - state.centre[k, j]) ** 2
        state.stretch[k, j] = generalized_inverse_gaussian(
            rng, prior.nu - 0.5 * (stop - first), 2.0 * prior.nu, spread / prior.B0[j]
        )


@helper
def draw_rate(rng: Generator, prior: Prior, state: State, k: int, work: Scratch) -> None:
    """C.2: C_0k ~ W(g0 + L c0, G0 + Σ_l Σ_kl⁻¹)."""
    for i in range(len(prior.G0)):
        work.precision_sum[i, i] += prior.G0[i]
    degrees = prior.g0 + (state.first[k + 1] - state.first[k]) * prior.c0
    wishart_root(rng, degrees, work.precision_sum, work.matrix)
    gram(work.matrix, state.rate[k])


@helper
def draw_centre(rng: Generator, prior: Prior, state: State, k: int, precision: Floats) -> None:
    """C.3: b_0k ~ N(M̃ (M0⁻¹ m0 + B̃⁻¹ Σ_l μ_kl), M̃), with M̃⁻¹ = M0⁻¹ + L B̃⁻¹."""
    centre = state.centre[k]
    for i in range(len(centre)):
        centre[i] = 0.0
        for j in range(len(centre)):
            precision[i, j] = prior.M0_inverse[i, j]
            centre[i] += prior.M0_inverse[i, j] * prior.m0[j]
        pull = 1.0 / (state.stretch[k, i] * prior.B0[i])
        for g in range(state.first[k], state.first[k + 1]):
            precision[i, i] += pull
            centre[i] += pull * state.mean[g, i]
    normal_from_precision(rng, precision, centre)


@helper
def draw_diagonal_gaussian(
    rng: Generator, prior: Prior, state: State, k: int, g: int, moments: Floats
) -> None:
    """B.2(b) and B.2(c), a column at a time. Each variance has the Wishart prior's marginal:

    1 / σ_j² ~ Gamma((c0 - d + 1 + n) / 2, (C_0k,jj + Σ (y_j - μ_j)²) / 2).
    """
    n, mean = moments[0], state.mean[g]
    shape = 0.5 * (prior.c0 - len(mean) + 1.0 + n)
    for j in range(len(mean)):
        total = column_sum(moments, j)
        scatter = product_sum(moments, j, j) - mean[j] * (2.0 * total - n * mean[j])
        rate = 0.5 * (state.rate[k, 0, j] + max(scatter, 0.0) + n * prior.variance_floor)
        precision = rng.standard_gamma(shape) / rate
        state.root[g, 0, j] = math.sqrt(precision)
        pull = 1.0 / (state.stretch[k, j] * prior.B0[j])
        mean[j] = _normal(rng, pull + n * precision, pull * state.centre[k, j] + precision * total)


@helper
def draw_diagonal_centre(rng: Generator, prior: Prior, state: State, k: int) -> None:
    """C.3, a column at a time."""
    for j in range(len(prior.B0)):
        precision, pull = prior.M0_inverse[j, j], 1.0 / (state.stretch[k, j] * prior.B0[j])
        weighted = precision * prior.m0[j]
        for g in range(state.first[k], state.first[k + 1]):
            precision += pull
            weighted += pull * state.mean[g, j]
        state.centre[k, j] = _normal(rng, precision, weighted)


@helper
def _normal(rng: Generator, precision: float, weighted_mean: float) -> float:
    return weighted_mean / precision + rng.standard_normal() / math.sqrt(precision)


@helper
def _draw_each_once(
    work: Scratch, rng: Generator, prior: Prior, state: State, moments: Floats
) -> None:
    """Every parameter once, given the allocation's moments.

    If C_0k is fixed, λ is drawn only now and then, and an idle cluster gets only its weight. A scan
    that goes by chance, or by a parameter that the step does not change, keeps the posterior.
    """
    d, with_stretch = len(prior.B0), not prior.rate_is_fixed or rng.random() < _STRETCH_CHANCE
    draw_weights(rng, prior, state, moments, work.log_eta)
    for k in range(len(state.centre)):
        has_been_drawn = state.root[state.first[k], 0, 0] > 0.0
        if prior.rate_is_fixed and has_been_drawn and work.log_eta[k] < _IDLE_WEIGHT:
            continue
        if prior.diagonal:
            for g in range(state.first[k], state.first[k + 1]):
                draw_diagonal_gaussian(rng, prior, state, k, g, moments[g])
            if with_stretch:
                draw_stretch(rng, prior, state, k)
            draw_diagonal_centre(rng, prior, state, k)
            continue
        for i in range(d):
            for j in range(i + 1):
                work.precision_sum[i, j] = 0.0
        for g in range(state.first[k], state.first[k + 1]):
            draw_precision(rng, prior, state, k, g, moments[g], work.matrix)
            gram(state.root[g], work.precision)
            draw_mean(rng, prior, state, k, g, moments[g], work)
            for i in range(d):
                for j in range(i + 1):
                    work.precision_sum[i, j] += work.precision[i, j]
        if with_stretch:
            draw_stretch(rng, prior, state, k)
        if not prior.rate_is_fixed:
            draw_rate(rng, prior, state, k, work)
        draw_centre(rng, prior, state, k, work.matrix)


@kernel
def draw_parameters(
    rng: Generator, prior: Prior, state: State, moments: Floats, iterations: int
) -> None:
    """Advance the parameters with the allocation held fixed, as Algorithm 3 does."""
    clusters, d = state.centre.shape
    work = Scratch(np.empty(clusters), np.empty((d, d)), np.empty((d, d)), np.empty((d, d)))
    for _ in range(iterations):
        _draw_each_once(work, rng, prior, state, moments)
