"""IPAC tables, and the byte-by-byte tables of CDS and the journals. astropy reads them whole."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import ascii

from dibc_mpi.errors import InputError
from dibc_mpi.readers.arrays import Field, sheet_of
from dibc_mpi.readers.compression import damaged
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Sheet
from dibc_mpi.readers.text.decoding import check_decoded, open_text


def describe(path: Path, request: Request) -> Sheet:
    with open_text(path, request.spec.encoding) as text:
        content = text.read().removesuffix("\x1a")
    lines = content.rstrip().split("\n")
    options: dict[str, Any] = {"format": "cds"}
    if next(filter(str.strip, lines)).startswith(("\\", "|")):
        _require_alignment(lines, content.rpartition("\n")[2], path)
        options = {"format": "ipac", "fill_values": [("", "0"), ("null", "0")]}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table = ascii.read(lines, guess=False, **options)
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} as a table in {options['format'].upper()} format ({error}). "
            "Correct it, or download the table as FITS or VOTable."
        ) from None
    fields = (
        Field(each.name, np.ma.asarray(each.data), str(each.unit or ""))
        for each in table.itercols()
    )
    sheet = sheet_of(fields, path, request)
    check_decoded(sheet.columns, path)
    return sheet


def _require_alignment(lines: list[str], unended: str, path: Path) -> None:
    """astropy drops whatever stands under one of the header's bars, be it a digit or a sign."""
    header = next((line for line in lines if line.startswith("|")), "|")
    *bars, last = (at for at, letter in enumerate(header) if letter == "|")
    if unended.strip() and len(unended) < last:
        raise damaged(path, "its last line stops short")
    for number, line in enumerate(lines, 1):
        if line.startswith(("\\", "|")):
            continue
        if line[last:].strip() or "".join(line[at : at + 1] for at in bars).strip():
            raise InputError(
                f"{path}, line {number}: a value does not lie between the bars of the IPAC header, "
                f"in {line[:60]!r}. Align it, or download the table again."
            )
