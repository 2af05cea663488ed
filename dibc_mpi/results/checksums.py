"""Checksums of input files, by which a later command knows that labels still suit their rows."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

_BYTES_A_READ = 1 << 20


def checksums(paths: Sequence[str], cancelled: Event | None = None) -> dict[str, str]:
    """SHA-256 by path, or "" for a file that cannot be read."""
    return {path: _checksum(path, cancelled or Event()) for path in paths}


@contextmanager
def checksums_meanwhile(paths: Sequence[str]) -> Iterator[Callable[[], dict[str, str]]]:
    """Yields a function that waits for them. The master has time for this while others sample."""
    cancelled = Event()
    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(checksums, paths, cancelled).result
        finally:
            cancelled.set()


def _checksum(path: str, cancelled: Event) -> str:
    digest = hashlib.sha256()
    try:
        with open(path, "rb") as file:
            while not cancelled.is_set() and (block := file.read(_BYTES_A_READ)):
                digest.update(block)
    except OSError:
        return ""
    return digest.hexdigest()
