"""An FCS data set again, with two more channels.

The events' and the keywords' bytes are copied, never decoded and written anew. flowio's writer
would turn every channel into 32-bit floats, drop keywords and hold the whole file in memory.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from urllib.parse import quote

import numpy as np

from dibc_mpi import migrations
from dibc_mpi.arrays import Array
from dibc_mpi.errors import InputError
from dibc_mpi.files.atomic import replacing
from dibc_mpi.readers.fcs.channels import Channel, read_channels
from dibc_mpi.readers.fcs.data_sets import HEADER_BYTES, DataSet, choose_data_set, segment
from dibc_mpi.readers.fcs.offsets import locate_events
from dibc_mpi.readers.fcs.reader import read_events
from dibc_mpi.results.safe_names import distinct
from dibc_mpi.tables.ranges import blocks

CHANNELS = ("dibc_label", "dibc_uncertainty")
_VERSION_KEYWORD = "DIBC_FORMAT_VERSION"
_INTEGER_STEPS = 1 << 15  # from uncertainty 0 to 1, in a file of integers
_LARGEST_IN_HEADER = 99_999_999
_NO_CRC = b"00000000"


@dataclass(frozen=True)
class Original:
    path: Path
    data_set: DataSet
    channels: list[Channel]
    events: range  # their bytes

    @classmethod
    def open(cls, path: Path, wanted: str | None) -> "Original":
        with path.open("rb") as file:
            data_set = choose_data_set(file, path, wanted)
            channels = read_channels(data_set.keywords, [])
            events = locate_events(file, data_set, sum(channel.size for channel in channels))
        return cls(path, data_set, channels, events)

    @property
    def event_bytes(self) -> int:
        return sum(channel.size for channel in self.channels)

    @property
    def rows(self) -> int:
        return len(self.events) // self.event_bytes


@dataclass(frozen=True)
class _NewChannels:
    """They have the type of the others: before FCS 3.2 a file has only one."""

    kind: str  # NumPy's u or f
    size: int
    order: str
    label_range: int

    @classmethod
    def suiting(cls, original: Original, clusters: int) -> "_NewChannels":
        widest = max(2, *(channel.size for channel in original.channels))
        kinds = {"F": ("f", 4), "D": ("f", 8)}
        kind, size = kinds.get(original.data_set.keywords.get("$DATATYPE").upper(), ("u", widest))
        return cls(kind, size, original.channels[0].order, 1 << (clusters + 1).bit_length())

    @property
    def skipped(self) -> int:
        """FCS integers have no sign, so there it is the top of the channel's range."""
        return -1 if self.kind == "f" else self.label_range - 1

    def keywords(self, original: Original) -> dict[str, object]:
        channels, given = original.channels, original.data_set.keywords
        from_flowcore = any(each.startswith("FLOWCORE_$P") for each in given)
        taken = [name for each in channels for name in (each.detector, each.marker)]
        doubt_range, gain = (1, 1) if self.kind == "f" else (2 * _INTEGER_STEPS, _INTEGER_STEPS)
        found: dict[str, object] = {"$PAR": len(channels) + len(CHANNELS)}
        described = zip(
            distinct(CHANNELS, taken), (self.label_range, doubt_range), (1, gain), strict=True
        )
        for number, (name, limit, gain) in enumerate(described, len(channels) + 1):
            values = {"N": name, "S": name, "B": 8 * self.size, "E": "0,0", "R": limit, "G": gain}
            found |= {f"$P{number}{letter}": value for letter, value in values.items()}
            if from_flowcore:  # it then wants these of every channel
                is_label, is_float = number == len(channels) + 1, self.kind == "f"
                found[f"flowCore_$P{number}Rmin"] = -1 if is_label and is_float else 0
                found[f"flowCore_$P{number}Rmax"] = limit if is_float else limit - 1
        return found | {"DIBC_SKIPPED_LABEL": self.skipped}

    def stored(self, labels: Array, uncertainty: Array) -> Array:
        """Their bytes, one row an event. Many programs cannot plot NaN, so it becomes 1."""
        doubt = np.nan_to_num(uncertainty, nan=1.0)
        values = np.column_stack([np.where(labels < 0, self.skipped, labels), doubt])
        if self.kind == "f":
            return values.astype(f"{self.order}f{self.size}").view(np.uint8)
        whole = np.rint(values * [1, _INTEGER_STEPS]).astype("<u8")
        rising = whole.view(np.uint8).reshape(len(whole), 2, 8)[..., : self.size]
        return (rising if self.order == "<" else rising[..., ::-1]).reshape(len(whole), -1)


