"""Flow cytometry files, FCS 2.0 to 3.1.

flowio parses the keywords and scales the values. It can only load all events at once, so the
bytes of the DATA segment are read here, in blocks.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import flowio
import numpy as np
from flowio.exceptions import DataOffsetDiscrepancyError, FlowIOException
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.io.readers.fcs.spillover import Spillover
from dibc_mpi.io.readers.request import Request
from dibc_mpi.io.readers.sheet import Column, Sheet
from dibc_mpi.io.readers.typed_stream import stream
from dibc_mpi.io.tables.names import fold
from dibc_mpi.io.tables.table import blocks

_BYTE_ORDERS = {"1,2,3,4": "<", "1,2": "<", "4,3,2,1": ">", "2,1": ">"}
_AGAIN = "Export it again from the instrument's software."


def describe(path: Path, request: Request) -> Sheet:
    try:
        flow, offset = _data_set(path, request.spec.dataset)
        record = _record_type(path, flow)
        start = offset + _data_start(path, flow, offset, record.itemsize)
    except InputError:
        raise
    except DataOffsetDiscrepancyError as error:
        conflict = str(error).replace(str(path), "it")
        raise InputError(f"{path} contradicts itself: {conflict}. {_AGAIN}") from None
    except (FlowIOException, EOFError, LookupError, ValueError, OSError) as error:
        cause = f"the keyword {error} is missing" if isinstance(error, KeyError) else error
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({cause}). Copy or export it again."
        ) from None
    notes = _check_time_step(path, flow)
    events = _events(path, flow, record, start)
    if request.spec.compensate:
        events = map(Spillover.parse(flow.text, flow.pnn_labels, str(path)).compensated, events)
    columns = [
        Column(
            detector,
            aliases=(marker,) if marker not in ("", detector) else (),
            marker=marker,
            aside="time channel" if fold(detector) in ("time", "hdr-t") else None,
        )
        for detector, marker in zip(flow.pnn_labels, map(str.strip, flow.pns_labels), strict=True)
    ]
    stream(columns, (list(block.T) for block in events), path, request.scratch)
    return Sheet(path, columns, warnings=notes)


def _data_set(path: Path, wanted: str | None) -> tuple[flowio.FlowData, int]:
    """The keywords of the file's only data set, or of the one wanted, and where it starts."""
    found, offset = [], 0
    while True:
        with path.open("rb") as handle:
            flow = flowio.FlowData(handle, only_text=True, nextdata_offset=offset)
        found.append((flow, offset))
        step = int(flow.text.get("nextdata", "0"))
        if step <= 0 or wanted == str(len(found) - 1):
            break
        offset += step
    if len(found) == 1 or wanted == str(len(found) - 1):
        return found[-1]
    raise InputError(
        f"{path} holds {len(found)} data sets. "
        f"Choose one with input.dataset, from 0 to {len(found) - 1}."
    )


def _record_type(path: Path, flow: flowio.FlowData) -> np.dtype[Any]:
    """The layout of one event."""

    def unsupported(keyword: str) -> InputError:
        return InputError(
            f"{path} has ${keyword.upper()} = {flow.text[keyword]}, which is not supported. "
            "Export it as FCS 3.1 in list mode."
        )

    kind = flow.data_type.strip().upper()
    order = _BYTE_ORDERS.get(flow.text["byteord"].replace(" ", ""))
    if flow.text.get("mode", "L").strip().upper() != "L":
        raise unsupported("mode")
    if kind not in ("I", "F", "D"):
        raise unsupported("datatype")
    if order is None:
        raise unsupported("byteord")
    numbers = range(1, len(flow.channels) + 1)
    if not numbers or len(numbers) != flow.channel_count or set(numbers) != set(flow.channels):
        raise InputError(
            f"{path} contradicts itself: $PAR is {flow.channel_count}, but it names "
            f"{len(flow.channels)} channels. {_AGAIN}"
        )
    fields = []
    for number in numbers:
        bits = int(flow.text[f"p{number}b"])
        if flow.text.get(f"p{number}datatype", kind).upper() != kind:  # FCS 3.2
            raise unsupported(f"p{number}datatype")
        if bits not in {"I": (8, 16, 32), "F": (32,), "D": (64,)}[kind]:
            raise unsupported(f"p{number}b")
        if kind == "I" and not 1 <= flow.channels[number]["pnr"] < np.inf:
            raise unsupported(f"p{number}r")
        fields.append((str(number), f"{order}{'u' if kind == 'I' else 'f'}{bits // 8}"))
    return np.dtype(fields)


def _data_start(path: Path, flow: flowio.FlowData, offset: int, event_bytes: int) -> int:
    if flow.version == "2.0":
        start, last = flow.header["data_start"], flow.header["data_stop"]
    else:
        start, last = int(flow.text["begindata"]), int(flow.text["enddata"])
    needed, size = flow.event_count * event_bytes, last + 1 - start
    # Many instruments give the byte after the last as the end.
    if needed < 0 or start < 0 or size - needed not in (0, 1):
        raise InputError(
            f"{path} contradicts itself: its {flow.event_count:,} events ($TOT) take {needed:,} "
            f"bytes, but its DATA segment has {size:,}. {_AGAIN}"
        )
    if offset + start + needed > flow.file_size:
        raise EOFError("it ends inside its DATA segment")
    return start


def _check_time_step(path: Path, flow: flowio.FlowData) -> list[str]:
    """A bad $TIMESTEP concerns only the time channel, so it need not cost the whole file."""
    try:
        float(flow.text.get("timestep", "").strip() or 1)
    except ValueError:
        step = flow.text.pop("timestep")
        return [f"$TIMESTEP of {path} is {step!r}, not a number, so Time is in clock ticks."]
    return []


def _events(
    path: Path, flow: flowio.FlowData, record: np.dtype[Any], start: int
) -> Iterator[NDArray[np.float64]]:
    """Blocks of events on the linear scale: with $PnE, $PnG and $TIMESTEP applied."""
    for first, stop in blocks(0, flow.event_count, flow.channel_count):
        stored = np.fromfile(path, record, stop - first, offset=start + first * record.itemsize)
        events = np.empty((len(stored), flow.channel_count))
        with np.errstate(all="ignore"):
            for at, limit in enumerate(flow.pnr_values):
                values = stored[str(at + 1)]
                if values.dtype.kind == "u":  # the bits above $PnR are not data
                    bits = min((int(limit) - 1).bit_length(), 8 * values.itemsize)
                    values = values & (2**bits - 1)
                events[:, at] = values
            flow.events = events.ravel()
            scaled = flow.as_array(preprocess=True)
        yield scaled
