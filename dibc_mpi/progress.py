"""Telling the user how a run is going: a bar on a terminal, plain lines in a batch log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_SECONDS_A_LINE = 10.0  # or a tenth of the stage so far, so that a long log stays short


class Progress:
    """Says nothing. It is the workers' and the Python API's."""

    def __init__(self) -> None:
        self.warnings: list[str] = []  # the master's are the run's

    def warn(self, text: str) -> None:
        self.warnings.append(text)
        self.note(f"Warning: {text}")

    def note(self, text: str) -> None:
        """A line of its own."""

    def step(self, name: str) -> None:
        """Begin one of a stage's several long tasks."""

    def update(self, fraction: float) -> None:
        """How much of the current step is done, or of the stage if it has no steps."""

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        yield


def printable(text: str) -> str:
    """Users' names may hold control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


class Narrator(Progress):
    """The master's voice, on standard error and in the log."""

    def __init__(self) -> None:
        super().__init__()
        self.log: Path | None = None
        self._bar: Any = None
        self._stage, self._stage_start, self._last_line = "", 0.0, 0.0
        self._task, self._task_start = "", 0.0  # the stage, or its current step

    def note(self, text: str) -> None:
        text = printable(text)
        if self._bar:
            self._bar.console.out(text, highlight=False)
        else:
            print(text, file=sys.stderr, flush=True)
        self.record(text)

    def record(self, text: str) -> None:
        """To the log alone. A log that cannot be written does not end a run."""
        if self.log:
            with suppress(OSError), self.log.open("a", encoding="utf-8", errors="replace") as log:
                print(time.strftime("%Y-%m-%d %H:%M:%S"), text, file=log)

    def step(self, name: str) -> None:
        self._task, self._task_start = f"{self._stage}, {name}", time.monotonic()
        if self._bar:
            self._bar.reset(self._bar.task_ids[0], description=self._task)
        if self._take_turn():
            self._line(f"{self._task}: started")

    def update(self, fraction: float) -> None:
        if self._bar:
            self._bar.update(self._bar.task_ids[0], total=1.0, completed=fraction)
        if fraction > 0 and self._take_turn():
            left = (time.monotonic() - self._task_start) * (1 - fraction) / fraction
            self._line(f"{self._task}: {fraction:.0%}, about {left:.0f} s left")

    def _take_turn(self) -> bool:
        """Whether a line is due. If so, the wait for the next one begins."""
        now = time.monotonic()
        due = now - self._last_line > max(_SECONDS_A_LINE, (now - self._stage_start) / 10)
        if due:
            self._last_line = now
        return due

    def _line(self, text: str) -> None:
        (self.record if self._bar else self.note)(text)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self._stage = self._task = name
        self._stage_start = self._task_start = self._last_line = time.monotonic()
        if sys.stderr.isatty():
            from rich import console, progress

            self._bar = progress.Progress(
                console=console.Console(stderr=True), transient=True, refresh_per_second=5
            )
            self._bar.add_task(name, total=None)
            self._bar.start()
        try:
            yield
            self._line(f"{name}: done in {time.monotonic() - self._stage_start:.1f} s")
        finally:
            if self._bar:
                self._bar.stop()
                self._bar = None
