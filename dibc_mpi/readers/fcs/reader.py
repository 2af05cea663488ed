"""Flow cytometry files, FCS 2.0 to 3.2, read in blocks."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.fcs.channels import Channel, read_channels
from dibc_mpi.readers.fcs.data_sets import choose_data_set
from dibc_mpi.readers.fcs.keywords import Keywords
from dibc_mpi.readers.fcs.offsets import locate_events
from dibc_mpi.readers.fcs.spillover import KEYWORDS, MALFORMED, parse_matrix
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Cytometer, Sheet
from dibc_mpi.readers.typed_stream import stream
from dibc_mpi.tables.names import fold
from dibc_mpi.tables.table import blocks


def describe(path: Path, request: Request) -> Sheet:
    with path.open("rb") as file:
        data_set = choose_data_set(file, path, request.spec.dataset)
        channels = read_channels(data_set.keywords, data_set.warnings)
        span = locate_events(file, data_set, sum(channel.size for channel in channels))
        columns = [_column(channel) for channel in channels]
        batches = (list(block.T) for block in _events(file, span, channels))
        stream(columns, batches, path, request.scratch)
    sheet = Sheet(path, columns, warnings=data_set.warnings, cytometer=Cytometer(""))
    _add_instrument(sheet, data_set.keywords)
    return sheet


def _add_instrument(sheet: Sheet, keywords: Keywords) -> None:
    """None of this is needed to read the events, so none of it may refuse them."""
    with suppress(InputError):
        sheet.cytometer = Cytometer(keywords.get("$CYT"))
    try:
        text = next(filter(None, map(keywords.get, KEYWORDS)), "")
    except InputError:
        sheet.spillover_fault = "it has two different spillover matrices"
        return
    if text.strip("0, "):
        sheet.spillover = parse_matrix(text)
        sheet.spillover_fault = "" if sheet.spillover else MALFORMED


def _column(channel: Channel) -> Column:
    detector = channel.detector
    marker = "" if channel.marker == detector else channel.marker
    return Column(
        detector,
        aliases=(marker,) if marker else (),
        marker=marker,
        aside="time channel" if fold(detector) in ("time", "hdr-t") else None,
    )


def _events(
    file: BinaryIO, span: range, channels: Sequence[Channel]
) -> Iterator[NDArray[np.float64]]:
    """Blocks of events on the linear scale."""
    *edges, event_bytes = np.cumsum([channel.size for channel in channels]).tolist()
    file.seek(span.start)
    for first, stop in blocks(0, len(span) // event_bytes, len(channels)):
        stored = np.frombuffer(file.read((stop - first) * event_bytes), np.uint8)
        parts = np.split(stored.reshape(stop - first, event_bytes), edges, axis=1)
        yield np.column_stack(
            [each.values(part) for each, part in zip(channels, parts, strict=True)]
        )
