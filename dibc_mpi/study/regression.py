"""Weighted linear models with moderated t tests, for many features of the same samples.

For feature k and sample i, y_ik = x_i'β_k + e_ik with Var e_ik = σ_k² (1 + m / n_ik). The first
term is the variation between samples, and the second that of counting n_ik rows. m is the number
of rows at which they are equal. The σ_k² have a scaled inverse χ² prior that is fitted to all the
features, as in limma (Smyth 2004), and m is chosen on a grid by the restricted likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats

from dibc_mpi.arrays import Array, Floats

LEVEL = 0.95
_EQUAL_AT = np.geomspace(0.25, 4096, 15)  # the grid of m
_ROUNDING = 1e-9


class Tests(NamedTuple):
    """Each is (features, effects), and NaN where an effect cannot be tested."""

    effect: Floats
    low: Floats
    high: Floats
    p: Floats


class Fit(NamedTuple):
    """Of one feature. The arrays have an entry for each set of weights."""

    effect: Floats  # (sets, effects)
    unscaled: Floats  # their variances, over σ²
    variance: Floats  # the residual estimate of σ²
    log_determinant: Floats  # the part of -2 log likelihood that depends on the weights alone
    df: int


class Prior(NamedTuple):
    variance: float
    df: float


class Basis(NamedTuple):
    """An orthonormal one, of a design's columns."""

    vectors: Floats
    contrast: Floats  # from its coefficients to the effects
    is_testable: Array  # whether each effect is

    @classmethod
    def of(cls, design: Floats, effects: int) -> "Basis":
        basis, singular, back = np.linalg.svd(design, full_matrices=False)
        kept = singular > _ROUNDING * singular[0]
        basis, contrast = basis[:, kept], back[kept, -effects:] / singular[kept, None]
        is_estimable = np.abs((back[kept, -effects:] ** 2).sum(axis=0) - 1) < np.sqrt(_ROUNDING)
        # An effect that rests on one sample has no replicate.
        influence = np.abs(basis @ contrast) > _ROUNDING * np.abs(basis @ contrast).max(axis=0)
        alone = (basis**2).sum(axis=1) > 1 - np.sqrt(_ROUNDING)
        is_replicated = ~(influence & alone[:, None]).any(axis=0) & (len(design) > kept.sum())
        return cls(basis, contrast, is_estimable & is_replicated)


def moderated_tests(
    values: Floats,
    rows: Floats,
    design: Floats,
    effects: int,
    counting: float = 0.0,
    least_spread: Floats | None = None,
) -> Tests:
    """Test the last `effects` columns of `design`.

    `values` and `rows` are (features, samples), and a value of NaN is left out. If counting alone
    gives a value the variance `counting` / rows, no error is taken to be less than that implies.
    Nor is a feature's deviation between samples taken to be less than its `least_spread`.
    """
    found = np.full((4, len(values), effects), np.nan)
    fits = {
        k: fit
        for k, (y, n) in enumerate(zip(values, rows, strict=True))
        if (
            fit := weighted_fit(
                y, 1 / (1 + _EQUAL_AT[:, None] / np.maximum(n, 1e-9)), design, effects
            )
        )
    }
    if not fits:
        return Tests(*found)
    effect, unscaled, variance, log_determinant, df = map(
        np.array, zip(*fits.values(), strict=True)
    )
    if least_spread is not None:
        unweighted = np.nanmean(unscaled[:, :1] / unscaled, axis=2)  # the least m weighs all alike
        variance = np.maximum(variance, least_spread[list(fits), None] ** 2 * unweighted)
    priors = [fit_prior(each, df) for each in variance.T]
    deviance = [
        log_determinant[:, at].sum() + _deviance(variance[:, at], df, prior)
        for at, prior in enumerate(priors)
    ]
    best = int(np.argmin(deviance))
    own, prior = variance[:, best], priors[best]
    # A variance is raised towards the prior, never lowered: one erratic cluster among steady ones
    # would otherwise become a finding.
    moderated = np.maximum((prior.df * prior.variance + df * own) / (prior.df + df), own)
    least = counting * unscaled[:, -1] / _EQUAL_AT[-1]  # at the largest m, only counting is left
    error = np.sqrt(np.maximum(moderated[:, None] * unscaled[:, best], least))
    effect = effect[:, best]
    t = stats.t((df + prior.df)[:, None])
    reach = t.ppf((1 + LEVEL) / 2) * error
    found[:, list(fits)] = effect, effect - reach, effect + reach, 2 * t.sf(np.abs(effect) / error)
    return Tests(*found)


def weighted_fit(y: Floats, weights: Floats, design: Floats, effects: int) -> Fit | None:
    """Least squares under each row of `weights`. None if nothing is left to test with."""
    there = np.isfinite(y)
    y, weights, design = y[there], weights[:, there], design[there]
    if len(y) < 3 or np.ptp(y) <= _ROUNDING * np.abs(y).max():
        return None
    # Missing values can make columns redundant, so the fit is in a basis of those that are left.
    basis, contrast, is_testable = Basis.of(design, effects)
    if not is_testable.any():
        return None
    df = len(y) - basis.shape[1]
    information = (basis.T * weights[:, None]) @ basis
    inverse = np.linalg.inv(information)
    coefficients = np.einsum("sab,sb->sa", inverse, (weights * y) @ basis)
    squares = (weights * (y - coefficients @ basis.T) ** 2).sum(axis=1)
    return Fit(
        np.where(is_testable, coefficients @ contrast, np.nan),
        np.where(is_testable, ((inverse @ contrast) * contrast).sum(axis=1), np.nan),
        np.maximum(squares / df, (_ROUNDING * np.ptp(y)) ** 2),
        np.linalg.slogdet(information)[1] - np.log(weights).sum(axis=1),
        df,
    )


def fit_prior(variances: Floats, df: Floats) -> Prior:
    """By the mean and variance of log s² (Smyth 2004, section 6.2).

    A prior that is fitted to K variances gets at most K − 1 degrees of freedom.
    """
    variances = np.maximum(variances, 1e-5 * np.median(variances))  # one of 0 would rule the logs
    logs = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    if (most := len(logs) - 1.0) < 1:
        return Prior(float(variances[0]), 0.0)
    excess, half = logs.var(ddof=1) - special.polygamma(1, df / 2).mean(), most / 2
    if excess > special.polygamma(1, half):
        half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-6, half)
    return Prior(float(np.exp(logs.mean() + special.digamma(half) - np.log(half))), 2 * half)


def _deviance(variances: Floats, df: Floats, prior: Prior) -> float:
    """-2 log of the residuals' density, with each σ² integrated over the prior."""
    if not prior.df:
        return float((df * np.log(variances)).sum())
    scale, total = prior.df * prior.variance, prior.df + df
    constant = 2 * (special.gammaln(prior.df / 2) - special.gammaln(total / 2))
    return float(
        (total * np.log(scale + df * variances) - prior.df * np.log(scale) + constant).sum()
    )
