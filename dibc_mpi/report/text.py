"""Names, numbers and arrays as the text that the page holds."""

import base64
import math
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.progress import printable

_LONGEST_NAME = 120
_GAP = 65535  # among a column's steps; data.js has it too


def shortened(text: str, longest: int = _LONGEST_NAME) -> str:
    """The middle goes, since the names of a study's files often differ only at one end."""
    text, half = printable(text), longest // 2
    return text if len(text) <= longest else f"{text[: half - 1]}…{text[-half:]}"


def alike(warnings: list[str]) -> list[tuple[str, list[str]]]:
    """Each with those that start and end as it does, as when every file of a study has one."""
    kinds: dict[tuple[str, ...], list[str]] = {}
    for warning in warnings:
        words = warning.split()
        kinds.setdefault((*words[:1], *words[-4:]), []).append(warning)
    return [(first, others) for first, *others in kinds.values()]


def to_width(values: tuple[float, ...], width: float) -> list[str]:
    """With just enough decimals to show two digits of `width`."""
    decimals = 1 - math.floor(math.log10(width)) if width > 0 else 0
    style = f".{max(decimals, 0)}f" if -9 < decimals < 12 else ".5g"
    return [format(round(value, decimals) + 0.0 if width else value, style) for value in values]


def interval(estimate: dict[str, Any], column: int | None = None, factor: float = 1.0) -> list[str]:
    """The mean, low and high."""
    mean, low, high = (
        factor * (estimate[key] if column is None else estimate[key][column])
        for key in ("mean", "low", "high")
    )
    width = high - low if high - low > 1e-9 * abs(mean) or abs(mean) > 1e3 else abs(mean) / 10
    return to_width((mean, low, high), width)


def packed(array: Array, kind: str) -> dict[str, Any]:
    """For `unpack` in data.js. It takes a third of the room of decimals."""
    raw = np.ascontiguousarray(array, np.dtype(kind).newbyteorder("<")).tobytes()
    return {"kind": kind, "shape": array.shape, "base64": base64.b64encode(raw).decode()}


def steps(values: Floats, limits: Floats) -> dict[str, Any]:
    """Column by column, in steps between the limits. Wild values pile up on the edge."""
    share = (np.clip(values, *limits) - limits[0]) / (limits[1] - limits[0])
    return packed(np.nan_to_num(np.round((_GAP - 1) * share), nan=_GAP).T, "uint16")
