"""Showing, through a shared folder, that a rank is alive inside one long call of compiled code.

Such a rank runs no Python, so it can send no message. But the interpreter's own C handler still
writes a byte for each signal to the "wakeup" file. Python empties that file whenever it runs, so
the file grows only during a long call, and only while the process lives.
"""

import os
import signal
from contextlib import suppress
from pathlib import Path


class BusyFiles:
    """One file for each rank. A rank that cannot write its own is known by its messages alone."""

    def __init__(self, folder: Path, rank: int) -> None:
        self._folder = folder
        self._sizes: dict[int, int] = {}
        self._own: int | None = None
        flags = os.O_WRONLY | os.O_CREAT | os.O_APPEND | os.O_NONBLOCK | os.O_SYNC
        with suppress(OSError):
            self._own = os.open(folder / str(rank), flags, 0o666)
            signal.set_wakeup_fd(self._own)

    def empty_own(self) -> None:
        if self._own is not None:
            with suppress(OSError):
                os.ftruncate(self._own, 0)

    def is_busy(self, rank: int) -> bool:
        """Whether signals have piled up on that rank since the last look."""
        try:
            with (self._folder / str(rank)).open("rb") as file:  # NFS caches a plain stat
                size = os.fstat(file.fileno()).st_size
        except OSError:
            return False
        before, self._sizes[rank] = self._sizes.get(rank), size
        return size > 1 and size != before

    def close(self) -> None:
        if self._own is not None:
            own, self._own = self._own, None
            signal.set_wakeup_fd(-1)
            with suppress(OSError):
                os.close(own)
