"""How the stars of a patch are shared between its field and the components, and steps of EM."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.stars.likelihood import (
    CENTRE,
    LOG_DEPTH,
    LOG_RADIUS,
    LOG_SCATTER,
    NEGLIGIBLE,
    VELOCITY,
    Components,
    Pairs,
    find_pairs,
    kinematic_sums,
    log_densities,
    odds_of,
    profile_sums,
)
from dibc_mpi.stars.prior import REACH, completed, kinematic_prior, profile_prior
from dibc_mpi.stars.sphere import Stars

_LONGEST_STEP = 0.6  # of Newton's method: in a logarithm, or in radii across the sky


class Sums(NamedTuple):
    """Over each component's stars."""

    kinematics: Floats
    profile: Floats
    extent: Floats  # the members, and their chords from the anchor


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

    def sums(self, field: Floats) -> Sums:
        """For the kinematics and the profiles, when all components move together."""
        norm = self.norm[self.pairs.star]
        expected = self.odds / norm
        # Twice the curvature towards other components, since those take their own steps.
        return self._sums(self.shares(field), expected, 2 * (1 - expected) - 1 / norm)

    def shares_alone(self, density: Floats) -> Floats:
        """If each component were the only one added to a model with that numerator."""
        return self.joint / (self.joint + density[self.pairs.star])

    def sums_alone(self, density: Floats, norm: Floats, copies: Floats) -> Sums:
        """Likewise. Each pair stands for so many `copies`."""
        expected = self.odds / (self.odds + norm[self.pairs.star])
        return self._sums(copies * self.shares_alone(density), copies * expected, 1 - expected)

    def _sums(self, share: Floats, expected: Floats, rest: Floats) -> Sums:
        stars, components, pairs = self.stars, self.components, self.pairs
        (own, star), count = pairs.take(share > NEGLIGIBLE), len(components.frame)
        chord = np.linalg.norm(stars.place[star] - components.frame[own, 2], axis=1)
        members = share[share > NEGLIGIBLE]
        return Sums(
            kinematic_sums(stars, components, pairs, share)[0],
            profile_sums(stars.place, components, pairs, share - expected, expected * rest),
            np.c_[np.bincount(own, members, count), np.bincount(own, members * chord, count)],
        )


def improved(components: Components, sums: Sums) -> Components:
    """One step of Newton's method, from the sums over their stars."""
    prior = kinematic_prior(components)
    kinematics = np.clip(components.kinematics, prior.low, prior.high)
    step = prior.newton(kinematics, sums.kinematics)[1]
    logarithms = [*range(LOG_DEPTH, VELOCITY), LOG_SCATTER]
    step[:, logarithms] = np.clip(step[:, logarithms], -_LONGEST_STEP, _LONGEST_STEP)
    kinematics = np.clip(kinematics + step, prior.low, prior.high)

    prior, profile = profile_prior(components), components.profile
    step, units = prior.newton(profile, sums.profile)[1], np.ones(profile.shape)
    units[:, CENTRE:] = np.exp(profile[:, LOG_RADIUS, None])
    step /= np.maximum(np.abs(step / units).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
    profile = np.clip(profile + step, prior.low, prior.high)
    moved = completed(components.frame, kinematics, profile, components.noise)
    # Where there is no field, the odds are huge, and would reach round the sky.
    members, chords = sums.extent.T
    limit = np.where(members > 1, REACH * chords / np.maximum(members, 1), components.reach)
    return moved._replace(reach=np.minimum(moved.reach, np.maximum(limit, 1e-5)))
