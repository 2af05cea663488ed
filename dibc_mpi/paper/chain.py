"""One subset's Markov chain: the block Gibbs sampler of Appendix A, its start and its state.

A sweep calls its kernels from Python. As one kernel it would compile them all a second time.
"""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.kernels.accumulation import moments_by_label
from dibc_mpi.kernels.allocation import (
    CANDIDATES_LIFE,
    Candidates,
    Known,
    allocate,
    allocate_with_errors,
)
from dibc_mpi.kernels.blocks import Rows, new_blocks, take_rows, to_rows, to_table
from dibc_mpi.kernels.conditionals import Prior, State, draw_parameters
from dibc_mpi.kernels.kmeans import kmeans
from dibc_mpi.kernels.mixture import Mixture, Scorer, new_scorer, pack_mixture
from dibc_mpi.model.moments import dimension, means

_LLOYD_STEPS = 10


@dataclass(frozen=True)
class Model:
    clusters: int  # K
    subcomponents: int  # L
    prior: Prior
    unit: Floats  # (d,): the units in which the k-means start measures each column
    lloyd_steps: int = _LLOYD_STEPS
    classes: int = 0  # the first so many clusters are known classes
    starts: Floats | None = None  # (·, d): places at which k-means has a centre from the first
    seeding_rows: int | None = None  # that place the other centres, if not all do

    @property
    def gaussians(self) -> int:
        return self.clusters * self.subcomponents


def label_type(gaussians: int) -> type:
    return np.uint8 if gaussians <= 256 else np.uint16


def kept_sweeps(iterations: int, burn_in: int, draws: int) -> Integers:
    """`draws` sweeps, evenly spaced after the burn-in and ending with the last."""
    return burn_in + (np.arange(1, draws + 1) * (iterations - burn_in)) // draws - 1


def cluster_rows(rng: np.random.Generator, table: Floats, count: int) -> Integers:
    """k-means labels."""
    centres = np.zeros((count, table.shape[1]), np.float32)
    return kmeans(rng, to_rows(table), centres, 0, _LLOYD_STEPS)


def start_labels(rng: np.random.Generator, rows: Rows, known: Array, model: Model) -> Labels:
    """k-means with K centres, then with L centres inside each. Class k starts as cluster k."""
    clusters, subcomponents = model.clusters, model.subcomponents

    def table(chosen: Array) -> Floats:
        return to_table(take_rows(rows, np.flatnonzero(chosen))) / model.unit

    present = np.unique(known[known >= 0])
    given = np.reshape([table(known == k).mean(axis=0) for k in present], (-1, len(model.unit)))
    if model.starts is not None:
        given = np.vstack([given, model.starts / model.unit])[:clusters]
    order = np.concatenate([present, np.setdiff1d(np.arange(clusters), present)])
    cluster = order[_nearest_centres(rng, rows, given, model)]
    if len(present):
        cluster = np.where(known >= 0, known, cluster)
    labels = (cluster * subcomponents).astype(np.uint16)
    for k in np.unique(cluster) if subcomponents > 1 else ():
        inner = cluster_rows(rng, table(cluster == k), subcomponents)
        labels[cluster == k] += inner.astype(np.uint16)
    return labels


def _nearest_centres(rng: np.random.Generator, rows: Rows, given: Floats, model: Model) -> Integers:
    """Of k-means with K centres, the first of which are given."""
    scaled = Rows(new_blocks(*rows.blocks.shape[:2]), rows.n)
    np.divide(rows.blocks, model.unit[:, None].astype(np.float32), out=scaled.blocks)
    centres = np.zeros((model.clusters, len(model.unit)), np.float32)
    centres[: len(given)] = given
    if not model.seeding_rows or rows.n <= model.seeding_rows:
        return kmeans(rng, scaled, centres, len(given), model.lloyd_steps)
    some = take_rows(scaled, np.sort(rng.choice(rows.n, model.seeding_rows, replace=False)))
    kmeans(rng, some, centres, len(given), model.lloyd_steps)
    return kmeans(rng, scaled, centres, len(centres), 0)


def start_state(prior: Prior, first: Integers, moments: Floats) -> State:
    """Means and centres from the moments, λ = 1, and C_0k at its prior mean."""
    clusters, d = len(first) - 1, dimension(moments)
    of_clusters = np.add.reduceat(moments, first[:-1]) if clusters < len(moments) else moments
    centre = np.ascontiguousarray(means(of_clusters))
    mean = np.where(moments[:, :1] > 0, means(moments), np.repeat(centre, np.diff(first), axis=0))
    rate = (prior.g0 / prior.G0)[None] if prior.diagonal else np.diag(prior.g0 / prior.G0)
    return State(
        first=first,
        log_weight=np.zeros(len(moments)),
        mean=np.ascontiguousarray(mean),
        root=np.zeros((len(moments), *rate.shape)),
        centre=centre,
        stretch=np.ones((clusters, d)),
        rate=np.tile(rate, (clusters, 1, 1)),
    )


