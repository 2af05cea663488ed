"""The master and its workers, and every message between them.

Every rank calls the same methods in the same order. Rank 0 is the master and ranks 1..R are the
workers; a lone process is both, and its "messages" are plain copies. A *per-subset* array has one
entry along its first axis for each subset that the rank owns, so on the master it is empty.
"""

import math
import os
import pickle
import socket
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.errors import InputError, Stopped
from dibc_mpi.parallel.library import library_name, start_world
from dibc_mpi.parallel.pieces import as_bytes, pieces, rounds
from dibc_mpi.parallel.sharing import share_out
from dibc_mpi.parallel.timeline import Timeline
from dibc_mpi.progress import Progress

T = TypeVar("T")

_CACHED_VALUES = 1 << 16  # that NumPy passes over quickly
_SHORT_MESSAGE = 4096  # bytes
_ROWS_A_MESSAGE = 1 << 20
FRACTION = 2.0**40


class Sleep(NamedTuple):
    """Between two looks at a message."""

    share: float  # of the wait so far
    longest: float  # seconds


# A message passes from rank to rank, and each delays it by a part of its sleep.
LIGHT_SLEEP = Sleep(1 / 128, 0.002)
_DEEP_SLEEP = Sleep(1 / 16, 0.02)  # where ranks share cores, and looking takes from the others


def _wait(request: Any, sleep: Sleep, shortest_sleep: float, patience: float = math.inf) -> bool:
    """Wait without holding a core: MPI's own wait spins."""
    start = time.perf_counter()
    while not request.Test():
        waited = time.perf_counter() - start
        if waited > patience:
            return False
        if waited < 2e-4 and not shortest_sleep:
            os.sched_yield()
        else:
            time.sleep(min(max(waited * sleep.share, shortest_sleep), sleep.longest))
    return True


def _fixed_point(values: Floats) -> Integers:
    """The nearest whole numbers, and what is left. Signed fractions keep long sums small."""
    whole, parts = np.rint(values), np.empty((2, *values.shape), np.int64)
    parts[0], parts[1] = whole, (values - whole) * FRACTION
    return parts


def _sizes(array: Array, owners: list[range]) -> list[int]:
    """The bytes that each rank has of a per-subset array."""
    return [len(run) * array.itemsize * math.prod(array.shape[1:]) for run in owners]


def _split(values: Array, counts: Integers) -> list[tuple[int, Array]]:
    """The messages that carry counts[r] of the values for each rank r."""
    parts = np.split(values, np.cumsum(counts)[:-1])
    return [(rank, piece) for rank, part in enumerate(parts) for piece in pieces(as_bytes(part))]


