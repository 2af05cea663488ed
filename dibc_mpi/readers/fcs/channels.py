"""How each channel of an FCS data set is stored, and the way back to its linear scale."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.readers.fcs.keywords import Keywords, contradiction

_BITS = {"I": range(8, 65, 8), "F": (32,), "D": (64,)}


@dataclass(frozen=True)
class Channel:
    detector: str
    marker: str
    size: int  # bytes
    order: str  # NumPy's < or >
    is_integer: bool
    limit: float  # $PnR, where it matters
    decades: float  # these two are $PnE
    at_zero: float
    gain: float
    time_step: float

    def values(self, stored: NDArray[np.uint8]) -> NDArray[np.float64]:
        """From this channel's bytes, one row an event."""
        with np.errstate(all="ignore"):
            values = self._numbers(stored).astype(np.float64) * self.time_step
            if self.decades > 0:
                values = 10 ** (self.decades * values / self.limit) * self.at_zero
            return values / self.gain

    def _numbers(self, stored: NDArray[np.uint8]) -> NDArray[Any]:
        if not self.is_integer:
            return stored.copy().view(f"{self.order}f{self.size}")[:, 0]
        widened = np.zeros((len(stored), 8), np.uint8)
        widened[:, : self.size] = stored if self.order == "<" else stored[:, ::-1]
        bits = min((int(self.limit) - 1).bit_length(), 64)  # those above $PnR are not data
        return widened.view("<u8")[:, 0] & np.uint64(2**bits - 1)


def read_channels(keywords: Keywords, warnings: list[str]) -> list[Channel]:
    if keywords.get("$MODE", "L").upper() != "L":
        raise keywords.unsupported("$MODE")
    count = keywords.count("$PAR")
    described = sum(bool(re.fullmatch(r"\$P[1-9]\d*B", keyword)) for keyword in keywords)
    if not count or count != described:
        raise contradiction(keywords.path, f"$PAR is {count}, but it names {described} channels")
    order, time_step = _byte_order(keywords), _time_step(keywords, warnings)
    return [_channel(keywords, f"$P{number}", order, time_step) for number in range(1, count + 1)]


def _channel(keywords: Keywords, prefix: str, order: str, time_step: float) -> Channel:
    # Since FCS 3.2 a channel may have a type of its own.
    typed_by = f"{prefix}DATATYPE" if keywords.get(f"{prefix}DATATYPE") else "$DATATYPE"
    kind = keywords.required(typed_by).upper()
    if kind not in _BITS:
        raise keywords.unsupported(typed_by)
    if (bits := keywords.count(f"{prefix}B")) not in _BITS[kind]:
        raise keywords.unsupported(f"{prefix}B")
    decades, at_zero = _numbers(keywords, f"{prefix}E", 0.0, 0.0)
    limit = math.inf
    if kind == "I" or decades > 0:
        keywords.required(f"{prefix}R")
        (limit,) = _numbers(keywords, f"{prefix}R", 0.0)
        if limit < 1:
            raise keywords.unsupported(f"{prefix}R")
    marker = keywords.get(f"{prefix}S")
    detector = keywords.get(f"{prefix}N", marker)
    is_time = detector.lower() == "time"  # its gain is often a copy of another channel's
    (gain,) = [1.0] if is_time else _numbers(keywords, f"{prefix}G", 1.0)
    return Channel(
        detector=detector,
        marker=marker,
        size=bits // 8,
        order=order,
        is_integer=kind == "I",
        limit=limit,
        decades=decades,
        at_zero=at_zero or 1.0,
        gain=gain or 1.0,
        time_step=time_step if is_time else 1.0,
    )


def _numbers(keywords: Keywords, keyword: str, *defaults: float) -> list[float]:
    if not (text := keywords.get(keyword)):
        return list(defaults)
    try:
        numbers = [float(each) for each in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != len(defaults) or not all(map(math.isfinite, numbers)):
        raise keywords.unsupported(keyword)
    return numbers


def _byte_order(keywords: Keywords) -> str:
    given = keywords.required("$BYTEORD").replace(" ", "").split(",")
    rising = [str(number) for number in range(1, len(given) + 1)]
    if given not in (rising, rising[::-1]):
        raise keywords.unsupported("$BYTEORD")
    return "<" if given == rising else ">"


def _time_step(keywords: Keywords, warnings: list[str]) -> float:
    """A bad $TIMESTEP concerns only the time channel, so it need not cost the whole file."""
    step = keywords.get("$TIMESTEP", "1")
    try:
        return float(step)
    except ValueError:
        warnings.append(
            f"$TIMESTEP of {keywords.path} is {step!r}, not a number, so Time is in clock ticks."
        )
        return 1.0
