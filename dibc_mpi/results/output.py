"""A run's output folder: who may write there, and what is in it."""

import errno
import fcntl
import json
import os
import re
import shutil
import time
import uuid
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from dibc_mpi import migrations
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import RANDOM_PART, remove_drafts, require_writable
from dibc_mpi.files.ledger import Entries, Entry, Ledger, Name, checksum, content_of
from dibc_mpi.results.checkpoints import FOLDER_PATTERN
from dibc_mpi.results.exports.group_table import group_columns
from dibc_mpi.results.exports.sample_table import as_csv, sample_table
from dibc_mpi.results.labelled import RESULT_FILE, is_result, opening, read_json
from dibc_mpi.results.result import Result, result_in

SUMMARY = Name("summary.json", "summary.dibc.json")
CONFIG = Name("config.yaml", "config.resolved.yaml")
PROPOSED = Name("proposed.yaml", "proposed.dibc.yaml")  # of a run that had no configuration
REPORT = Name("report.html", "report.dibc.html")
SAMPLES = Name("samples.csv", "samples.dibc.csv")
CLUSTERS = Name("clusters.csv", "clusters.dibc.csv")
COMPARISON = Name("comparison.csv", "comparison.dibc.csv")
QUESTION = Name("comparison.json", "comparison.dibc.json")
_OF_A_RESULT = SUMMARY, CONFIG, REPORT, SAMPLES, CLUSTERS, COMPARISON, QUESTION

# These change as a run goes, so they are known by how they start.
_LOG = (
    Name("run.log", "run.dibc.log"),
    rb"(?s)[-\d]{10} [:\d]{8} (Error: |.*?( rows in \d+ file\(s\)| with their reasons, are in))",
)
_FINISHING = Name(".finishing", ".finishing.dibc"), rb'"[0-9a-f]{32}"'
_CHECKPOINTS = Name("checkpoints", "checkpoints.dibc")
_LOCK_PATIENCE = 3.0  # seconds: the master of a job that was just killed may still be dying


class OutputFolder:
    """It may hold the user's own files. Where one has a name of ours, we take another."""

    def __init__(self, path: Path, spared: Sequence[Path] = ()) -> None:
        """`spared` files are the user's, even if we wrote them."""
        self.path = path
        self.result = path / RESULT_FILE
        self.scratch = path / f".scratch-{uuid.uuid4().hex[:12]}"
        self._ledger = Ledger(path, self._unlisted, spared)

    def place(self, name: Name) -> Path:
        return self._ledger.place(name)

    def ours(self, name: Name) -> Path | None:
        return self._ledger.ours(name)

    def write(self, name: Name, content: str | bytes) -> Path:
        if isinstance(content, str):
            content = content.encode(errors="backslashreplace")
        return self._ledger.write(name, content)

    def remove(self, *names: Name) -> None:
        for name in names:
            self._ledger.remove(name)

    def renamed(self, *names: Name) -> list[str]:
        """A note for each of our files that had to take another name."""
        return [
            f"{self.path / name.usual} is kept as it was. The new one is {path.name}."
            for name in names or _OF_A_RESULT
            if (path := self.ours(name)) and path.name != name.usual
        ]

    @property
    def log(self) -> Path:
        return self._free_or_starting(*_LOG)

    @property
    def finishing(self) -> Path:
        """Holds the run's id from just before result.h5 is replaced until the others follow."""
        return self._free_or_starting(*_FINISHING)

    @property
    def checkpoints(self) -> Path:
        paths = (self.path / each for each in _CHECKPOINTS.choices())
        return next(path for path in paths if path.is_dir() or not os.path.lexists(path))

    def _free_or_starting(self, name: Name, start: bytes) -> Path:
        paths = (self.path / each for each in name.choices())
        return next(
            path
            for path in paths
            if not os.path.lexists(path) or re.match(start, content_of(path) or b"")
        )

    def _unlisted(self) -> Entries:
        """With no ledger, a file is ours if it says just what the result beside it does."""
        try:
            with opening(self.result, "result") as file:
                result, settings = result_in(file), read_json(file, "config")
        except InputError:
            return {}
        table = as_csv(sample_table(result.samples, result.model)) if result.samples else None
        return {
            name.usual: Entry(file, [checksum(content)])
            for name in _OF_A_RESULT
            if name != CLUSTERS  # which came with the ledger
            for file in name
            if (content := content_of(self.path / file))
            and migrations.is_unlisted_output(name.usual, content, result.summary, settings, table)
        }

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other runs out. The system frees the lock however this process ends."""
        require_writable(self.path)
        with (self.path / ".lock").open("a") as lock:
            if self._acquire(lock):
                remove_drafts(self.path)
                for leftover in self.path.glob(f".scratch-{RANDOM_PART}*"):
                    shutil.rmtree(leftover, ignore_errors=True)
            try:
                yield
            finally:
                shutil.rmtree(self.scratch, ignore_errors=True)

    def _acquire(self, lock: IO[str]) -> bool:
        deadline = time.monotonic() + _LOCK_PATIENCE
        while True:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES):
                    return False  # a file system with no locks; writes are still atomic
                if time.monotonic() > deadline:
                    raise InputError(
                        f"Another run is writing to {self.path}. Wait for it to end, or choose "
                        "another output folder."
                    ) from None
                time.sleep(0.1)

    def make_way(self, overwrite: bool, flag: str = "--overwrite") -> None:
        """Before result.h5 is written."""
        if os.path.lexists(self.result) and not is_result(self.result):
            raise InputError(
                f"{self.result} is not a result of dibc-mpi, or is damaged, and would be lost. "
                "Move it away, or choose another output folder."
            )
        if self.result.exists() and not overwrite:
            raise InputError(
                f"{self.path} already holds a finished result. Pass {flag} to replace it, or "
                "choose another output folder."
            )
        self._ledger.start()

    def interrupted_settings(self) -> dict | None:
        """The settings of a run that wrote its result here, and died before its other files."""
        try:
            with opening(self.result, "result") as file:
                same_run = json.loads(self.finishing.read_text()) == file.attrs["run"]
                return read_json(file, "config") if same_run else None
        except (OSError, ValueError):
            return None

    def write_tables(self, result: Result) -> None:
        self.remove(COMPARISON, QUESTION)  # of the result that was replaced
        self.write(SUMMARY, json.dumps(result.summary, indent=1) + "\n")
        if result.samples:
            self.write(SAMPLES, as_csv(sample_table(result.samples, result.model)))
        else:
            self.remove(SAMPLES)
        if result.model.stars:
            self.write(CLUSTERS, as_csv(group_columns(result.summary)))
        else:
            self.remove(CLUSTERS)

    def remove_checkpoints(self) -> None:
        """Piece by piece: the user may keep other things under the same names."""
        root = self.checkpoints
        for folder in filter(Path.is_dir, root.glob(FOLDER_PATTERN)):
            with suppress(OSError):  # a folder that is not empty stays
                remove_drafts(folder)
                for piece in filter(_is_piece, folder.glob("*.npz")):
                    piece.unlink()
                folder.rmdir()
                root.rmdir()


def _is_piece(path: Path) -> bool:
    """One that is damaged counts too."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "identity.npy" in archive.namelist()
    except zipfile.BadZipFile:
        return True
