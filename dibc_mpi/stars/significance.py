"""Whether a component is more than a lump of the field."""

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.stars.likelihood import LOG_DISPERSION, PARALLAX, Pairs, log_densities
from dibc_mpi.stars.prior import coldest_field
from dibc_mpi.stars.shares import Terms

LUMPINESS = 4.0  # a lump adds up to this many times the density of the smooth field under it
_STRONG_LUMP = 20.0  # a gain that chance does not give, and that few lumps of a field have
_LET_OFF = 7.0  # nats: to look among those few for a centre is a thousandth of a whole search
_PATCHINESS = 5.0  # the most that dust raises or lowers a warm population, across one patch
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
    """The most that the field could gain in its place, from stars that have no centre on the sky.

    They may be many that are as warm as a field, and thin out towards one side. Or they may be a
    modest and even lump that is just as cold.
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
    modest, even = (_best_gain(cold, 1 / norm, most) for most in (LUMPINESS / contrast, np.inf))
    even -= np.clip(even - _STRONG_LUMP, 0, _LET_OFF)
    tilt = _tilt(terms.stars.place, star, share)
    return max(min(modest, even), _best_gain(tilt * warm, tilt / norm, np.inf))


def _tilt(place: Floats, star: Integers, share: Floats) -> Floats:
    """Each star's relative odds of membership, by a linear discriminant of the places."""
    offsets = place - place.mean(axis=0)
    covariance = offsets.T @ offsets / len(place)
    # The third direction is only the sky's curvature.
    covariance += (0.01 * np.trace(covariance) + 1e-20) * np.eye(3)
    others = max(len(place) - share.sum(), 1) / len(place)
    slope = np.linalg.solve(covariance, np.average(offsets[star], axis=0, weights=share) / others)
    return np.exp(np.clip(offsets @ slope, -np.log(_PATCHINESS), np.log(_PATCHINESS)))


def _best_gain(ratio: Floats, cost: Floats, most: float) -> float:
    """The maximum over odds A ≤ most of Σ log(1 + A ratio) - log(1 + A cost), by bisection."""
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
