"""Step 3 for stars: the components of all patches are fitted to all stars, and then drawn.

Workers draw each star's component, and reduce sums. The master moves each component by
Metropolis-Hastings, with Newton's step and its normal error as the proposal (Gamerman 1997).
A variable ω ~ Exponential(1 + Σ λ) for each star frees the profiles from one another.
The fields, which have thousands of stars each, stay at their modes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
    NEGLIGIBLE,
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
from dibc_mpi.stars.shares import Sums, Terms, improved
from dibc_mpi.stars.sphere import Stars

_POOLED_STEPS = 8  # of EM
_SWEEPS_A_PROFILE = 4  # its move costs a pass over all the stars in reach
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
    live: Pairs  # those whose stars could be members

    @classmethod
    def of(cls, index: int, stars: Stars, field: Field, components: Components) -> "Patch":
        pairs = find_pairs(stars.place, components)
        near = np.flatnonzero(np.bincount(pairs.component))
        pairs = Pairs(np.searchsorted(near, pairs.component), pairs.star)
        return cls(index, stars, field, field_density(stars, field), near, pairs, pairs)

    def pruned(self, components: Components) -> "Patch":
        """For parameters near these."""
        shares = self.terms(components).shares(self.density)
        return replace(self, live=self.live.take(shares > NEGLIGIBLE))

    def terms(self, components: Components) -> Terms:
        """Of the live pairs."""
        return Terms.of(self.stars, components.take(self.near), self.live)

    def norm(self, components: Components) -> Floats:
        odds = odds_of(self.stars.place, components.take(self.near), self.pairs)
        return 1 + np.bincount(self.pairs.star, odds, len(self.density)).astype(float)

    def allocate(self, terms: Terms, rng: np.random.Generator) -> Pairs:
        """Each star's component, unless it is drawn into the field. Exponential clocks race."""
        fastest = self.density / rng.exponential(size=len(self.density))
        speed = terms.joint / rng.exponential(size=len(terms.joint))
        np.maximum.at(fastest, self.live.star, speed)
        return self.live.take(speed == fastest[self.live.star])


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
        shapes = (KINEMATICS, KINEMATICS + 1), (PROFILE, PROFILE + 1), (2,)
        totals = [
            _reduce(team, patches, [each[at] for each in sums], (count, *shape))
            for at, shape in enumerate(shapes)
        ]
        components = team.share(
            improved(components, Sums(*totals)) if team.is_master else components
        )
        team.progress.update((step + 1) / _POOLED_STEPS)
    return [patch.pruned(components) for patch in patches], components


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
    """One draw of the stars' components, and the likelihoods that follow."""

    def __init__(
        self,
        team: Team,
        patches: list[Patch],
        norms: list[Floats],
        state: Components,
        seed: int,
        at: int,
    ) -> None:
        self._team, self._patches, self._state = team, patches, state
        self._drawn, self._omega, members, trace = [], [], [], []
        for patch, norm in zip(patches, norms, strict=True):
            terms, rng = patch.terms(state), stream(seed, Purpose.CHAIN, patch.index, at)
            self._drawn.append(patch.allocate(terms, rng))
            self._omega.append(rng.exponential(size=len(norm)) / norm)
            members.append(np.bincount(self._drawn[-1].component, minlength=len(patch.near)) / 1)
            trace.append(np.log((patch.density + terms.rivals) / norm).mean())
        self.members = _reduce(team, patches, members, (len(state.frame),))
        self.log_likelihood = team.gather(np.array(trace))

    def of_kinematics(self, values: Floats) -> Floats:
        state, sums = self._state._replace(kinematics=values), []
        for patch, drawn in zip(self._patches, self._drawn, strict=True):
            own, ones = state.take(patch.near), np.ones(len(drawn.star))
            sums.append(_with_value(*kinematic_sums(patch.stars, own, drawn, ones)))
        return _reduce(self._team, self._patches, sums, (len(values), *2 * [KINEMATICS + 1]))

    def of_profiles(self, values: Floats) -> Floats:
        """Σ log λ over the members, less Σ ω λ over all the stars."""
        state, sums = self._state._replace(profile=values), []
        for patch, drawn, omega in zip(self._patches, self._drawn, self._omega, strict=True):
            place, own, pairs = patch.stars.place, state.take(patch.near), patch.pairs
            # A wild proposal must not overflow the sums.
            expected = np.minimum(odds_of(place, own, pairs) * omega[pairs.star], 1e3)
            logs, ones = np.log(odds_of(place, own, drawn) + 1e-300), np.ones(len(drawn.star))
            value = np.bincount(drawn.component, logs, len(own.frame))
            value = value - np.bincount(pairs.component, expected, len(own.frame))
            slopes = profile_sums(place, own, drawn, ones, 0 * ones)
            slopes += profile_sums(place, own, pairs, -expected, expected)
            sums.append(_with_value(slopes, value))
        return _reduce(self._team, self._patches, sums, (len(values), *2 * [PROFILE + 1]))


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
    inside = np.clip(start.kinematics, priors[0].low, priors[0].high)
    last = sweeps[-1][:2] if sweeps else (inside, start.profile)
    done, (kinematics, profile) = team.share((len(sweeps), last))

    def so_far() -> Draws:
        return Draws(*map(np.array, zip(*sweeps, strict=True)))

    norms: list[Floats] = []
    for at in range(done, length.iterations):
        state = start._replace(kinematics=kinematics, profile=profile)
        norms = norms or [patch.norm(state) for patch in patches]
        sweep = _Sweep(team, patches, norms, state, seed, at)
        rng, sums = stream(seed, Purpose.PARAMETERS, at), np.zeros((0, KINEMATICS, KINEMATICS))
        if count:
            kinematics, sums = metropolis(
                team, rng, sweep.of_kinematics, priors[0], kinematics, [_MEANS, _SPREADS]
            )
        if count and at % _SWEEPS_A_PROFILE == 0:
            profile, _ = metropolis(
                team, rng, sweep.of_profiles, priors[1], profile, [[*range(PROFILE)]]
            )
            norms = []
        if team.is_master:
            tallies = np.c_[sweep.members, sums[:, MOTION, MOTION], sums[:, VELOCITY, VELOCITY]]
            sweeps.append((kinematics, profile, tallies, sweep.log_likelihood))
            checkpoints.offer("chain", lambda: so_far()._asdict())
        team.progress.update((at + 1) / length.iterations)
        checkpoints.pause_point(team)
    return so_far() if team.is_master else Draws(*4 * [np.empty(0)])
