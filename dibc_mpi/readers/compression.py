"""The bytes of a file, whether it is compressed or not."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from dibc_mpi.errors import InputError

_OPENERS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def damaged(path: Path, cause: object) -> InputError:
    return InputError(
        f"Cannot read {path}: it is truncated or damaged ({cause}). Copy or write it again."
    )


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """The open file. A failure to read it inside the block becomes an InputError."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
        opener = next((each for mark, each in _OPENERS.items() if re.match(mark, start)), open)
        with opener(path, "rb") as raw:
            yield raw
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise damaged(path, error) from None
