"""From the bytes of a text file, compressed or not, to its lines."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from dibc_mpi.errors import InputError

MAX_LINE = 2**22
# UTF-32 is first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[IO[str]]:
    """The file as text, with every kind of line end as a newline and bad bytes as U+FFFD."""
    try:
        with path.open("rb") as file:
            start = file.read(8)
        opener = next((each for mark, each in _COMPRESSED.items() if re.match(mark, start)), open)
        with opener(path, "rb") as raw:
            found = _encoding(path, raw.read(4096), encoding)
            raw.seek(0)
            yield io.TextIOWrapper(raw, found, errors="replace")
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({error}). Copy or write it again."
        ) from None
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
        f"{path} is binary, in no supported format. Give HDF5, CSV, TSV, Parquet, .npy or FCS."
    )
