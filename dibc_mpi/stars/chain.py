"""Step 3 for stars: the components of all patches are fitted to all stars, and then drawn.

Workers draw each star's component, and reduce sums. The master moves each component by
Metropolis-Hastings, with Newton's step and its normal error as the proposal (Gamerman 1997).
A variable ω ~ Exponential(1 + Σ λ) for each star frees the profiles from one another.
The fields, which have thousands of stars each, stay at their modes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.config.settings import ChainLength
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.field import field_density, improved_field
from dibc_mpi.stars.likelihood import (
    KINEMATICS,
    LOG_DEPTH,
    LOG_SCATTER,
    MOTION,
    PROFILE,
    VELOCITY,
    Components,
    Field,
    Pairs,
    find_pairs,
    kinematic_sums,
    odds_of,
    profile_sums,
)
from dibc_mpi.stars.prior import Prior, kinematic_prior, profile_prior
from dibc_mpi.stars.shares import Terms, improved
from dibc_mpi.stars.sphere import Stars

_POOLED_STEPS = 12  # of EM
_HOPELESS = 1e4  # a proposal that loses so much of its log prior is not even scored
_MEANS = [*range(LOG_DEPTH), VELOCITY]
_SPREADS = [*range(LOG_DEPTH, VELOCITY), LOG_SCATTER]


@dataclass
class Patch:
    """On its worker. Its pairs number the components by their places in `near`."""

    index: int
    stars: Stars
    field: Field
    density: Floats  # each star's f
    near: Integers
    pairs: Pairs

    @classmethod
    def of(cls, index: int, stars: Stars, field: Field, components: Components) -> "Patch":
        pairs = find_pairs(stars.place, components)
        near, own = np.unique(pairs.component, return_inverse=True)
        return cls(index, stars, field, field_density(stars, field), near, Pairs(own, pairs.star))

    def terms(self, components: Components) -> Terms:
        return Terms.of(self.stars, components.take(self.near), self.pairs)

    def allocate(self, terms: Terms, rng: np.random.Generator) -> Array:
        """Whether each pair's star is drawn into its component, by a race of exponential clocks."""
        star, live = (
            self.pairs.star,
            np.flatnonzero(terms.joint > 1e-9 * self.density[self.pairs.star]),
        )
        fastest = self.density / rng.exponential(size=len(self.density))
        speed, drawn = (
            terms.joint[live] / rng.exponential(size=len(live)),
            np.zeros(len(star), bool),
        )
        np.maximum.at(fastest, star[live], speed)
        drawn[live] = speed == fastest[star[live]]
        return drawn


class Draws(NamedTuple):
    """The first axis is the sweep."""

    kinematics: Floats
    profile: Floats
    tallies: Floats  # (sweeps, C, 3): the members, and their information on motion and velocity
    log_likelihood: Floats  # (sweeps, patches), for each star

    def components(self, start: Components, sweep: int) -> Components:
        return start._replace(kinematics=self.kinematics[sweep], profile=self.profile[sweep])


def _reduce(team: Team, patches: list[Patch], sums: list[Floats], shape: tuple[int, ...]) -> Floats:
    """`shape` is that of the total, which has an entry for each component."""
    rows = np.concatenate([np.empty((0, *shape[1:])), *sums])
    near = np.concatenate([np.empty(0, np.int64), *(patch.near for patch in patches)])
    flat = rows.reshape(len(near), int(np.prod(shape[1:])))
    return team.reduce_by_label(flat, near, shape[0]).reshape(shape)


def pool(
    team: Team, stars: list[Stars], fields: list[Field], components: Components
) -> tuple[list[Patch], Components]:
    """Collective. A component that one patch found now meets the stars of its neighbours."""
    count = len(components.frame)
    for step in range(_POOLED_STEPS + 1):
        patches = [
            Patch.of(*each, components) for each in zip(team.mine, stars, fields, strict=True)
        ]
        if step == _POOLED_STEPS:
            break
        terms = [patch.terms(components) for patch in patches]
        sums = [own.sums(patch.density) for own, patch in zip(terms, patches, strict=True)]
        fields = [
            improved_field(p.stars, p.field, own.rivals)[0]
            for own, p in zip(terms, patches, strict=True)
        ]
        totals = [
            _reduce(team, patches, [each[at] for each in sums], (count, size, size + 1))
            for at, size in enumerate((KINEMATICS, PROFILE))
        ]
        components = team.share(improved(components, *totals) if team.is_master else components)
        team.progress.update((step + 1) / _POOLED_STEPS)
    return patches, components


Likelihood = Callable[[Floats], Floats]  # for each component: its sums, and the value in a last row


def metropolis(
    team: Team,
    rng: np.random.Generator,
    likelihood: Likelihood,
    prior: Prior,
    values: Floats,
    blocks: list[list[int]],
) -> tuple[Floats, Floats]:
    """Collective. Moves each block of every component's parameters. Also gives the last sums."""
    sums = likelihood(values)
    for block in blocks:
        proposal = values.copy()
        if team.is_master:
            root, centre = _proposal(prior, values, sums, block)
            noise = rng.standard_normal(centre.shape)
            step = np.linalg.solve(root.swapaxes(1, 2), noise[..., None])[..., 0]
            proposal[:, block] = centre + step
            is_possible = prior.log_density(proposal) > prior.log_density(values) - _HOPELESS
            proposal = np.where(is_possible[:, None], proposal, values)
        proposal = team.share(proposal)
        proposed = likelihood(proposal)
        if team.is_master:
            back_root, back = _proposal(prior, proposal, proposed, block)
            back_noise = np.einsum("cij,ci->cj", back_root, values[:, block] - back)
            ratio = proposed[:, -1, 0] + prior.log_density(proposal)
            ratio -= sums[:, -1, 0] + prior.log_density(values)
            ratio += np.log(np.einsum("cii->ci", back_root) / np.einsum("cii->ci", root)).sum(
                axis=1
            )
            ratio += ((noise**2).sum(axis=1) - (back_noise**2).sum(axis=1)) / 2
            accepted = ratio > -rng.exponential(size=len(ratio))
            values = np.where(accepted[:, None], proposal, values)
            sums = np.where(accepted[:, None, None], proposed, sums)
    return team.share(values), sums