def is_copy(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return bool(choose_data_set(file, path, "0").keywords.get(_VERSION_KEYWORD))
    except (InputError, OSError):
        return False


def write_copy(
    path: Path,
    original: Original,
    cluster_names: Sequence[str],
    labelled: Callable[[int, int], tuple[Array, Array]],
    covariates: Sequence[tuple[str, str]] = (),
) -> None:
    """`labelled` gives the labels and the uncertainty of a run of events."""
    new, width = _NewChannels.suiting(original, len(cluster_names)), original.event_bytes
    keywords = new.keywords(original) | {_VERSION_KEYWORD: migrations.FCS_EXPORT_FORMAT}
    # Percent-encoded, since the file's encoding and its delimiter could be any.
    keywords |= {
        f"DIBC_NAME_{k}": quote(name, " +") for k, name in enumerate(cluster_names) if name
    }
    for number, (name, value) in enumerate(covariates, 1):
        keywords[f"DIBC_COVARIATE_{number}"] = f"{quote(name, ' +')}={quote(value, ' +')}"
    if original.data_set.keywords.get("$ORIGINALITY") in ("Original", "NonDataModified"):
        keywords["$ORIGINALITY"] = "Appended"
    with original.path.open("rb") as source, replacing(path) as draft, draft.open("wb") as out:
        out.write(_front(source, original, keywords, original.rows * (width + 2 * new.size)))
        source.seek(original.events.start)
        for start, stop in blocks(0, original.rows, len(original.channels)):
            events = np.frombuffer(source.read((stop - start) * width), np.uint8)
            added = new.stored(*labelled(start, stop))
            out.write(np.hstack([events.reshape(-1, width), added]).tobytes())
        out.write(_NO_CRC)


def _front(
    source: BinaryIO, original: Original, keywords: dict[str, object], data_bytes: int
) -> bytes:
    """All that comes before the events: HEADER, TEXT, supplemental TEXT and ANALYSIS."""
    data_set = original.data_set

    def content(span: range) -> bytes:
        source.seek(data_set.offset + span.start)
        return source.read(len(span))

    text = content(data_set.text)
    parts = content(data_set.supplement), content(_analysis(data_set, content(range(42, 58))))
    keywords = keywords | {"$NEXTDATA": 0}
    if not data_set.keywords.get("$TOT"):
        keywords["$TOT"] = original.rows

    def segments(spans: Sequence[range]) -> list[bytes]:
        given = dict(keywords)
        for name, span in zip(("STEXT", "ANALYSIS", "DATA"), spans, strict=True):
            if name == "DATA" or span or data_set.keywords.offset(f"$BEGIN{name}"):
                # Of one width, so that the offsets do not move what they point at.
                first, last = (f"{offset:012d}" for offset in _ends(span, name == "DATA"))
                given |= {f"$BEGIN{name}": first, f"$END{name}": last}
        delimiter = text[:1]
        primary, absent = _replaced(text, delimiter, given)
        return [
            delimiter + absent + primary[1:],
            _replaced(parts[0], delimiter, given)[0],
            parts[1],
        ]

    def laid_out() -> list[range]:
        sizes = [*map(len, segments([range(len(part)) for part in (*parts, b"")])), data_bytes]
        edges = np.cumsum([HEADER_BYTES, *sizes]).tolist()
        return list(map(range, edges, edges[1:]))

    version = data_set.version
    if version == "2.0" and laid_out()[-1].stop > _LARGEST_IN_HEADER:
        version = "3.0"  # the first that can say where such events end
        keywords |= _required_by_version_3(source, original)
    spans = laid_out()
    in_header = [
        offset if spans[at].stop <= _LARGEST_IN_HEADER + 1 else 0
        for at in (0, 3, 2)
        for offset in _ends(spans[at], is_data=at == 3)
    ]
    header = f"FCS{version}    " + "".join(f"{offset:8d}" for offset in in_header)
    return b"".join([header.encode("latin-1"), *segments(spans[1:])])


def _required_by_version_3(source: BinaryIO, original: Original) -> dict[str, object]:
    """The keywords that FCS 2.0 may lack or spell otherwise."""
    given, channels = original.data_set.keywords, original.channels
    required: dict[str, object] = {"$MODE": "L"}
    required |= {f"${end}{name}": 0 for name in ("ANALYSIS", "STEXT") for end in ("BEGIN", "END")}
    required |= {f"$P{number}E": "0,0" for number in range(1, len(channels) + 1)}
    if not all(given.get(f"$P{number}R") for number in range(1, len(channels) + 1)):
        tops = np.zeros(len(channels))
        for block in read_events(source, original.events, channels):
            tops = np.maximum(tops, block.max(axis=0, where=np.isfinite(block), initial=0))
        for number, (channel, top) in enumerate(zip(channels, tops, strict=True), 1):
            required[f"$P{number}R"] = int(top * channel.gain / channel.time_step) + 1
    lacking = {keyword: value for keyword, value in required.items() if not given.get(keyword)}
    return lacking | {"$BYTEORD": "1,2,3,4" if channels[0].order == "<" else "4,3,2,1"}


def _ends(span: range, is_data: bool) -> tuple[int, int]:
    """An absent segment is 0 to 0. Readers take that for one byte, so empty DATA keeps a place."""
    return (span.start, span.stop - 1) if span or is_data else (0, 0)


def _analysis(data_set: DataSet, in_header: bytes) -> range:
    """Where the ANALYSIS segment is, if it is anywhere in the file."""
    ends = [data_set.keywords.offset(name) for name in ("$BEGINANALYSIS", "$ENDANALYSIS")]
    fields = in_header[:8].strip(), in_header[8:].strip()
    if not ends[0] and all(field.isdigit() for field in fields):
        ends = [int(field) for field in fields]
    return segment(*ends) if ends[0] < ends[1] < data_set.room else range(0)


def _replaced(text: bytes, delimiter: bytes, values: dict[str, object]) -> tuple[bytes, bytes]:
    """The text with these values for the keywords that it has, and the pairs that it lacks."""
    mark, absent = re.escape(delimiter), b""
    padding = b"[%s]*" % b" \t\r\n\0".replace(delimiter, b"")
    for keyword, value in values.items():
        name, given = (
            str(each).encode().replace(delimiter, 2 * delimiter) for each in (keyword, value)
        )
        pair = b"((?:^|%s)%s%s%s%s)[^%s]*" % (mark, padding, re.escape(name), padding, mark, mark)
        template = rb"\g<1>" + given.replace(b"\\", rb"\\")
        text, count = re.subn(pair, template, text, flags=re.IGNORECASE)
        if not count:
            absent += name + delimiter + given + delimiter
    return text, absent
