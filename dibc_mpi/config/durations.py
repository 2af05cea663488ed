"""Settings that are lengths of time."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from dibc_mpi.config.section import Number


def _seconds(given: Any) -> Any:
    """`90`, `90s`, `10m`, `1h30m`, `2d`, or Slurm's `12:00:00` and `1-12:00:00`."""
    if not isinstance(given, str):
        return given
    text = given.replace(" ", "").lower()
    if clock := re.fullmatch(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)", text):
        return sum(int(n or 0) * u for n, u in zip(clock.groups(), _UNITS.values(), strict=True))
    parts = re.findall(r"(\d+(?:\.\d+)?)([dhms])", text)
    if parts and "".join(map("".join, parts)) == text:
        return sum(float(number) * _UNITS[unit] for number, unit in parts)
    try:
        return float(text)
    except ValueError:
        raise ValueError(
            f"{given!r} is not a duration; write seconds, or 90s, 10m, 1h30m or 12:00:00"
        ) from None


_UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}
Duration = Annotated[Number, Field(ge=0), BeforeValidator(_seconds)]
Silence = Annotated[Number, Field(ge=1, le=1e8), BeforeValidator(_seconds)]
