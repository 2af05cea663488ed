"""Flow cytometry files, FCS 2.0 to 3.2, read in blocks."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.fcs.channels import Channel, read_channels
from dibc_mpi.readers.fcs.data_sets import DataSet, choose_data_set
from dibc_mpi.readers.fcs.keywords import Keywords
from dibc_mpi.readers.fcs.offsets import locate_events
from dibc_mpi.readers.fcs.spillover import KEYWORDS, MALFORMED, parse_matrix
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Cytometer, Sheet
from dibc_mpi.readers.typed_stream import stream
from dibc_mpi.tables.names import fold, listing
from dibc_mpi.tables.ranges import blocks

_MOST_LOG_CHANNELS = 2**16  # of any logarithmic amplifier


def describe(path: Path, request: Request) -> Sheet:
    with path.open("rb") as file:
        data_set = choose_data_set(file, path, request.spec.dataset)
        channels = read_channels(data_set.keywords, data_set.warnings)
        span = locate_events(file, data_set, sum(channel.size for channel in channels))
        channels = _without_stale_logs(file, span, channels, data_set)
        columns = [_column(channel) for channel in channels]
        batches = (list(block.T) for block in read_events(file, span, channels))
        stream(columns, batches, path, request.scratch)
    sheet = Sheet(path, columns, warnings=data_set.warnings, cytometer=Cytometer(""))
    _add_instrument(sheet, data_set.keywords)
    return sheet


def _without_stale_logs(
    file: BinaryIO, span: range, channels: list[Channel], data_set: DataSet
) -> list[Channel]:
    """Programs that write linear floats often copy $PnE from the integers that they read.

    The standard has floats linear, in so many words since 3.1. The one exception is an older file
    whose floats are plainly still an amplifier's channel numbers.
    """
    if not (
        logs := [at for at, each in enumerate(channels) if each.decades and not each.is_integer]
    ):
        return channels
    stored = [replace(each, decades=0.0, gain=1.0) for each in channels]
    first = next(read_events(file, span, stored), np.empty((0, len(channels))))
    applies = data_set.version < "3.1" and all(
        _are_channel_numbers(first[:, at], channels[at]) for at in logs
    )
    outcome = (
        "and they are whole numbers within $PnR, so it is applied"
        if applies
        else "but floats are linear, so it is ignored"
    )
    data_set.warnings.append(
        f"$PnE of {data_set.keywords.path} gives a logarithmic scale to the floats of "
        f"{listing([channels[at].detector for at in logs])}, {outcome}. If the values look wrong, "
        "export the file again."
    )
    if applies:
        return channels
    return [replace(each, decades=0.0) if at in logs else each for at, each in enumerate(channels)]


def _are_channel_numbers(values: NDArray[np.float64], channel: Channel) -> bool:
    """Ion counts may be whole too, but no amplifier made them."""
    is_counts = re.search(r"\d\)?D[id]$", channel.detector)
    within = (values >= 0) & (values <= channel.limit) & (values == np.round(values))
    return not is_counts and channel.limit <= _MOST_LOG_CHANNELS and bool(within.all())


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


def read_events(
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