class Team:
    def __init__(self, communicator: Any = None) -> None:
        self._comm: Any = (
            communicator if communicator is not None and communicator.size > 1 else None
        )
        self._endings: Any = None  # a second communicator, for `all_end_here`
        self.rank: int = self._comm.rank if self._comm else 0
        self.size: int = self._comm.size if self._comm else 1
        self.is_master = self.rank == 0
        self.workers = max(1, self.size - 1)
        self.progress = Progress()  # a command gives the master's a voice
        self.owners: list[range] = []  # the subsets of each rank
        self.stage, self._stage_start = "start", time.perf_counter()
        self.seconds: dict[str, float] = defaultdict(float)
        self.waited: dict[str, float] = defaultdict(float)
        self.bytes_sent: dict[str, int] = defaultdict(int)
        self._timeline = Timeline(self.rank if self._comm else None)
        self._sleep = _DEEP_SLEEP
        # Collective, between two steps of long work. A fit makes it one where it may stop.
        self.pause: Callable[[], object] = self.keep_step

    @classmethod
    def world(cls) -> "Team":
        """All the ranks that the launcher started. Raises ImportError with no MPI library."""
        team = cls(start_world())
        if team._comm:
            team._endings = team._comm.Dup()
        return team

    @staticmethod
    def library() -> str:
        """The MPI library's name, without starting it. Raises ImportError if there is none."""
        return library_name()

    def sleep_lightly_if_there_is_room(self) -> None:
        """Collective. On a host that has a core for each of its ranks."""
        host = socket.gethostname()
        if self.everyones([host]).count(host) <= (os.cpu_count() or 1):
            self._sleep = LIGHT_SLEEP

    def among_workers(self, count: int) -> list[range]:
        """range(count) shared out among the workers, as one run for each rank."""
        return [range(0)] * (self.size - self.workers) + share_out(count, self.workers)

    def assign(self, subsets: int) -> None:
        self.owners = self.among_workers(subsets)

    @property
    def subsets(self) -> int:
        return self.owners[-1].stop

    @property
    def most_subsets(self) -> int:
        """Of any one worker."""
        return max(map(len, self.owners))

    @property
    def mine(self) -> range:
        return self.owners[self.rank]

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Charge the time and the bytes of a block to a stage."""
        self.stage, self._stage_start = stage, time.perf_counter()
        yield
        self.book_time()

    @contextmanager
    def running(self, stage: str) -> Iterator[None]:
        """Likewise, and tell the user of it."""
        with self.timing(stage), self.progress.stage(stage):
            yield

    def book_time(self) -> None:
        """Bring `seconds` up to now."""
        now = time.perf_counter()
        self.seconds[self.stage] += now - self._stage_start
        self._stage_start = now

    def _complete(self, request: Any, shortest_sleep: float = 0.0) -> None:
        start = time.perf_counter()
        with self._timeline.waiting():
            _wait(request, self._sleep, shortest_sleep)
        self.waited[self.stage] += time.perf_counter() - start

    def _wait_awake(self, *requests: Any) -> None:
        with self._timeline.waiting():
            for request in requests:
                while not request.Test():
                    os.sched_yield()

    def _meet(self) -> None:
        self._complete(self._comm.Ibarrier())

    def _transfer(self, kind: str, size: int, start: Callable[[], Any]) -> None:
        """A collective of `size` bytes, a number on which all ranks agree.

        A long message moves only while both ends poll. So the ranks first meet, sleeping, and then
        all stay awake until it is through.
        """
        self._timeline.mark(self.stage, kind, size)
        if size <= _SHORT_MESSAGE:
            self._complete(start())
        else:
            self._meet()
            self._wait_awake(start())

    def _gather_bytes(self, mine: Array, whole: Array, sizes: list[int]) -> None:
        for size, window, part in rounds(whole, mine, sizes, self.rank):
            self._transfer("gather", size, partial(self._comm.Igatherv, part, window))

    def _broadcast_bytes(self, array: Array) -> None:
        for piece in pieces(as_bytes(array)):
            self._transfer("broadcast", len(piece), partial(self._comm.Ibcast, piece))

    def whole(self, shape: tuple[int, ...], dtype: Any = np.float64) -> Array:
        """Room for a per-subset array of all subsets on the master, and of none on a worker."""
        return np.zeros((self.subsets if self.is_master else 0, *shape), dtype)

    def gather(self, mine: Array, owners: list[range] | None = None) -> Array:
        """Per-subset arrays to the master, joined in subset order. Workers get an empty array."""
        mine, owners = np.ascontiguousarray(mine), owners or self.owners
        self.bytes_sent[self.stage] += mine.nbytes
        if not self._comm:
            return mine
        whole = np.empty((owners[-1].stop if self.is_master else 0, *mine.shape[1:]), mine.dtype)
        self._gather_bytes(mine, whole, _sizes(mine, owners))
        return whole

    def scatter(self, whole: Array, owners: list[range] | None = None) -> Array:
        """The reverse of `gather`. Workers pass an empty array of the right kind."""
        whole, owners = np.ascontiguousarray(whole), owners or self.owners
        self.bytes_sent[self.stage] += whole.nbytes
        if not self._comm:
            return whole
        mine = np.empty((len(owners[self.rank]), *whole.shape[1:]), whole.dtype)
        for size, window, part in rounds(whole, mine, _sizes(whole, owners), self.rank):
            self._transfer("scatter", size, partial(self._comm.Iscatterv, window, part))
        return mine

    def broadcast(self, array: Array) -> None:
        """Fill every rank's contiguous array from the master's."""
        if self.is_master:
            self.bytes_sent[self.stage] += array.nbytes * self.workers
        if self._comm:
            self._broadcast_bytes(array)

    def narrowest_for_sums(self, counts: Integers) -> Any:
        """Collective. An integer type that holds the sums over ranks of these counts."""
        if not self._comm:
            return counts.dtype
        most = int(counts.max(initial=0)) * self.size
        narrow = (np.int16, np.int32)
        return next((each for each in narrow if not self.any(most > np.iinfo(each).max)), np.int64)

    def reduce(self, counts: Integers, dtype: Any = np.int64) -> Integers:
        """The sum over ranks, on the master. Integers add exactly, in whatever order."""
        counts = np.ascontiguousarray(counts, dtype=dtype)
        if not (self._comm and self.is_master):
            self.bytes_sent[self.stage] += counts.nbytes
        if not self._comm:
            return counts
        total = np.zeros(counts.shape, dtype)  # unlike zeros_like, it touches no memory
        for mine, summed in zip(pieces(counts), pieces(total), strict=True):
            target = summed if self.is_master else None
            self._transfer("reduce", mine.nbytes, partial(self._comm.Ireduce, mine, target))
        return total

    def reduce_statistics(self, mine: Floats) -> Floats:
        """The sum of a per-subset array of standardised statistics, on the master.

        It is summed in fixed point, to 2⁻⁴⁰, so that the number of ranks cannot change a bit of it.
        """
        sums = np.zeros((2, *mine.shape[1:]), np.int64)
        at_once = max(1, _CACHED_VALUES // max(sums.size, 1))
        for start in range(0, len(mine), at_once):
            sums += _fixed_point(mine[start : start + at_once]).sum(axis=1)
        return self._reduce_fixed(sums)

    def reduce_by_label(self, values: Floats, labels: Array, count: int) -> Floats:
        """Likewise, for each label, the sum of the rows of `values` that have it."""
        order, sums = np.argsort(labels), np.zeros((2, count, values.shape[1]), np.int64)
        present, first = np.unique(labels[order], return_index=True)
        sums[:, present] = np.add.reduceat(_fixed_point(values[order]), first, axis=1)
        return self._reduce_fixed(sums)

    def _reduce_fixed(self, parts: Integers) -> Floats:
        whole, fraction = self.reduce(parts)
        return whole + fraction / FRACTION

    def share(self, value: T) -> T:
        """The master's value, on every rank. For settings and other small descriptions."""
        if not self._comm:
            return value
        packed = pickle.dumps(value) if self.is_master else b""
        # Most values fit in the message that gives their size.
        first = np.zeros(_SHORT_MESSAGE, np.uint8)
        size, start = first[:8].view(np.int64), first[8:]
        size[0], start[: len(packed)] = len(packed), np.frombuffer(packed, np.uint8)[: len(start)]
        self._broadcast_bytes(first)
        buffer = bytearray(packed) if self.is_master else bytearray(int(size[0]))
        whole = np.frombuffer(buffer, np.uint8)
        whole[: len(start)] = start[: len(whole)]
        self._broadcast_bytes(whole[len(start) :])
        return value if self.is_master else pickle.loads(buffer)

    def collect(self, value: T) -> list[T]:
        """Every rank's value, in rank order, on the master. For small descriptions."""
        if not self._comm:
            return [value]
        packed = pickle.dumps(value)
        sizes = np.zeros(self.size, np.int64)
        size = np.array([len(packed)])
        self._transfer("allreduce", size.nbytes, partial(self._comm.Iallgather, size, sizes))
        ends = np.cumsum(sizes)
        buffer = np.empty(ends[-1] if self.is_master else 0, np.uint8)
        self._gather_bytes(np.frombuffer(packed, np.uint8), buffer, sizes.tolist())
        if not self.is_master:
            return []
        return [pickle.loads(part.data) for part in np.split(buffer, ends[:-1])]

    def everyones(self, mine: list[T]) -> list[T]:
        """Every rank's list, joined in rank order, on every rank. For small descriptions."""
        return [each for part in self.share(self.collect(mine)) for each in part]

    def exchange_counts(self, outgoing: Integers) -> Integers:
        """Given how many entries this rank has for each rank, how many each has for it."""
        return self.exchange(outgoing, *2 * [np.ones(self.size, np.int64)])

    def exchange(self, values: Array, outgoing: Integers, incoming: Integers) -> Array:
        """All to all: the first outgoing[0] values go to rank 0, and so on."""
        self.bytes_sent[self.stage] += values.nbytes - int(outgoing[self.rank]) * values.itemsize
        if not self._comm:
            return values
        values, received = np.ascontiguousarray(values), np.empty(incoming.sum(), values.dtype)
        self._timeline.mark(self.stage, "exchange", max(values.nbytes, received.nbytes))
        self._meet()
        # Alltoallv would need the offsets into both arrays to fit 32 bits.
        self._wait_awake(
            *(self._comm.Irecv(piece, rank) for rank, piece in _split(received, incoming)),
            *(self._comm.Isend(piece, rank) for rank, piece in _split(values, outgoing)),
        )
        return received

    def stream(self, mine: Array, slabs: list[range], target: Any = None) -> None:
        """Each rank's slab into the master's `target`, an array or a dataset, in bounded pieces."""
        if self._comm:
            row = mine.itemsize * math.prod(mine.shape[1:])
            self._timeline.mark(self.stage, "gather", slabs[-1].stop * row)
            self._meet()
        for rank in range(self.size) if self.is_master else [self.rank]:
            for start in range(0, len(slabs[rank]), _ROWS_A_MESSAGE):
                rows = slabs[rank][start : start + _ROWS_A_MESSAGE]
                block = mine[start : start + _ROWS_A_MESSAGE]
                if not self.is_master:
                    self.bytes_sent[self.stage] += block.nbytes
                    parts = pieces(as_bytes(block))
                    self._wait_awake(*(self._comm.Issend(each, 0) for each in parts))
                    continue
                if rank:
                    block = np.empty((len(rows), *mine.shape[1:]), mine.dtype)
                    parts = pieces(as_bytes(block))
                    self._wait_awake(*(self._comm.Irecv(each, rank) for each in parts))
                target[rows.start : rows.stop] = block

    def any(self, flag: bool) -> bool:
        """Whether any rank's flag is set, on every rank."""
        if not self._comm:
            return flag
        mine, total = np.array([int(flag)]), np.zeros(1, np.int64)
        self._transfer("allreduce", mine.nbytes, partial(self._comm.Iallreduce, mine, total))
        return bool(total[0])

    def keep_step(self) -> None:
        """No rank goes on before all are here."""
        self.any(False)

    def tally(self, work: Iterator[Integers], on_totals: Callable[[Integers], None]) -> None:
        """Run `work`, which yields its running counts at least once, and never waits on others.

        Between its steps `on_totals` gets the latest sums over all ranks. Returns when every
        rank's work has ended; the last totals are then complete, and the same everywhere.
        """
        if not self._comm:
            for counts in work:
                on_totals(counts)
            return
        counts, finished = next(work), False
        while True:
            mine = np.append(counts, finished).astype(np.int64)
            totals = np.zeros_like(mine)
            request = self._comm.Iallreduce(mine, totals)
            while not finished:
                step = next(work, None)
                finished, counts = step is None, counts if step is None else step
                if request.Test():
                    break
            self._complete(request, shortest_sleep=self._sleep.longest / 4)
            on_totals(totals[:-1])
            if totals[-1] == self.size:
                self._timeline.mark(self.stage, "allreduce", mine.nbytes)
                return

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        """If the block raises InputError on some ranks, raise the first of them on all.

        The block must not communicate.
        """
        message = None
        try:
            yield
        except InputError as error:
            message = str(error)
        if self.any(message is not None):
            messages = [text for text in self.collect(message) if text is not None]
            raise InputError(self.share(messages[0] if messages else ""))

    def on_master(self, task: Callable[[], T]) -> T:
        """Run a task on the master, and give every rank its result, InputError or stop."""
        result: Any = None
        try:
            result = task() if self.is_master else None
        except (InputError, Stopped) as error:
            result = error
        result = self.share(result)
        if isinstance(result, InputError | Stopped):
            raise result
        return result

    def all_end_here(self, seconds: float) -> bool:
        """Whether all ranks of the world make this call in time. If not, the caller must abort.

        It cannot be mistaken for another collective, so it is safe when ranks are out of step.
        """
        return not self._endings or _wait(self._endings.Ibarrier(), _DEEP_SLEEP, 0.0, seconds)

    def abort(self, status: int) -> NoReturn:
        """End every rank now; the others may be waiting for this one."""
        sys.stderr.flush()
        if self._comm:
            time.sleep(0.2)  # lets the launcher pass on what was just written
            self._comm.Abort(status)
        sys.exit(status)
