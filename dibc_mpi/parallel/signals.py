"""Requests to stop a run with a checkpoint."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from dibc_mpi.errors import Stopped


class StopRequest:
    """Whether Slurm's warning signal or its SIGTERM has come, or the time budget is spent."""

    def __init__(self) -> None:
        self.started, self.budget, self._signalled = time.monotonic(), float("inf"), False
        self.is_urgent = False  # a kill is about to follow
        self._interruptible = ""  # the stage, if it is one that has nothing to save

    def listen(self) -> None:
        for number in signal.SIGTERM, signal.SIGUSR1:
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        self._signalled = True
        self.is_urgent |= number == signal.SIGTERM
        if self.is_urgent and self._interruptible:
            raise Stopped(self._interruptible)

    @contextmanager
    def interrupting(self, stage: str) -> Iterator[None]:
        """SIGTERM ends the block at once. It must neither communicate nor have work to save."""
        self._interruptible = stage
        try:
            yield
        finally:
            self._interruptible = ""

    def __call__(self) -> bool:
        return self._signalled or time.monotonic() - self.started >= self.budget