def run_sweeps(
    rng: Generator,
    rows: Rows,
    errors: Rows | None,
    known: Known,
    prior: Prior,
    state: State,
    moments: Floats,
    allocations: Iterable[Labels],
) -> Iterator[tuple[float, Rows]]:
    """A sweep fills each of the `allocations`, and yields its log likelihood and the true values.

    `state` and `moments` are the chain, advanced in place. Diagonal Gaussians are in many columns,
    where a block's box rules few of them out. So there an exact sweep notes each block's
    candidates for the next few.
    """
    scorer, values = new_scorer(Mixture(state.log_weight, state.mean, state.root)), rows
    of_blocks = np.empty((len(rows.blocks) * prior.diagonal, len(moments)), bool)
    for sweep, labels in enumerate(allocations):
        draw_parameters(rng, prior, state, moments, 1)
        pack_mixture(state.log_weight, scorer)
        if errors is None:
            key = int(rng.random() * 2.0**53)
            candidates = Candidates(of_blocks, not (prior.diagonal and sweep % CANDIDATES_LIFE))
            fit = allocate(key, rows, known, scorer, labels, moments, prior.diagonal, candidates)
        else:
            fit, values = allocate_true_values(rng, rows, errors, known, scorer, labels, moments)
        if prior.row_weight != 1.0:
            moments *= prior.row_weight
        yield fit, values


def allocate_true_values(
    rng: Generator,
    rows: Rows,
    errors: Rows,
    known: Known,
    scorer: Scorer,
    labels: Labels,
    moments: Floats,
) -> tuple[float, Rows]:
    """`allocate` for rows with errors: the moments are those of their true values, drawn too."""
    drawn = Rows(new_blocks(*rows.blocks.shape[:2]), rows.n)
    fit = allocate_with_errors(rng, rows, errors.blocks, known, scorer, labels, drawn.blocks)
    moments[:] = moments_by_label(drawn, labels, len(moments))
    return fit, drawn


def as_dealt(order: Array, draws: Array, true_values: list[Rows]) -> dict[str, Array]:
    """To be stored. Row i of a subset was row order[i] when it was dealt."""
    place = np.empty(len(order), np.intp)
    place[order] = np.arange(len(order))
    tables = [to_table(each)[place].astype(np.float32) for each in true_values]
    return {"draws": draws.take(place, axis=1)} | (
        {"true_values": np.array(tables)} if tables else {}
    )


def generator_to_array(rng: np.random.Generator) -> Array:
    return np.frombuffer(json.dumps(rng.bit_generator.state).encode(), np.uint8)


def generator_from_array(stored: Array) -> np.random.Generator:
    rng = np.random.default_rng(0)
    rng.bit_generator.state = json.loads(stored.tobytes())
    return rng


@dataclass
class Chain:
    rng: np.random.Generator
    state: State
    moments: Floats  # of the latest allocation
    trace: Floats  # the log likelihood of each sweep so far
    draws: Array  # the allocations kept so far, in its first rows
    true_values: list[Rows] = field(default_factory=list)  # with errors, for each of those

    @classmethod
    def start(
        cls,
        rng: np.random.Generator,
        rows: Rows,
        known: Array,
        model: Model,
        draws: int,
    ) -> "Chain":
        labels = start_labels(rng, rows, known, model)
        moments = moments_by_label(rows, labels, model.gaussians, not model.prior.diagonal)
        return cls.from_moments(rng, moments * model.prior.row_weight, rows.n, model, draws)

    @classmethod
    def from_moments(
        cls, rng: np.random.Generator, moments: Floats, n: int, model: Model, draws: int
    ) -> "Chain":
        first = np.arange(model.clusters + 1) * model.subcomponents
        kept: Array = np.zeros((draws, n), label_type(model.gaussians))
        return cls(rng, start_state(model.prior, first, moments), moments, np.empty(0), kept)

    def advance(
        self,
        rows: Rows,
        known: Array,
        prior: Prior,
        sweeps: int,
        keep: Integers,
        errors: Rows | None = None,
    ) -> Labels:
        """Run more sweeps, keeping the allocations of those in `keep`. Returns the last one."""
        done = len(self.trace)
        first, stop = np.searchsorted(keep, [done, done + sweeps])
        slots = np.full(sweeps, stop - first)
        slots[keep[first:stop] - done] = np.arange(stop - first)
        labels = np.empty((stop - first + 1, rows.n), np.uint16)
        anchors, trace = Known(known, self.state.first), np.empty(sweeps)
        into = (labels[slot] for slot in slots)
        steps = run_sweeps(self.rng, rows, errors, anchors, prior, self.state, self.moments, into)
        for t, (log_likelihood, drawn) in enumerate(steps):
            trace[t] = log_likelihood
            if errors is not None and slots[t] < stop - first:
                self.true_values.append(drawn)
        self.trace = np.concatenate([self.trace, trace])
        self.draws[first:stop] = labels[:-1]
        return labels[slots[-1]]

    def to_arrays(self, order: Array) -> dict[str, Array]:
        parts = {"moments": self.moments, "trace": self.trace}
        parts |= as_dealt(order, self.draws, self.true_values)
        return {"rng": generator_to_array(self.rng), **parts, **self.state._asdict()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], order: Array) -> "Chain":
        state = State(*(arrays[name] for name in State._fields))
        rng, draws = generator_from_array(arrays["rng"]), arrays["draws"].take(order, axis=1)
        true_values = [to_rows(each[order]) for each in arrays.get("true_values", ())]
        return cls(rng, state, arrays["moments"], arrays["trace"], draws, true_values)
