"""From `input.path` to the files that it means."""

import fnmatch
import os
import re
from collections.abc import Sequence
from pathlib import Path

from dibc_mpi.errors import InputError
from dibc_mpi.tables.names import natural_key, suggestion


def list_files(patterns: str | Sequence[str]) -> list[Path]:
    """The files in the order listed, with each pattern's matches in natural order."""
    files: dict[str, Path] = {}
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        for path in _expand(Path(os.path.expanduser(pattern)).absolute()):
            identity = os.path.realpath(path)
            if identity in files:
                also = "" if files[identity] == path else f" (also as {files[identity]})"
                raise InputError(
                    f"{path} is listed twice{also}, so its rows would count double. List it once."
                )
            files[identity] = path
    return list(files.values())


def _expand(pattern: Path) -> list[Path]:
    if os.path.isdir(pattern):
        raise InputError(
            f"{pattern} is a folder. Name its files with a pattern, such as {pattern / '*.csv'}."
        )
    found = [Path(pattern.anchor)]
    for part in pattern.parts[1:]:
        found = [match for folder in found for match in _children(folder, part)]
    if found := [path for path in found if not os.path.isdir(path)]:
        return sorted(found, key=lambda path: [natural_key(part) for part in path.parts])
    if re.search(r"[*?]", str(pattern)):
        raise InputError(f"No file matches {pattern}. Check the pattern and its folder.")
    hint = suggestion(pattern.name, _visible(pattern.parent))
    raise InputError(f"The file {pattern} does not exist. {hint or 'Check the path.'}".strip())


def _children(folder: Path, part: str) -> list[Path]:
    # A name that exists is taken as it is, so a folder such as `run[1]` needs no escaping.
    if os.path.lexists(folder / part):
        return [folder / part]
    if part == "**":
        walked = (Path(below) for below, _, _ in os.walk(folder))
        return [
            below
            for below in walked
            if not any(name.startswith(".") for name in below.relative_to(folder).parts)
        ]
    return [folder / name for name in fnmatch.filter(_visible(folder), part)]


def _visible(folder: Path) -> list[str]:
    try:
        return [name for name in os.listdir(folder) if not name.startswith(".")]
    except OSError:
        return []
