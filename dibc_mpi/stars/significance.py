"""Whether a component is more than a lump of the field."""

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.stars.likelihood import LOG_DISPERSION, PARALLAX, Pairs, log_densities
from dibc_mpi.stars.prior import coldest_field
from dibc_mpi.stars.shares import Terms

LUMPINESS = 3.0  # a lump adds up to this many times the density of the smooth field under it
_DOMINANCE = 4.0  # the most odds of one Student against the rest: a field has many distances
FALSE_ALARMS = 0.01  # the chance that a table of field stars gives a group
_TRIALS_A_STAR = 20.0  # P(gain > g) < this · stars · exp(-g), in simulated fields


def gain_of(terms: Terms, component: int, density: Floats, norm: Floats) -> float:
    """What it adds to the log likelihood of a model with that numerator and denominator."""
    own = terms.run_of(component)
    star = terms.pairs.star[own]
    gained = np.log1p(terms.joint[own] / density[star]) - np.log1p(terms.odds[own] / norm[star])
    return float(gained.sum())


def lump_gain(terms: Terms, component: int, density: Floats, norm: Floats) -> float:
    """The most that the field could gain in its place, from stars that are even on the sky.

    They may be many that are as warm as a field, or a modest lump that is just as cold.
    """
    own, n = terms.run_of(component), len(density)
    star, alone = terms.pairs.star[own], terms.components.take(np.array([component]))
    everywhere = Pairs(np.zeros(n, np.int64), np.arange(n))
    cold = np.exp(log_densities(terms.stars, alone, everywhere)) / density
    share = terms.joint[own] / (terms.joint[own] + density[star]) + 1e-300
    contrast = np.exp(np.average(np.log(cold[star] + 1e-300), weights=share))

    kinematics = alone.kinematics
    least = np.log(coldest_field(kinematics[:, PARALLAX], alone.noise))
    kinematics[:, LOG_DISPERSION] = np.maximum(kinematics[:, LOG_DISPERSION], least)
    warm = np.exp(log_densities(terms.stars, alone, everywhere)) / density
    return max(_best_gain(cold, norm, LUMPINESS / contrast), _best_gain(warm, norm, np.inf))


def _best_gain(ratio: Floats, norm: Floats, most: float) -> float:
    """The maximum over odds A ≤ most of Σ log(1 + A ratio) - log(1 + A / norm), by bisection."""
    cost = 1 / norm
    if ratio.sum() <= cost.sum():
        return 0.0
    low, high = np.log(1e-7), np.log(np.clip(most, 1e-7, _DOMINANCE))
    for _ in range(9):
        odds = np.exp(middle := (low + high) / 2)
        rising = (ratio / (1 + odds * ratio)).sum() > (cost / (1 + odds * cost)).sum()
        low, high = (middle, high) if rising else (low, middle)
    odds = np.exp(high)
    return max(float(np.log((1 + odds * ratio) / (1 + odds * cost)).sum()), 0.0)


def significance(gain: Floats, n_stars: int) -> Floats:
    """In normal deviations: the chance that a table of field stars gives such a gain anywhere."""
    from scipy.special import ndtri_exp

    return -ndtri_exp(np.minimum(np.log(_TRIALS_A_STAR * n_stars) - gain, np.log(0.5))) + 0.0


def least_gain(n_stars: int) -> float:
    return float(np.log(_TRIALS_A_STAR * n_stars / FALSE_ALARMS))
