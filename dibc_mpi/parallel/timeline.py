"""A rank's computing time between one collective and the next, without its waiting.

It is processor time, so a run with more ranks than cores still shows what each would need alone.
tools/benchmarks/scaling.py adds up the critical path from the timelines of all ranks.
"""

import atexit
import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from dibc_mpi import migrations


class Step(NamedTuple):
    stage: str
    seconds: float  # of computing, before the collective
    collective: str
    size: int  # the most bytes that a rank sends or gets in it


class Timeline:
    """It is kept only if DIBC_TIMELINE names a folder, and written there at the exit."""

    def __init__(self, rank: int | None = None) -> None:
        self._steps: list[Step] = []
        self._accounted = 0.0  # of the thread's time, which starts at 0 with the process
        self._folder = os.environ.get("DIBC_TIMELINE") if rank is not None else None
        if self._folder:
            atexit.register(self._write, Path(self._folder, f"rank-{rank}.json"))

    @contextmanager
    def waiting(self) -> Iterator[None]:
        start = time.thread_time()
        yield
        self._accounted += time.thread_time() - start

    def mark(self, stage: str, collective: str, size: int) -> None:
        if self._folder:
            now = time.thread_time()
            self._steps.append(Step(stage, now - self._accounted, collective, int(size)))
            self._accounted = now

    def _write(self, path: Path) -> None:
        self.mark("end", "exit", 0)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(
            json.dumps({"format_version": migrations.TIMELINE_FORMAT, "steps": self._steps})
        )
