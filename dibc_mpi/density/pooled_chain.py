"""A Gibbs sampler over all the rows at once: parameters go out, and statistics are reduced."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Labels
from dibc_mpi.density.design import Design
from dibc_mpi.kernels.allocation import CANDIDATES_LIFE, EXACT, Candidates, Known, allocate
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.counts import renumber
from dibc_mpi.kernels.mixture import Mixture, Scorer, scorer_of
from dibc_mpi.model.moments import own_columns, packed_size
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.chain import allocate_true_values
from dibc_mpi.paper.parameters import draw_mixture
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.pauses import Arrays, Checkpoints
from dibc_mpi.parallel.team import Team


@dataclass
class PooledChain:
    """Its state is each Gaussian's moments. One that loses all its rows is dropped."""

    team: Team
    seed: int
    subsets: list[Subset]
    design: Design
    name: tuple[int, ...]  # of its random streams
    totals: Floats  # on the master
    known_class: Array  # of each Gaussian, or -1
    origin: Integers = field(init=False)  # each Gaussian's number when it came in
    sweeps: int = field(init=False, default=0)
    labels: list[Labels] = field(init=False)  # of the last sweep, for each subset
    true_values: list[Rows] = field(init=False)  # likewise, if the rows have errors
    mixture: Mixture = field(init=False)  # that the last sweep drew
    log_likelihood: float = field(init=False)  # of that mixture, on the master

    _prepared: Mixture | None = field(init=False, default=None)
    _candidates: list[Candidates] = field(init=False, default_factory=list)  # within a `run`

    def __post_init__(self) -> None:
        self.origin = np.arange(len(self.known_class))

    def fork(self, number: int) -> "PooledChain":
        return replace(self, name=(*self.name, number))

    def add(self, moments: Floats) -> None:
        """More Gaussians. Their rows count twice until the next sweep."""
        if self.team.is_master:
            self.totals = np.vstack([self.totals, moments])
        self.known_class = np.append(self.known_class, np.full(len(moments), -1, np.int16))
        self.origin = np.append(
            self.origin, self.origin.max(initial=-1) + 1 + np.arange(len(moments))
        )

    def merge(self, heir: Integers) -> None:
        """Gaussian g becomes part of heir[g], which is its own heir, from the next sweep on."""
        stays = heir == np.arange(len(heir))
        np.add.at(self.totals, heir[~stays], self.totals[~stays])
        self.keep(stays)

    def keep(self, stays: Array) -> None:
        self.totals, self.known_class = self.totals[stays], self.known_class[stays]
        self.origin = self.origin[stays]

    def prepare(self) -> None:
        """The master draws the next sweep's parameters, so nothing may change until then."""
        if self.team.is_master:
            self._prepared = self._parameters(self.sweeps + 1)

    def sweep(self, whole: bool = True, meanwhile: Callable[[], None] | None = None) -> None:
        """Unless `whole`, the moments need have no more than the next sweep reads.

        `meanwhile` is for the master to do while the workers allocate their rows.
        """
        team, known, order = self.team, self.known_class, self._by_class()
        first = np.cumsum([0, *np.bincount(known[known >= 0], minlength=self.design.model.classes)])
        self.sweeps += 1

        # Master: the parameters, given the Gaussians' moments.
        self.mixture = team.on_master(lambda: self._prepared or self._parameters(self.sweeps))
        self._prepared = None
        if meanwhile:
            meanwhile()

        # Workers: every row's Gaussian, and the new moments.
        scorer, diagonal = scorer_of(self.mixture), self.design.model.prior.diagonal and not whole
        totals, own = np.zeros((2, len(known), packed_size(self.design.d)))
        filled = own_columns(self.design.d) if diagonal else slice(None)
        mine = np.empty((len(self.subsets), totals[:, filled].size + 1))
        keys = self._stream(self.sweeps, 0).integers(2**53, size=team.subsets).tolist()
        self.labels, self.true_values = [], []
        for s, subset in enumerate(self.subsets):
            mine[s, -1] = self._allocate(keys[subset.index], s, first, scorer, own, diagonal)
            mine[s, :-1] = own[:, filled].ravel()
        sums = team.reduce_statistics(mine)
        totals[:, filled], self.log_likelihood = sums[:-1].reshape(len(known), -1), sums[-1]

        live = team.share(totals[:, 0] > 0)
        if not live.all():
            number = np.maximum(live.cumsum() - 1, 0).astype(np.uint16)
            for labels in self.labels:
                renumber(labels, number)
            self._candidates = [
                Candidates(each.of_blocks.compress(live, axis=1), each.renew)
                for each in self._candidates
            ]
        self.totals, self.known_class = totals[live], known[order][live]
        self.origin = self.origin[order][live]
        team.pause()

    def run(self, sweeps: int, done: float = 0.0, share: float = 1.0) -> None:
        """The sweeps are that share of the present step of the progress, after what is done."""
        with_candidates = self.design.model.prior.diagonal and not self.design.has_errors
        for sweep in range(sweeps):
            self._candidates = [each._replace(renew=False) for each in self._candidates]
            if with_candidates and sweep % CANDIDATES_LIFE == 0:
                shapes = ((len(each.rows.blocks), len(self.origin)) for each in self.subsets)
                self._candidates = [Candidates(np.empty(shape, bool), True) for shape in shapes]
            self.sweep(whole=sweep == sweeps - 1)
            self.team.progress.update(done + share * (sweep + 1) / sweeps)
        self._candidates = []

    def _by_class(self) -> Integers:
        """The Gaussians' order in a sweep: those of no known class come last."""
        known = self.known_class
        return np.argsort(np.where(known < 0, self.design.model.classes, known), kind="stable")

    def _parameters(self, sweep: int) -> Mixture:
        moments = self.totals[self._by_class()] / self.design.copies
        prior, scales = self.design.model.prior, self.design.scales(moments)
        return draw_mixture(self._stream(sweep), prior, moments, scales)

    def _allocate(
        self,
        key: int,
        s: int,
        first: Integers,
        scorer: Scorer,
        moments: Floats,
        diagonal: bool,
    ) -> float:
        """Returns the log likelihood of this rank's subset s."""
        subset, candidates = self.subsets[s], self._candidates[s] if self._candidates else EXACT
        rows, anchors = subset.rows, Known(subset.known, first)
        self.labels.append(labels := np.empty(rows.n, np.uint16))
        if subset.errors is None:
            return allocate(key, rows, anchors, scorer, labels, moments, diagonal, candidates)
        rng, errors = np.random.default_rng(key), subset.errors
        fit, drawn = allocate_true_values(rng, rows, errors, anchors, scorer, labels, moments)
        self.true_values.append(drawn)
        return fit

    def _stream(self, *part: int) -> np.random.Generator:
        return stream(self.seed, Purpose.POOLED, len(self.name), *self.name, *part)


