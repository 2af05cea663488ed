"""The data sets of an FCS file: each one's HEADER and TEXT, and which of them to read."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from dibc_mpi.errors import InputError
from dibc_mpi.readers.fcs.keywords import Keywords, damage

HEADER_BYTES = 58
_LONGEST_TEXT = 10**8


@dataclass
class DataSet:
    """The ranges are bytes, counted from `offset`."""

    offset: int
    room: int  # the bytes from there to the end of the file
    version: str
    keywords: Keywords
    text: range
    data: range  # as the HEADER gives it
    supplement: range = range(0)
    warnings: list[str] = field(default_factory=list)


def segment(first: int, last: int) -> range:
    """A pair of FCS offsets. A first byte of 0 means that none is given."""
    return range(first, last + 1) if first else range(0)


def overlap(one: range, other: range) -> bool:
    return max(one.start, other.start) < min(one.stop, other.stop)


def choose_data_set(file: BinaryIO, path: Path, wanted: str | None) -> DataSet:
    """The file's only data set, or the one wanted, or the better copy in an LMD file."""
    found = [_read(file, path, 0)]
    while wanted != str(len(found) - 1) and (step := found[-1].keywords.offset("$NEXTDATA")):
        if step >= found[-1].room and len(found) == 1 and wanted is None:
            found[0].warnings.append(
                f"{path} ends before the second data set that its $NEXTDATA announces, so the "
                "first is read. Check that the file was copied whole."
            )
            break
        found.append(_read(file, path, found[-1].offset + step))
    if len(found) == 1 or wanted == str(len(found) - 1):
        return found[-1]
    if wanted is None and _is_one_run_twice(found):
        found[1].warnings.append(
            f"{path} holds its events twice. The second copy is read, which has the instrument's "
            "full resolution and is not compensated. For the first, set input.dataset to 0."
        )
        return found[1]
    raise InputError(
        f"{path} holds {len(found)} data sets. "
        f"Choose one with input.dataset, from 0 to {len(found) - 1}."
    )


def _is_one_run_twice(found: list[DataSet]) -> bool:
    """Beckman Coulter writes a coarse FCS 2.0 copy for old programs, and then a fine FCS 3 one."""
    if [each.version[0] for each in found] != ["2", "3"]:
        return False
    coarse, fine = (each.keywords for each in found)
    same_events = coarse.get("$TOT").lstrip("0") == fine.get("$TOT").lstrip("0") != ""
    return same_events and coarse.count("$P1B") < fine.count("$P1B")


def _read(file: BinaryIO, path: Path, offset: int) -> DataSet:
    room = file.seek(0, os.SEEK_END) - offset

    def content(span: range) -> bytes:
        file.seek(offset + span.start)
        return file.read(len(span))

    header = content(range(HEADER_BYTES)) if room >= HEADER_BYTES else b""
    fields = [header[at : at + 8].strip(b" \0") or b"0" for at in range(10, 42, 8)]
    if not header.startswith(b"FCS") or not all(each.isdigit() for each in fields):
        raise damage(path, f"there is no whole HEADER at byte {offset:,}")
    text, data = segment(*map(int, fields[:2])), segment(*map(int, fields[2:]))
    if not text or text.stop > room:
        raise damage(path, "its TEXT segment is not where its HEADER says")
    keywords = Keywords(path, content(text))
    found = DataSet(offset, room, header[3:6].decode("latin-1"), keywords, text, data)

    more = segment(keywords.offset("$BEGINSTEXT"), keywords.offset("$ENDSTEXT"))
    if not more or overlap(more, text):  # some instruments point at the primary segment
        return found
    if more.stop > room + 1 or len(more) > _LONGEST_TEXT:
        found.warnings.append(
            f"The supplemental TEXT of {path} is not where its keywords say, and is not read. "
            "Check that the file was copied whole."
        )
    else:
        keywords.add(content(more))
        found.supplement = more
    return found
