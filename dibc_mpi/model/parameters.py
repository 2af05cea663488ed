"""The master's part of Algorithm 3: parameter draws given fixed allocations' moments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.kernels.conditionals import Prior, draw_parameters
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.model.chain import start_state
from dibc_mpi.model.moments import dimension, means, variances
from dibc_mpi.model.posterior import CLASSIFIER_DRAWS, Posterior, diagonals
from dibc_mpi.model.scaling import Scaling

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


def draw_posterior(
    rng: np.random.Generator,
    prior: Prior,
    allocations: list[Allocation],
    schedule: Schedule,
    scaling: Scaling,
) -> Posterior:
    """The allocations share the iterations equally."""
    burn_in, kept, hierarchical = schedule
    d = dimension(allocations[0].moments)
    cluster, slots = _lay_out(allocations)
    stored = min(
        kept, max(CLASSIFIER_DRAWS, len(allocations), _STORED_BYTES // (8 * d * d * len(cluster)))
    )
    weight, mean = np.zeros((stored, len(cluster))), np.zeros((stored, len(cluster), d))
    root = np.zeros((stored, len(cluster), 1 if prior.diagonal else d, d))
    shares = np.array_split(np.arange(stored), len(slots))
    for allocation, slot, draws in zip(allocations, slots, shares, strict=True):
        sizes = (
            np.unique(allocation.cluster, return_counts=True)[1]
            if hierarchical
            else [1] * len(slot)
        )
        state = start_state(prior, np.cumsum([0, *sizes]), allocation.moments)
        if allocation.scales is not None:
            state.rate[:] *= allocation.scales[:, None]
        # With the allocation fixed, a chain started at its moments settles in a few steps.
        draw_parameters(rng, prior, state, allocation.moments, -(-burn_in // len(slots)))
        for t in draws:
            draw_parameters(rng, prior, state, allocation.moments, kept // stored)
            weight[t, slot] = np.exp(state.log_weight)
            mean[t, slot], root[t, slot] = state.mean, state.root

    # A slot that a draw leaves unused repeats its heaviest use, with weight 0.
    unused, heaviest = weight == 0, (weight.argmax(axis=0), np.arange(len(cluster)))
    mean = np.where(unused[..., None], mean[heaviest], mean)
    covariance = _covariances(np.where(unused[..., None, None], root[heaviest], root), scaling)
    return Posterior(cluster, weight, scaling.restore(mean), covariance, scaling)


def _covariances(root: Floats, scaling: Scaling) -> Floats:
    """Whole matrices, in the user's units."""
    if root.shape[-2] == 1:
        return (scaling.scale / root) ** 2 * np.eye(root.shape[-1])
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
