"""From the bytes of a text file, compressed or not, to its lines."""

import codecs
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from dibc_mpi.errors import InputError
from dibc_mpi.readers.compression import open_bytes

MAX_LINE = 2**22
# UTF-32 is first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


class Undecodable(InputError):
    """A header that is not in the encoding that it was read with."""


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[IO[str]]:
    """The file as text, with every kind of line end as a newline and bad bytes as U+FFFD."""
    try:
        with open_bytes(path) as raw:
            found = _encoding(path, raw.read(4096), encoding)
            raw.seek(0)
            yield io.TextIOWrapper(raw, found, errors="replace")
    except UnicodeError as error:
        raise InputError(f"Cannot decode {path} ({error}). Check input.encoding.") from None


def read_block(text: IO[str], size: int, path: Path) -> str:
    """About `size` characters, in whole lines."""
    block = text.read(size)
    rest = text.readline(MAX_LINE)
    if len(rest) == MAX_LINE:
        raise InputError(
            f"{path} has a line of over {MAX_LINE:,} characters. Write one row a line."
        )
    return block + rest


def undecodable(path: Path, line: int, value: str) -> str:
    """The refusal for text whose bytes could be in any of several code pages."""
    return (
        f"{path}, line {line}: cannot decode {value[:60]!r}, and the file does not say its code "
        "page. Set input.encoding, such as cp1252 for Western Windows, or save it as UTF-8."
    )


def _encoding(path: Path, start: bytes, given: str | None) -> str:
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    if given:
        return given
    if b"\0" not in start:
        return "utf-8"
    # Digits in UTF-16 have a zero byte on one side only.
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 40:
        return "utf-16-be" if even > odd else "utf-16-le"
    raise InputError(
        f"{path} is binary, in no supported format. "
        "Give HDF5, CSV, TSV, Parquet, .npy, FCS, FITS, VOTable or Excel."
    )
