"""From the bytes of a text file, compressed or not, to its lines."""

import codecs
import io
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from dibc_mpi.errors import InputError
from dibc_mpi.readers.compression import open_bytes
from dibc_mpi.readers.sheet import Column

MAX_LINE = 2**22
BAD_BYTE = "\ufffd"
# UTF-32 is first, because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@contextmanager
def open_text(path: Path, encoding: str | None) -> Iterator[IO[str]]:
    """The file as text, in the encoding that its byte-order mark or else the user states.

    Every kind of line end becomes a newline. A bad byte becomes BAD_BYTE, which is harmless in a
    title or an unused column, and must be refused in any text that is used.
    """
    try:
        with open_bytes(path) as raw:
            start = raw.read(4)
            raw.seek(0)
            marked = (name for mark, name in _MARKS.items() if start.startswith(mark))
            yield io.TextIOWrapper(raw, next(marked, encoding or "utf-8"), errors="replace")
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


def undecodable(where: str, value: str) -> str:
    """The refusal for text whose bytes could be in any of several code pages."""
    return (
        f"{where}: cannot decode {value[:60]!r}, and the file does not say its code page. "
        'Save it as UTF-8 (in Excel, "CSV UTF-8"), or set input.encoding, such as cp1252 for '
        "Western Windows or mac_roman for an older Mac."
    )


def check_decoded(columns: Iterable[Column], path: Path) -> None:
    """Refuse a name with a bad byte, and labels with one if they come to be used."""
    for column in columns:
        if BAD_BYTE in column.name:
            raise InputError(undecodable(str(path), column.name))
        if bad := [text for text in (column.names or {}).values() if BAD_BYTE in text]:
            column.label_fault = undecodable(f"{path}, column {column.name!r}", bad[0])