def _proposal(prior: Prior, values: Floats, sums: Floats, block: list[int]) -> tuple[Array, Floats]:
    """The Cholesky factor of its precision, and its centre."""
    own = Prior(*(each[:, block] for each in prior))
    information, step = own.newton(values[:, block], sums[:, block][:, :, [*block, -1]])
    return np.linalg.cholesky(information), values[:, block] + step


def _with_value(sums: Floats, value: Array) -> Floats:
    last = np.zeros((len(sums), 1, sums.shape[2]))
    last[:, 0, 0] = value
    return np.concatenate([sums, last], axis=1)


class _Sweep:
    """One draw of the stars' components and of ω, and the likelihoods that follow."""

    def __init__(
        self, team: Team, patches: list[Patch], state: Components, seed: int, at: int
    ) -> None:
        self._team, self._patches, self._state = team, patches, state
        self._drawn, self._omega, members, trace = [], [], [], []
        for patch in patches:
            terms, rng = patch.terms(state), stream(seed, Purpose.CHAIN, patch.index, at)
            self._drawn.append(patch.allocate(terms, rng))
            self._omega.append(
                (rng.exponential(size=len(terms.norm)) / terms.norm)[patch.pairs.star]
            )
            members.append(terms.by_component(self._drawn[-1]))
            density = np.log((patch.density + terms.rivals) / terms.norm)
            trace.append(np.mean(density + patch.stars.log_unmeasured))
        self.members = _reduce(team, patches, members, (len(state.frame),))
        self.log_likelihood = team.gather(np.array(trace))

    def of_kinematics(self, values: Floats) -> Floats:
        state, sums = self._state._replace(kinematics=values), []
        for patch, drawn in zip(self._patches, self._drawn, strict=True):
            pairs, own = patch.pairs.take(drawn), state.take(patch.near)
            sums.append(
                _with_value(*kinematic_sums(patch.stars, own, pairs, np.ones(len(pairs.star))))
            )
        return _reduce(
            self._team, self._patches, sums, (len(values), KINEMATICS + 1, KINEMATICS + 1)
        )

    def of_profiles(self, values: Floats) -> Floats:
        state, sums = self._state._replace(profile=values), []
        for patch, drawn, omega in zip(self._patches, self._drawn, self._omega, strict=True):
            place, own, pairs = patch.stars.place, state.take(patch.near), patch.pairs
            odds = odds_of(place, own, pairs)
            expected = np.minimum(odds * omega, 1e6)  # a wild proposal must not overflow the sums
            value = np.bincount(
                pairs.component[drawn], np.log(odds[drawn] + 1e-300), len(own.frame)
            )
            value = value - np.bincount(pairs.component, expected, len(own.frame))
            sums.append(
                _with_value(profile_sums(place, own, pairs, drawn - expected, expected), value)
            )
        return _reduce(self._team, self._patches, sums, (len(values), PROFILE + 1, PROFILE + 1))


def run_chain(
    team: Team,
    patches: list[Patch],
    start: Components,
    length: ChainLength,
    seed: int,
    checkpoints: Checkpoints,
) -> Draws:
    """Collective. The master gets every sweep."""
    count, priors = len(start.frame), (kinematic_prior(start), profile_prior(start))
    saved = checkpoints.load("chain") if team.is_master else None
    sweeps = list(zip(*(saved[name] for name in Draws._fields), strict=True)) if saved else []
    last = sweeps[-1][:2] if sweeps else (start.kinematics, start.profile)
    done, (kinematics, profile) = team.share((len(sweeps), last))

    def so_far() -> Draws:
        return Draws(*map(np.array, zip(*sweeps, strict=True)))

    for at in range(done, length.iterations):
        sweep = _Sweep(
            team, patches, start._replace(kinematics=kinematics, profile=profile), seed, at
        )
        rng, sums = stream(seed, Purpose.PARAMETERS, at), np.zeros((0, KINEMATICS, KINEMATICS))
        if count:
            kinematics, sums = metropolis(
                team, rng, sweep.of_kinematics, priors[0], kinematics, [_MEANS, _SPREADS]
            )
            profile, _ = metropolis(
                team, rng, sweep.of_profiles, priors[1], profile, [[*range(PROFILE)]]
            )
        if team.is_master:
            tallies = np.c_[sweep.members, sums[:, MOTION, MOTION], sums[:, VELOCITY, VELOCITY]]
            sweeps.append((kinematics, profile, tallies, sweep.log_likelihood))
            checkpoints.offer("chain", lambda: so_far()._asdict())
        team.progress.update((at + 1) / length.iterations)
        checkpoints.pause_point(team)
    return so_far() if team.is_master else Draws(*4 * [np.empty(0)])
