"""Step 5, Algorithm 3: draws of the model's parameters, on the master, from reduced statistics.

Its loop over steps A.1, B.2 and C is `draw_parameters`, which the local sampler shares.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.conditionals import Prior, draw_parameters
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.moments import means, packed_size, variances
from dibc_mpi.model.posterior import CLASSIFIER_DRAWS, Posterior, diagonals
from dibc_mpi.model.scaling import Scaling
from dibc_mpi.paper.chain import start_state
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.team import Team

_STORED_BYTES = 64 << 20  # of covariances; beyond it the draws are thinned


class Schedule(NamedTuple):
    burn_in: int
    kept: int
    hierarchical: bool = True  # False gives each Gaussian a centre b_0k and a rate C_0k of its own


@dataclass
class Allocation:
    """The non-empty Gaussians of one draw, in order of cluster."""

    moments: Floats
    cluster: Integers
    scales: Floats | None = None  # the factor on each Gaussian's own C_0k

    @classmethod
    def of(cls, moments: Floats, cluster: Integers) -> "Allocation":
        live = np.flatnonzero(moments[:, 0] > 0)
        live = live[np.argsort(cluster[live], kind="stable")]
        return cls(moments[live], cluster[live].astype(np.int64))


def reduce_allocation(team: Team, draws: RefinedDraws, t: int, d: int, copies: float) -> Allocation:
    """The first half of Algorithm 3, for the estimate's draw. The sums are on the master."""
    # Workers: each Gaussian's n_rkl, s_rkl = Σ y and S_rkl = Σ y yᵀ.
    groups = len(draws.cluster[t])
    mine = np.empty((len(draws.subsets), groups, packed_size(d)))
    for s, labels in enumerate(draws.groups_of_rows(t)):
        mine[s] = moments_by_label(draws.subsets[s].rows_in(t), labels, groups)

    # Master: their sums over the subsets.
    return Allocation.of(team.reduce_statistics(mine) / copies, draws.cluster[t])


def draw_posterior(
    rng: np.random.Generator,
    prior: Prior,
    allocations: list[Allocation],
    schedule: Schedule,
    scaling: Scaling,
) -> Posterior:
    """The second half, on the master. Several allocations share the iterations equally."""
    cluster, slots = _lay_out(allocations)
    draws = ParameterDraws(rng, prior, schedule, scaling, cluster, len(allocations))
    for allocation, slot in zip(allocations, slots, strict=True):
        draws.add(allocation, slot)
    return draws.posterior()


def starting_scales(prior: Prior, moments: Floats) -> Floats:
    """(G, d): factors that start each C_0k no wider than suits its Gaussian's rows.

    From its prior mean a tight Gaussian would come out too wide for several steps, and measurement
    errors compound that from sweep to sweep.
    """
    own = (prior.g0 + prior.c0) * np.maximum(variances(moments), prior.variance_floor)
    return np.where(moments[:, :1] > 1, np.minimum(own * prior.G0 / prior.g0, 1), 1)


def draw_mixture(
    rng: np.random.Generator, prior: Prior, moments: Floats, scales: Floats
) -> Mixture:
    """One draw of the parameters, with each Gaussian as a cluster of its own.

    A C_0k that is not fixed needs a second step.
    """
    state = start_state(prior, np.arange(len(moments) + 1), moments)
    state.rate[:] *= (scales if prior.rate_is_fixed else starting_scales(prior, moments))[:, None]
    draw_parameters(rng, prior, state, moments, 1 if prior.rate_is_fixed else 2)
    return Mixture(state.log_weight, state.mean, state.root)


