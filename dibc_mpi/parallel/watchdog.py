"""Ending a job when one of its ranks has fallen silent, as when its host drops off the network.

The master and each worker exchange heartbeats, so what is timed is silence and not the length of
a computation. A timer's signal sends them, because only the main thread may call MPI.
"""

import atexit
import math
import os
import shutil
import signal
import socket
import sys
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple

from dibc_mpi.parallel.busy import BusyFiles
from dibc_mpi.parallel.library import start_world
from dibc_mpi.parallel.team import Team

_BEATS_A_LIMIT = 10
_FIRST_PERIOD = 0.1  # seconds; short, so that the workers soon learn the run's own limit
_SECONDS_FOR_LAST_WORDS = 10
_SECONDS_TO_FINALIZE = 60
_EMPTY_PROBES = 3  # a probe that finds nothing may have fetched something for the next
_MOST_NAMED = 8
_STANDARD_ERROR = 2


class _State(Enum):
    WORKING = auto()
    WORRIED = auto()  # a rank has been silent for half of the limit: time to save
    FAILED = auto()
    DONE = auto()


class _Heartbeat(NamedTuple):
    rank: int
    state: _State
    limit: float
    folder: Path | None


class Watchdog:
    """Watches from `start` to `finish`, which are collective. In a lone process it does nothing.

    `remedy` ends the message of a failure, and `record` gets that message for the log.
    """

    def __init__(self, team: Team, record: Callable[[str], None], remedy: str) -> None:
        # Called when trouble looms, with whether this rank is between two pieces of work.
        self.save: Callable[[bool], None] = lambda _between: None
        self._team, self._record, self._remedy = team, record, remedy
        self._comm: Any = None
        self._state, self._limit, self._period = _State.WORKING, math.inf, _FIRST_PERIOD
        self._folder: Path | None = None
        self._files: BusyFiles | None = None
        self._hosts: list[str] = []
        self._silence: dict[int, float] = {}  # in seconds, of each rank that this one watches
        self._sends: list[Any] = []
        self._sent_at, self._stuck = -math.inf, 0.0
        self._master_is_worried = False
        self._talking, self._finished = threading.Lock(), threading.Event()

    def start(self, limit: float) -> None:
        team = self._team
        if team.size == 1:
            return
        self._comm, self._limit = start_world().Dup(), limit
        self._hosts = team.everyones([socket.gethostname()])
        self._silence = dict.fromkeys(range(1, team.size) if team.is_master else [0], 0.0)
        signal.signal(signal.SIGALRM, self._on_timer)
        signal.siginterrupt(signal.SIGALRM, False)  # libraries' reads and writes carry on
        signal.setitimer(signal.ITIMER_REAL, self._period, self._period)
        threading.Thread(target=self._end_if_stuck_in_mpi, daemon=True).start()

    def configure(self, limit: float | None, shared_folder: Path) -> None:
        """On the master, once. The workers learn it from the next heartbeat."""
        if not self._comm:
            return
        folder = shared_folder.absolute() / f".scratch-{uuid.uuid4().hex[:12]}"
        folder.mkdir()
        with self._talking:
            self._adopt(math.inf if limit is None else limit, folder)
            self._send()

    def finish(self) -> None:
        """Take in every heartbeat that is on its way, as MPI requires before it shuts down."""
        if not self._comm:
            return
        with self._talking:
            self._state = _State.DONE
            if self._files:
                self._files.close()
            self._send()
        while self._silence or self._sends:
            with self._talking:
                self._listen()
            time.sleep(0.005)
        signal.setitimer(signal.ITIMER_REAL, 0)
        self._finished.set()
        self.remove_files()
        if math.isfinite(self._limit):
            atexit.register(_limit_finalizing, self._limit)

    def remove_files(self) -> None:
        if self._folder and self._team.is_master:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _adopt(self, limit: float, folder: Path) -> None:
        self._limit, self._folder = limit, folder
        self._silence = dict.fromkeys(self._silence, 0.0)
        if self._state is _State.DONE or math.isinf(limit):
            signal.setitimer(signal.ITIMER_REAL, 0)
            return
        self._files, self._period = BusyFiles(folder, self._team.rank), limit / _BEATS_A_LIMIT
        signal.setitimer(signal.ITIMER_REAL, self._period, self._period)

    def _on_timer(self, _number: int, frame: FrameType | None) -> None:
        if self._finished.is_set() or not self._talking.acquire(blocking=False):
            return
        try:
            self._beat(_is_in(frame, Team.__module__))
        except Exception as error:  # raised from here, it would surface in any code at all
            self._fail(f"{self._names([self._team.rank])} could not reach the others: {error}.")
        finally:
            self._talking.release()

    def _beat(self, between_work: bool) -> None:
        self._stuck = 0.0
        if self._files:
            self._files.empty_own()
        # Beats are counted, and not the clock, so a suspension of the whole job is no silence.
        for rank in self._silence:
            self._silence[rank] += self._period
        self._listen()
        for rank, seconds in self._silence.items():
            if seconds > self._period and self._files and self._files.is_busy(rank):
                self._silence[rank] = 0.0
        longest = max(self._silence.values(), default=0.0)
        worrying = [rank for rank, seconds in self._silence.items() if seconds > self._limit / 2]
        if longest > self._patience():
            self._fail(f"no sign of life from {self._names(worrying)} {self._for_how_long()}.")
        if self._state is _State.DONE:
            return
        self._state = _State.WORRIED if worrying else _State.WORKING
        if time.monotonic() - self._sent_at > self._limit / _BEATS_A_LIMIT / 2:
            self._send()
        if worrying or self._master_is_worried:
            with suppress(OSError):  # the earlier checkpoint stands
                self.save(between_work)

    def _patience(self) -> float:
        """The master gives up first, then one worker a host, so that few tell of the failure."""
        rank = self._team.rank
        if rank == 0:
            return self._limit
        first_on_host = self._hosts.index(self._hosts[rank], 1) == rank
        return self._limit * (1.3 if first_on_host else 1.6)

    def _send(self) -> None:
        team = self._team
        heartbeat = _Heartbeat(team.rank, self._state, self._limit, self._folder)
        for rank in range(1, team.size) if team.is_master else [0]:
            self._sends.append(self._comm.isend(heartbeat, rank))
        self._sent_at = time.monotonic()

    def _listen(self) -> None:
        self._sends = [request for request in self._sends if not request.Test()]
        for _ in range(_EMPTY_PROBES):
            while message := self._comm.improbe():
                self._hear(message.recv())

    def _hear(self, heartbeat: _Heartbeat) -> None:
        self._silence[heartbeat.rank] = 0.0
        if heartbeat.state is _State.DONE:
            del self._silence[heartbeat.rank]
        if heartbeat.rank != 0:
            return
        if heartbeat.state is _State.FAILED:
            _kill_this_rank()
        self._master_is_worried = heartbeat.state is _State.WORRIED
        if heartbeat.folder and not self._folder:
            self._adopt(heartbeat.limit, heartbeat.folder)

    def _end_if_stuck_in_mpi(self) -> None:
        """A call that blocks on a dead link stops the heartbeats, and looks like a busy rank."""
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGALRM])
        main = threading.main_thread().ident or 0
        while not self._finished.wait(step := min(self._period, 1.0)):
            in_mpi = self._talking.locked() or _is_in(
                sys._current_frames().get(main), Team.__module__
            )
            self._stuck = self._stuck + step if in_mpi else 0.0
            if self._stuck > self._patience() + self._period:
                rank = self._names([self._team.rank])
                self._tell(f"{rank} has been stuck in a message {self._for_how_long()}.")
                _kill_this_rank()

    def _fail(self, cause: str) -> None:
        self._finished.set()
        self._tell(cause)
        self.remove_files()
        with suppress(Exception):
            self._state = _State.FAILED
            self._send()  # for the workers that the launcher fails to end
        _kill_this_rank()

    def _tell(self, cause: str) -> None:
        """From now on this process ends, even if the log or a message blocks."""
        threading.Timer(_SECONDS_FOR_LAST_WORDS, _kill_this_rank).start()
        message = (
            f"Failed: during {self._team.stage}, {cause} A host or its network may be down. "
            f"{self._remedy}"
        )
        with suppress(OSError):  # not `print`, which the timer may have interrupted
            os.write(_STANDARD_ERROR, f"{message}\n".encode(errors="replace"))
        self._record(message)
        time.sleep(0.2)  # lets the launcher pass on what was just written

    def _for_how_long(self) -> str:
        return f"for {self._limit:g} s (checkpoint.max_silence)"

    def _names(self, ranks: list[int]) -> str:
        by_host: dict[str, list[int]] = {}
        for rank in ranks:
            by_host.setdefault(self._hosts[rank], []).append(rank)
        names = [
            f"rank{'s' * (len(own) > 1)} {_first_few([*map(str, own)], ', ')} on {host}"
            for host, own in by_host.items()
        ]
        return _first_few(names, "; ")


def _kill_this_rank() -> None:
    """After MPI_Abort or an exit, MPICH's launcher waits for the lost host; not after a signal."""
    os.kill(os.getpid(), signal.SIGKILL)


def _first_few(names: list[str], separator: str) -> str:
    more = len(names) - _MOST_NAMED
    return separator.join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _is_in(frame: FrameType | None, module: str) -> bool:
    return frame is not None and frame.f_globals.get("__name__") == module


def _limit_finalizing(limit: float) -> None:
    """MPI's shutdown waits for every rank too, when no Python runs. The alarm kills this one."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_REAL, max(limit, _SECONDS_TO_FINALIZE))
