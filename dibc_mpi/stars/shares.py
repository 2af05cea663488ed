"""How the stars of a patch are shared between its field and the components, and steps of EM."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.stars.likelihood import (
    CENTRE,
    LOG_DEPTH,
    LOG_RADIUS,
    LOG_SCATTER,
    VELOCITY,
    Components,
    Pairs,
    find_pairs,
    kinematic_sums,
    log_densities,
    odds_of,
    profile_sums,
)
from dibc_mpi.stars.prior import completed, kinematic_prior, profile_prior
from dibc_mpi.stars.sphere import Stars

_LONGEST_STEP = 0.6  # of Newton's method: in a logarithm, or in radii across the sky


@dataclass(frozen=True)
class Terms:
    """The components' terms in the likelihood of some stars."""

    stars: Stars
    components: Components
    pairs: Pairs
    odds: Floats  # λ, for each pair
    joint: Floats  # λ h

    @classmethod
    def of(cls, stars: Stars, components: Components, pairs: Pairs | None = None) -> "Terms":
        pairs = find_pairs(stars.place, components) if pairs is None else pairs
        odds = odds_of(stars.place, components, pairs)
        joint = odds * np.exp(log_densities(stars, components, pairs))
        return cls(stars, components, pairs, odds, joint)

    def by_star(self, values: Floats) -> Floats:
        return np.bincount(self.pairs.star, values, len(self.stars.place)).astype(float)

    def by_component(self, values: Floats) -> Floats:
        return np.bincount(self.pairs.component, values, len(self.components.frame)).astype(float)

    def run_of(self, component: int) -> slice:
        return slice(*np.searchsorted(self.pairs.component, [component, component + 1]))

    @cached_property
    def rivals(self) -> Floats:
        """Each star's Σ λ h."""
        return self.by_star(self.joint)

    @cached_property
    def norm(self) -> Floats:
        """Each star's 1 + Σ λ."""
        return 1 + self.by_star(self.odds)

    def shares(self, field: Floats) -> Floats:
        """For each pair, given each star's f."""
        return self.joint / (field + self.rivals)[self.pairs.star]

    def sums(self, field: Floats) -> tuple[Floats, Floats]:
        """For the kinematics and the profiles, when all components move together."""
        norm = self.norm[self.pairs.star]
        expected = self.odds / norm
        # Twice the curvature towards other components, since those take their own steps.
        return self._sums(self.shares(field), expected, 2 * (1 - expected) - 1 / norm)

    def sums_alone(self, density: Floats, norm: Floats) -> tuple[Floats, Floats]:
        """Likewise, if each were the only one added to a model of that numerator and norm."""
        expected = self.odds / (self.odds + norm[self.pairs.star])
        share = self.joint / (self.joint + density[self.pairs.star])
        return self._sums(share, expected, 1 - expected)

    def _sums(self, share: Floats, expected: Floats, rest: Floats) -> tuple[Floats, Floats]:
        stars, components, pairs = self.stars, self.components, self.pairs
        return (
            kinematic_sums(stars, components, pairs, share)[0],
            profile_sums(stars.place, components, pairs, share - expected, expected * rest),
        )


def improved(components: Components, of_kinematics: Floats, of_profiles: Floats) -> Components:
    """One step of Newton's method, from the sums over their stars."""
    prior = kinematic_prior(components)
    kinematics = np.clip(components.kinematics, prior.low, prior.high)
    step = prior.newton(kinematics, of_kinematics)[1]
    logarithms = [*range(LOG_DEPTH, VELOCITY), LOG_SCATTER]
    step[:, logarithms] = np.clip(step[:, logarithms], -_LONGEST_STEP, _LONGEST_STEP)
    kinematics = np.clip(kinematics + step, prior.low, prior.high)

    prior, profile = profile_prior(components), components.profile
    step, units = prior.newton(profile, of_profiles)[1], np.ones(profile.shape)
    units[:, CENTRE:] = np.exp(profile[:, LOG_RADIUS, None])
    step /= np.maximum(np.abs(step / units).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    return completed(components.frame, kinematics, np.clip(profile + step, prior.low, prior.high))
