"""Requests to stop a run with a checkpoint."""

import signal
import time
from types import FrameType


class StopRequest:
    """Whether Slurm's warning signal or its SIGTERM has come, or the time budget is spent."""

    def __init__(self) -> None:
        self.started, self.budget, self._signalled = time.monotonic(), float("inf"), False
        self.is_urgent = False  # a kill is about to follow

    def listen(self) -> None:
        for number in signal.SIGTERM, signal.SIGUSR1:
            signal.signal(number, self._on_signal)

    def _on_signal(self, number: int, _frame: FrameType | None) -> None:
        self._signalled = True
        self.is_urgent |= number == signal.SIGTERM

    def __call__(self) -> bool:
        return self._signalled or time.monotonic() - self.started >= self.budget
