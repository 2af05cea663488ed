"""A run's output folder: who may write there, and what is in it."""

import errno
import fcntl
import json
import os
import shutil
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import remove_drafts, require_writable, write_text
from dibc_mpi.results.checkpoints import FOLDER_PATTERN
from dibc_mpi.results.exports.sample_table import is_sample_table, starts_with, write_sample_table
from dibc_mpi.results.labelled import RESULT_FILE, opening, read_json
from dibc_mpi.results.result import Result

COMPARISON_KIND = "dibc comparison"
_COMPARISON = b'"cluster","name","feature","level","effect","low","high","p","fdr"'
_QUESTION = f'{{\n "kind": "{COMPARISON_KIND}"'.encode()
_LOCK_PATIENCE = 3.0  # seconds: the master of a job that was just killed may still be dying


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.result = path / RESULT_FILE
        self.summary = path / "summary.json"
        self.config = path / "config.yaml"
        self.report = path / "report.html"
        self.comparison = path / "comparison.csv"
        self.question = path / "comparison.json"
        self.log = path / "run.log"
        self.checkpoints = path / "checkpoints"
        self.scratch = path / f".scratch-{uuid.uuid4().hex[:12]}"
        # Holds the run's id from just before result.h5 is replaced until the other files follow.
        self.finishing = path / ".finishing"

    @property
    def samples(self) -> Path:
        """A study's folder often has a samples.csv of the user's own."""
        usual = self.path / "samples.csv"
        taken = os.path.lexists(usual) and not is_sample_table(usual)
        return self.path / "samples.dibc.csv" if taken else usual

    @contextmanager
    def claim(self) -> Iterator[None]:
        """Keep other runs out. The system frees the lock however this process ends."""
        require_writable(self.path)
        with (self.path / ".lock").open("a") as lock:
            if self._acquire(lock):
                remove_drafts(self.path)
                for leftover in self.path.glob(".scratch-*"):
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

    def require_no_result(self) -> None:
        if self.result.exists():
            raise InputError(
                f"{self.path} already holds a finished result. Pass --overwrite to replace it, or "
                "choose another output folder."
            )

    def interrupted_settings(self) -> dict | None:
        """The settings of a run that wrote its result here, and died before its other files."""
        try:
            with opening(self.result, "result") as file:
                same_run = json.loads(self.finishing.read_text()) == file.attrs["run"]
                return read_json(file, "config") if same_run else None
        except (OSError, ValueError):
            return None

    def _comparison_files(self) -> dict[Path, bool]:
        """Those that exist, and whether each is ours."""
        return {
            path: starts_with(path, start)
            for path, start in ((self.comparison, _COMPARISON), (self.question, _QUESTION))
            if os.path.lexists(path)
        }

    def foreign_comparison(self) -> Path | None:
        return next((path for path, ours in self._comparison_files().items() if not ours), None)

    def write_tables(self, result: Result) -> None:
        for path, is_ours in self._comparison_files().items():
            if is_ours:  # and so of the result that was replaced
                path.unlink()
        write_text(self.summary, json.dumps(result.summary, indent=1) + "\n")
        if result.samples:
            write_sample_table(self.samples, result.samples, result.model)
        elif is_sample_table(self.samples):  # of the result that was replaced
            self.samples.unlink()

    def remove_checkpoints(self) -> None:
        """Only our own: the output folder may be one where the user keeps other things."""
        for folder in self.checkpoints.glob(FOLDER_PATTERN):
            shutil.rmtree(folder, ignore_errors=True)
        if self.checkpoints.is_dir() and not any(self.checkpoints.iterdir()):
            self.checkpoints.rmdir()