class ParameterDraws:
    """A posterior that is drawn one allocation at a time. `cluster` is that of each slot."""

    def __init__(
        self,
        rng: np.random.Generator,
        prior: Prior,
        schedule: Schedule,
        scaling: Scaling,
        cluster: Integers,
        allocations: int,
    ) -> None:
        d, slots = len(scaling.scale), len(cluster)
        fitting = _STORED_BYTES // (8 * d * d * slots)
        stored = min(schedule.kept, max(CLASSIFIER_DRAWS, allocations, fitting))
        self._rng, self._prior, self._scaling, self.cluster = rng, prior, scaling, cluster
        self._hierarchical = schedule.hierarchical
        # With the allocation fixed, a chain started at its moments settles in a few steps.
        self._burn_in, self._thinning = -(-schedule.burn_in // allocations), schedule.kept // stored
        self._shares = iter(np.array_split(np.arange(stored), allocations))
        self._weight, self._mean = np.zeros((stored, slots)), np.zeros((stored, slots, d))
        self._covariance = np.zeros((stored, slots, d, d))

    def add(self, allocation: Allocation, slot: Integers) -> None:
        rng, prior, draws = self._rng, self._prior, next(self._shares)
        first = np.arange(len(slot) + 1)
        if self._hierarchical:
            first = np.cumsum([0, *np.unique(allocation.cluster, return_counts=True)[1]])
        state = start_state(prior, first, allocation.moments)
        if allocation.scales is not None:
            state.rate[:] *= allocation.scales[:, None]
        draw_parameters(rng, prior, state, allocation.moments, self._burn_in)
        roots = np.empty((len(draws), *state.root.shape))
        for t, root in zip(draws, roots, strict=True):
            draw_parameters(rng, prior, state, allocation.moments, self._thinning)
            self._weight[t, slot] = np.exp(state.log_weight)
            self._mean[t, slot], root[:] = state.mean, state.root
        if prior.diagonal:
            variances = (self._scaling.scale / roots[:, :, 0]) ** 2
            diagonals(self._covariance)[draws[:, None], slot] = variances
        else:
            self._covariance[draws[:, None], slot] = _covariances(roots, self._scaling)

    def posterior(self) -> Posterior:
        """A slot that a draw leaves unused repeats its heaviest use, with weight 0."""
        draw, slot = np.nonzero(self._weight == 0)
        heaviest = self._weight.argmax(axis=0)[slot]
        for values in self._mean, self._covariance:
            values[draw, slot] = values[heaviest, slot]
        mean = self._scaling.restore(self._mean)
        return Posterior(self.cluster, self._weight, mean, self._covariance, self._scaling)


def _covariances(root: Floats, scaling: Scaling) -> Floats:
    """In the user's units."""
    factor = np.linalg.inv(root)
    covariance = factor @ factor.swapaxes(-1, -2)
    diagonals(covariance)[:] *= 1 + 1e-12  # positive definite after rounding too
    return covariance * np.outer(scaling.scale, scaling.scale)


def _lay_out(allocations: list[Allocation]) -> tuple[Integers, list[Integers]]:
    """The cluster of each slot, and the slots of each allocation's Gaussians."""
    cluster: list[int] = []
    slots = [np.empty(len(each.cluster), np.int64) for each in allocations]
    centres = [means(each.moments) for each in allocations]
    if all((np.diff(each.cluster) > 0).all() for each in allocations):  # nothing to align
        every = np.unique(np.concatenate([each.cluster for each in allocations]))
        return every, [np.searchsorted(every, each.cluster) for each in allocations]
    for k in np.unique(np.concatenate([each.cluster for each in allocations])):
        members = [each.cluster == k for each in allocations]
        places = _align(
            [centre[m] for centre, m in zip(centres, members, strict=True)],
            [each.moments[m, 0] for each, m in zip(allocations, members, strict=True)],
        )
        for slot, m, place in zip(slots, members, places, strict=True):
            slot[m] = len(cluster) + place
        cluster += [k] * max(map(len, places))
    return np.array(cluster), slots


def _align(means: list[Floats], weights: list[Floats]) -> list[Integers]:
    """A slot for each Gaussian of each draw, so that a slot keeps to one place where it can."""
    places = means[int(np.argmax([len(mean) for mean in means]))]
    slots = []
    for mean, weight in zip(means, weights, strict=True):
        distance = ((mean[:, None] - places) ** 2).sum(axis=2)
        slot = np.empty(len(mean), np.int64)
        for g in np.argsort(-weight, kind="stable"):
            slot[g] = distance[g].argmin()
            distance[:, slot[g]] = np.inf
        slots.append(slot)
    return slots
