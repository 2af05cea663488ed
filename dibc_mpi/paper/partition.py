"""Step 1: one seeded exchange turns the workers' hyperslabs into random subsets."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.config.settings import PartitionSettings
from dibc_mpi.errors import InputError
from dibc_mpi.model.streams import Purpose, scramble, stream
from dibc_mpi.paper.plan import contiguous_edges, count_subsets, fewest_rows
from dibc_mpi.parallel.team import Team

_ROWS_AT_ONCE = 2048  # that stay in the cache while each of their columns is copied


@dataclass
class Slab:
    """Rows of the input, in its order. A skipped row is all NaN, and an incomplete one partly."""

    values: Floats
    known: Array  # int32: each row's class or -1; empty if the run has no known classes
    sample: Array = field(default_factory=lambda: np.empty(0, np.int32))  # if samples are aligned
    errors: Floats | None = None  # as in model/measurement.py; on every rank, or on none
    velocities: Floats | None = None  # for stars: the radial ones and their errors; likewise
    is_spare: bool = False  # whether nothing else views `values`, so that dealing may use them up


@dataclass
class Route:
    """The way from this rank's slab to the subsets, and back."""

    team: Team
    slab_rows: int
    departure: Array  # the slab's usable rows, by destination
    outgoing: Integers
    incoming: Integers
    arrival: Array  # the received rows, by subset
    sizes: Integers  # of this rank's subsets

    def send(self, column: Array) -> list[Array]:
        """A value for each row of the slab → a value for each row of each subset."""
        received = self.team.exchange(column.take(self.departure), self.outgoing, self.incoming)
        return np.split(received.take(self.arrival), np.cumsum(self.sizes))[:-1]

    def send_back(self, parts: list[Array], skipped: np.generic) -> Array:
        """The reverse of `send`; rows that were skipped get the given value."""
        returning = np.empty(len(self.arrival), skipped.dtype)
        returning[self.arrival] = np.concatenate([*parts, returning[:0]])
        column = np.full(self.slab_rows, skipped)
        column[self.departure] = self.team.exchange(returning, self.incoming, self.outgoing)
        return column


def random_subsets(key: int, positions: range, subsets: int) -> Array:
    """The subset of each row. Each run of `subsets` rows is dealt out from a random start.

    So subsets are equal in size, each has a random row from every stretch of the file, and any
    worker can deal its own rows. The start is a hash of the run's number.
    """
    first_run = positions.start // subsets
    runs = np.arange(first_run, positions.stop // subsets + 1, dtype=np.uint64)
    starts = (scramble(runs, key) % np.uint64(subsets)).astype(np.int32)
    dealt = ((starts[:, None] + np.arange(subsets, dtype=np.int32)) % subsets).astype(np.uint16)
    return dealt.ravel()[positions.start - first_run * subsets :][: len(positions)]


def partition(
    team: Team, slab: Slab, slabs: list[range], settings: PartitionSettings, seed: int
) -> tuple[list[Slab], Route]:
    """This rank's subsets. Within each, rows keep the order of the input."""
    d = slab.values.shape[1]
    team.progress.step("dealing out the rows")
    usable = np.flatnonzero(~np.isnan(slab.values.sum(axis=1)))
    usable_by_rank = team.share(team.collect(len(usable)))

    if settings.shuffle:
        team.assign(count_subsets(settings, sum(usable_by_rank), d, team.workers))
        first = sum(usable_by_rank[: team.rank])
        key = int(stream(seed, Purpose.PARTITION).integers(2**63))
        subset = random_subsets(key, range(first, first + len(usable)), team.subsets)
    else:
        team.assign(count_subsets(settings, slabs[-1].stop, d, team.workers))
        ends = contiguous_edges(slabs[-1].stop, team.subsets)[1:]
        subset = np.searchsorted(ends, usable + slabs[team.rank].start, "right").astype(np.uint16)
    return deal(team, slab, usable, subset)


def deal(team: Team, slab: Slab, usable: Array, subset: Array) -> tuple[list[Slab], Route]:
    """Sends each of the slab's `usable` rows to the worker that owns its subset."""
    route = _route(team, len(slab.values), usable, subset)
    _require_rows(team, route.sizes, slab.values.shape[1])
    tables = _send_table(route, slab.values, slab.is_spare)
    errors: Sequence[Floats | None] = [None] * len(tables)
    velocities = errors if slab.velocities is None else _send_table(route, slab.velocities)
    if slab.errors is not None:
        team.progress.step("dealing out the errors")
        errors = _send_table(route, slab.errors)
    known, sample = (
        route.send(codes) if team.any(len(codes) > 0) else [codes] * len(tables)
        for codes in (slab.known, slab.sample)
    )
    return [
        Slab(*each) for each in zip(tables, known, sample, errors, velocities, strict=True)
    ], route


def _send_table(route: Route, values: Floats, is_spare: bool = False) -> list[Floats]:
    width, columns = values.shape[1], _columns(values, is_spare)
    tables = [np.empty((size, width), order="F") for size in route.sizes]
    for j in range(width):  # a column at a time, so that the buffers stay small
        # The route costs about as much as a column.
        route.team.progress.update((j + 1) / (width + 1))
        for table, column in zip(tables, route.send(columns.pop(0)), strict=True):
            table[:, j] = column
        route.team.pause()
    return tables


def _columns(values: Floats, is_spare: bool) -> list[Floats]:
    """Spare values shrink as the columns grow, so the rows are never held twice."""
    n, width = values.shape
    columns = [np.empty(n) for _ in range(width)]
    for start in reversed(range(0, n, _ROWS_AT_ONCE)):
        rows = slice(start, start + _ROWS_AT_ONCE)
        for j, column in enumerate(columns):
            column[rows] = values[rows, j]
        if is_spare:
            values.resize((start, width), refcheck=False)
    return columns


def _route(team: Team, slab_rows: int, usable: Array, subset: Array) -> Route:
    order = np.argsort(subset, kind="stable")
    by_subset = np.bincount(subset, minlength=team.subsets)
    outgoing = np.array([by_subset[run.start : run.stop].sum() for run in team.owners])
    incoming = team.exchange_counts(outgoing)
    received = team.exchange(subset[order], outgoing, incoming)
    arrival = np.argsort(received, kind="stable").astype(np.uint32)
    sizes = np.bincount(received, minlength=team.subsets)[team.mine.start : team.mine.stop]
    departure = usable[order].astype(np.uint32)
    return Route(team, slab_rows, departure, outgoing, incoming, arrival, sizes)


def _require_rows(team: Team, sizes: Integers, d: int) -> None:
    with team.agreeing():
        for index, size in zip(team.mine, sizes, strict=True):
            if size < fewest_rows(d):
                raise InputError(
                    f"Too few rows: subset {index} has {size} usable ones, and needs "
                    f"{fewest_rows(d)}. Set partition.shuffle to true, or lower partition.subsets."
                )
