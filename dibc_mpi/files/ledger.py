"""Which files of a folder we wrote, so that no other is ever replaced or deleted.

A file is ours while it has the checksum that we noted. One that was edited is its editor's.
"""

import hashlib
import itertools
import json
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from dibc_mpi.files.atomic import replacing, write_text

LEDGER_FILE = ".dibc-files.json"


class Name(NamedTuple):
    usual: str
    spare: str  # where the usual one is taken

    def choices(self) -> Iterator[str]:
        yield from self
        stem, suffix = os.path.splitext(self.spare)
        yield from (f"{stem}-{number}{suffix}" for number in itertools.count(2))


class Entry(NamedTuple):
    file: str
    checksums: list[str]


Entries = dict[str, Entry]  # by the usual name


class Ledger:
    """`unlisted` finds our files in a folder that has no ledger. `spared` ones count as others'."""

    def __init__(
        self, folder: Path, unlisted: Callable[[], Entries], spared: Sequence[Path] = ()
    ) -> None:
        self._folder, self._unlisted, self._spared = folder, cache(unlisted), spared

    def ours(self, name: Name) -> Path | None:
        entry = self._entries().get(name.usual)
        if entry and self._holds(path := self._folder / entry.file, entry.checksums):
            return path
        return None

    def place(self, name: Name, new_checksum: str | None = None) -> Path:
        """The first that is free, holds our own earlier file, or holds what is to be written."""
        ours, paths = self.ours(name), (self._folder / each for each in name.choices())
        same = [new_checksum] if new_checksum else []
        return next(
            path
            for path in paths
            if path == ours or not os.path.lexists(path) or self._holds(path, same)
        )

    def write(self, name: Name, content: bytes) -> Path:
        new = checksum(content)
        earlier, path = self.ours(name), self.place(name, new)
        if earlier and earlier != path:
            earlier.unlink()
        # Both are noted first, so that a kill leaves a file that is known either way.
        old = [checksum(path.read_bytes())] if earlier == path else []
        self._save(self._entries() | {name.usual: Entry(path.name, [new, *old])})
        with replacing(path) as draft:
            draft.write_bytes(content)
        return path

    def remove(self, name: Name) -> None:
        if path := self.ours(name):
            path.unlink()

    def start(self) -> None:
        """Note the unlisted files, before what they are known by is gone."""
        self._save(self._entries())

    def _holds(self, path: Path, checksums: list[str]) -> bool:
        if (content := content_of(path)) is None or checksum(content) not in checksums:
            return False
        return not any(each.exists() and path.samefile(each) for each in self._spared)

    def _entries(self) -> Entries:
        with suppress(OSError, ValueError, TypeError, AttributeError):
            stored = json.loads((self._folder / LEDGER_FILE).read_bytes())
            entries = {usual: Entry(*entry) for usual, entry in stored.items()}
            return {usual: each for usual, each in entries.items() if os.sep not in each.file}
        return self._unlisted()

    def _save(self, entries: Entries) -> None:
        write_text(self._folder / LEDGER_FILE, json.dumps(entries, indent=1) + "\n")


def content_of(path: Path) -> bytes | None:
    """None unless it is a plain file, as all of ours are."""
    try:
        return path.read_bytes() if path.is_file() and not path.is_symlink() else None
    except OSError:
        return None


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
