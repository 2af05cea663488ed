"""Where a fit may save its work, and stop. results/checkpoints.py keeps that work in files."""

import hashlib
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from dibc_mpi.arrays import Array
from dibc_mpi.errors import Stopped
from dibc_mpi.parallel.team import Team

Arrays = dict[str, Array]

_GRACE = 2.0  # seconds for which a stop waits for the end of a piece that is saved only whole


def digest(*inputs: ArrayLike) -> str:
    """For the name of a piece that depends on more than the run's identity."""
    return hashlib.sha256(b"".join(np.asarray(each).tobytes() for each in inputs)).hexdigest()[:16]


class Checkpoints:
    """Keeps nothing and never stops. It is the Python API's."""

    advanced = False  # whether this rank has had any work to offer
    _in_piece = False
    _asked_at: float | None = None  # when a pause point first found the request to stop

    def load(self, name: str) -> Arrays | None:
        """A piece that was saved earlier, if there is one and it is intact."""
        return None

    def offer(self, name: str, snapshot: Callable[[], Arrays]) -> None:
        """Note that a piece has changed; `snapshot` is called when it is time to save."""

    def save(self) -> None:
        """Write the pieces that have changed."""

    def save_if_due(self) -> None:
        """The same, if `checkpoint.every` has passed."""

    def forget(self) -> None:
        """Let go of the pieces that were offered."""

    def must_stop(self) -> bool:
        return False

    def must_stop_now(self) -> bool:
        """Even if nothing new would be saved."""
        return False

    def once(self, team: Team, name: str, task: Callable[[], Arrays]) -> Arrays:
        """Collective. On every rank, what the master got from a collective task, now or earlier."""
        if (outcome := team.on_master(lambda: self.load(name))) is None:
            with self.piece(team):
                outcome = team.share(task())
                if team.is_master:
                    self.offer(name, outcome.copy)
        return {key: np.array(each) for key, each in outcome.items()}

    @contextmanager
    def piece(self, team: Team) -> Iterator[None]:
        """Collective. Work that is offered at its end, and lost by a stop in its midst."""
        self._in_piece = True
        try:
            yield
        finally:
            self._in_piece = False
        team.pause()

    def attend(self, team: Team) -> None:
        """Until `finish`, each of the team's pauses is a pause point."""
        team.pause = partial(self.pause_point, team)

    def finish(self, team: Team) -> None:
        """What is left is quicker to do than to save."""
        team.pause = team.keep_step
        self.forget()

    def pause_point(self, team: Team) -> None:
        """Collective. Save if a checkpoint is due, and stop all ranks if any was asked to stop.

        An attempt with nothing new to save goes on, or a short time budget could never finish.
        """
        self.save_if_due()
        is_asked = self.must_stop() and not self._has_grace()
        if team.any(is_asked) and team.any(self.advanced or self.must_stop_now()):
            self.stop(team)

    def _has_grace(self) -> bool:
        now = time.monotonic()
        self._asked_at = now if self._asked_at is None else self._asked_at
        return self._in_piece and not self.must_stop_now() and now - self._asked_at < _GRACE

    def stop(self, team: Team) -> None:
        self.save()
        team.any(False)  # no rank leaves before all have saved
        raise Stopped(team.stage)