def run_in_turns(chains: list[PooledChain], sweeps: int, done: float, share: float) -> None:
    """While the workers sweep one chain, the master draws the parameters of the next."""
    turns = chains * sweeps
    for turn, chain in enumerate(turns, 1):
        following = turns[turn] if turn < len(turns) and len(chains) > 1 else None
        chain.sweep(turn > len(turns) - len(chains), following.prepare if following else None)
        chain.team.progress.update(done + share * turn / len(turns))


class Steps:
    """Checkpoints: a further attempt asks for the same steps in order, and hears how they ended."""

    def __init__(self, chain: PooledChain, checkpoints: Checkpoints, name: str) -> None:
        self._chain, self._checkpoints, self._name, self._count = chain, checkpoints, name, 0

    def take(self, step: Callable[[], Floats | None]) -> Floats:
        """Collective. Afterwards every rank has the chain's totals, but maybe not its labels."""
        chain = self._chain

        def outcome() -> Arrays:
            found = np.empty(0) if (given := step()) is None else given
            state = {"totals": chain.totals, "known": chain.known_class, "origin": chain.origin}
            return state | {"sweeps": np.array(chain.sweeps), "found": found}

        self._count += 1
        saved = self._checkpoints.once(chain.team, f"{self._name}-step-{self._count}", outcome)
        chain.totals, chain.known_class = saved["totals"], saved["known"]
        chain.origin, chain.sweeps = saved["origin"], int(saved["sweeps"])
        return saved["found"]
