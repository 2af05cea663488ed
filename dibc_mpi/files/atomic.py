"""Writing a file so that a reader finds the old one or the whole new one."""

import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from dibc_mpi.errors import InputError

RANDOM_PART = "[0-9a-f]" * 12  # of a temporary name, as a pattern


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a hidden path beside `path`, which takes its place if the block succeeds."""
    # The suffix stays, because some writers choose their format by it.
    temporary = path.with_name(f".{path.stem[:40]}.dibc-{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield temporary
        with temporary.open("rb") as written:
            os.fsync(written.fileno())
        os.replace(temporary, path)
    finally:
        temporary.unlink(missing_ok=True)


def require_writable(folder: Path) -> None:
    """Create `folder` if need be, and prove that it takes a file."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # Permission bits do not tell of read-only mounts or full quotas; a write does.
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0")
    except OSError as error:
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        cause = "a file is in its way" if in_the_way else error.strerror
        raise InputError(
            f"Cannot write to the folder {folder}: {cause}. Choose another output folder."
        ) from None


def remove_drafts(folder: Path) -> None:
    """Remove what `replacing` left when its process was killed. Nothing else may be writing."""
    for draft in folder.glob(f".*.dibc-{RANDOM_PART}.*"):
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="backslashreplace")
