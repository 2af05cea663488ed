"""The subsets, each on the worker that owns it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Labels, Singles
from dibc_mpi.kernels.blocks import Rows, new_blocks, take_rows
from dibc_mpi.model.ordering import neighbours_together
from dibc_mpi.paper.partition import Route
from dibc_mpi.parallel.pauses import Checkpoints

_LARGE_BYTES = 200 << 20  # of a worker's rows, from which memory counts for more than time


class Ties(NamedTuple):
    """Where the observed values differ from the fitted ones, and what they are there."""

    places: Array  # a bit for each value of the blocks
    values: Singles  # the distinct ones
    which: Array


@dataclass
class Subset:
    """One of the paper's Y_r, on the worker that owns it."""

    index: int
    rows: Rows  # standardised, as they are fitted
    observed: Rows  # the same, unless ties were spread or the columns mixed for the fit
    known: Array  # int32: each row's class or -1; empty if the run has no known classes
    sample: Array = field(default_factory=lambda: np.empty(0, np.int32))  # if samples are aligned
    errors: Rows | None = None  # of measurement, standardised, if the input has them
    observed_errors: Rows | None = field(init=False)  # the same, unless the columns were mixed
    ties: Ties | None = field(init=False, default=None)  # while packed, they stand for `observed`
    order: Array = field(init=False)  # each row's place in the subset as it was dealt
    true_values: list[Rows] = field(init=False)  # with errors: the rows of each kept draw
    draws: Array = field(init=False)  # (T, n): each row's Gaussian in each kept draw
    traces: Floats = field(init=False)  # (chains, sweeps): the log likelihood

    def __post_init__(self) -> None:
        self.order, self.true_values = np.arange(self.rows.n, dtype=np.uint32), []
        self.observed_errors = self.errors

    def pack(self, subsets: int) -> None:
        """On a worker whose subsets are large, keep only the ties of the observed rows."""
        fitted, observed = self.rows.blocks, self.observed.blocks
        if self.observed is self.rows or subsets * fitted.nbytes < _LARGE_BYTES:
            return
        tied = observed[differs := observed != fitted]
        values = np.unique(tied)
        which = np.searchsorted(values, tied).astype(np.min_scalar_type(len(values)))
        if 2 * (values.nbytes + which.nbytes) <= observed.nbytes:
            self.ties, self.observed = Ties(np.packbits(differs), values, which), self.rows

    def unpack(self) -> None:
        """Before `rows` or `observed` are changed."""
        self.observed, self.ties = self.as_observed(), None

    def as_observed(self) -> Rows:
        if not self.ties:
            return self.observed
        blocks = new_blocks(*self.rows.blocks.shape[:2])
        blocks[:] = self.rows.blocks
        differs = np.unpackbits(self.ties.places).view(bool).reshape(blocks.shape)
        blocks[differs] = self.ties.values.take(self.ties.which)
        return Rows(blocks, self.rows.n)

    def rows_in(self, draw: int) -> Rows:
        return self.rows if self.errors is None else self.true_values[draw]

    def items(self, draw: int) -> Labels:
        return self.draws[draw].astype(np.uint16)


def put_neighbours_together(subsets: list[Subset], route: Route, checkpoints: Checkpoints) -> None:
    """So that a block of rows meets few Gaussians. The route follows, and still leads back."""
    arrivals = np.split(route.arrival, np.cumsum(route.sizes))
    for s, (old, arrival) in enumerate(zip(subsets, arrivals, strict=False)):
        old.unpack()
        if not (piece := checkpoints.load(name := f"order-{old.index}")):
            piece = {"order": neighbours_together(old.rows)}
            checkpoints.offer(name, piece.copy)
        order = piece["order"]
        arrival[:], rows = arrival[order], take_rows(old.rows, order)
        subsets[s] = replace(
            old,
            rows=rows,
            observed=rows if old.observed is old.rows else take_rows(old.observed, order),
            known=old.known[order] if len(old.known) else old.known,
            sample=old.sample[order] if len(old.sample) else old.sample,
            errors=old.errors and take_rows(old.errors, order),
        )
        subsets[s].order = order
        subsets[s].pack(len(subsets))
