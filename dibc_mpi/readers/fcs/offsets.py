"""Where an FCS data set's events are. Its HEADER and its TEXT both say, and often disagree."""

import re
from typing import BinaryIO

from dibc_mpi.readers.fcs.data_sets import HEADER_BYTES, DataSet, overlap, segment
from dibc_mpi.readers.fcs.keywords import contradiction, damage

_MOST_PADDING = 4096  # bytes


def locate_events(file: BinaryIO, data_set: DataSet, event_bytes: int) -> range:
    """The events' bytes in the file."""
    keywords = data_set.keywords
    total = keywords.count("$TOT") if keywords.get("$TOT") else None
    in_text = segment(keywords.offset("$BEGINDATA"), keywords.offset("$ENDDATA"))
    claims = {name: span for name, span in (("HEADER", data_set.data), ("TEXT", in_text)) if span}
    if not claims and total == 0:
        return range(0)
    if total and (events := _despite_its_end(file, data_set, claims, total, event_bytes)):
        return events
    if not claims:
        raise damage(keywords.path, "neither its HEADER nor its TEXT says where its events are")
    fitting = _fitting(data_set, claims, total, event_bytes)
    places = " and ".join(f"bytes {span[0]} to {span[-1]} ({at})" for at, span in claims.items())

    name = min(fitting, key=lambda each: fitting[each].start)
    if len(set(fitting.values())) == 1:
        reason = "Only they fit the file and its events." if len(fitting) < len(claims) else ""
    elif data_set.version == "2.0":
        name, reason = "HEADER", "FCS 2.0 has no others."
    elif _starts_first(file, data_set, *sorted(each.start for each in fitting.values())):
        reason = "They start right after the TEXT segment; the others would leave stray bytes."
    else:
        raise contradiction(keywords.path, f"it has two places for its events, {places}")
    if reason:
        data_set.warnings.append(
            f"{keywords.path} gives two places for its events: {places}. "
            f"The {name} offsets are used. {reason}"
        )
    return range(data_set.offset + fitting[name].start, data_set.offset + fitting[name].stop)


def _despite_its_end(
    file: BinaryIO, data_set: DataSet, claims: dict[str, range], total: int, event_bytes: int
) -> range | None:
    """The events, if no given end suits $TOT, but they fill the space after the given start."""
    keywords = data_set.keywords
    starts = {data_set.data.start, keywords.offset("$BEGINDATA")} - {0}
    if len(starts) != 1 or any(_events_in(span, total, event_bytes) for span in claims.values()):
        return None
    (start,) = starts
    stop = start + total * event_bytes
    others = map(keywords.offset, ("$NEXTDATA", "$BEGINANALYSIS", "$BEGINSTEXT"))
    limit = min([data_set.room, *(at for at in (*others, data_set.text.start) if at > start)])
    on_text = overlap(range(start, stop), data_set.text[:-1])
    if start < HEADER_BYTES or on_text or not 0 <= limit - stop <= _MOST_PADDING:
        return None
    file.seek(data_set.offset + stop)
    if not re.fullmatch(rb"[ \0\r\n]*([0-9]{8})?[ \0\r\n]*", file.read(limit - stop)):  # a CRC
        return None
    data_set.warnings.append(
        f"{keywords.path} gives a wrong end for its DATA segment. Its {total:,} events ($TOT) fill "
        "the space after the segment's start, and are read from there."
    )
    return range(data_set.offset + start, data_set.offset + stop)


def _fitting(
    data_set: DataSet, claims: dict[str, range], total: int | None, event_bytes: int
) -> dict[str, range]:
    """The events under each claim that could be true. There is at least one."""
    path = data_set.keywords.path
    fitting = {
        name: events
        for name, span in claims.items()
        if (events := _events_in(span, total, event_bytes)) is not None
    }
    if not fitting:
        sizes = dict.fromkeys(f"{span.stop - span.start:,}" for span in claims.values())
        needed = f"it has no $TOT, and an event takes {event_bytes:,} bytes"
        if total is not None:
            needed = f"its {total:,} events ($TOT) take {total * event_bytes:,} bytes"
        raise contradiction(path, f"{needed}, but its DATA segment has {' or '.join(sizes)}")
    fitting = {name: events for name, events in fitting.items() if events.stop <= data_set.room}
    if not fitting:
        raise damage(path, "it ends inside its DATA segment")
    taken = range(HEADER_BYTES), data_set.text[:-1]  # its end, too, may be given one too far
    fitting = {
        name: events
        for name, events in fitting.items()
        if not any(overlap(events, each) for each in taken)
    }
    if not fitting:
        raise contradiction(path, "its DATA segment lies over its HEADER or TEXT")
    return fitting


def _events_in(span: range, total: int | None, event_bytes: int) -> range | None:
    """The whole events of a segment, if it has the right size for them."""
    size = span.stop - span.start
    needed = event_bytes * (size // event_bytes if total is None else total)
    # Many instruments give the byte after the last as the end.
    return range(span.start, span.start + needed) if size - needed in (0, 1) else None


def _starts_first(file: BinaryIO, data_set: DataSet, first: int, second: int) -> bool:
    """Whether the bytes between two possible starts can only be events."""
    between = range(first, second)
    if first != data_set.text.stop or overlap(between, data_set.supplement):
        return False
    file.seek(data_set.offset + between.start)
    return bool(file.read(min(len(between), 4096)).strip(b" \0\r\n"))
