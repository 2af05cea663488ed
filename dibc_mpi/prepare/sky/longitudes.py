"""Longitudes, such as right ascension, whose field lies across the place where they start again."""

import math
import re
from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.columns.suspects import MIN_ROWS
from dibc_mpi.prepare.sky.astrometry import readings
from dibc_mpi.prepare.transforms.scales import finite
from dibc_mpi.prepare.transforms.wrap import Wrap

# These match a name's letters and digits, without what tells of its frame, epoch or unit.
_PREFIX = r"(gal(actic)?|ecl(iptic)?|coord|obj|target|plug|fib(er|re)|mean|decimal|[gesv])?"
_SUFFIX = r"(mean|stack|obj|gal|ecl|win|gaia|[dh]|hr)?"
_LONGITUDE = re.compile(rf"{_PREFIX}(ra|rightascension|longitude|lon){_SUFFIX}")
_LATITUDE = re.compile(rf"{_PREFIX}(dec?|decl|declination|latitude|lat){_SUFFIX}")
# Alone, these may be anything.
_PAIRS = {"l": "b", "lii": "bii", "alpha": "delta", "lambda": "beta", "long": "lat", "lng": "lat"}
_PAIRS |= {"gall": "galb", "lgal": "bgal", "gl": "gb", "alphawin": "deltawin", "glong": "glat"}
_PERIODS = (2 * math.pi, 24.0, 360.0)  # radians, hours and degrees
_TOUCHING = 0.02  # of a turn
_CROWD, _EMPTIER = 0.01, 4  # a share of the rows, and how much wider an arc they must take


def may_be_longitude(name: str) -> bool:
    return bool(_LONGITUDE.fullmatch(_bare(name))) or _bare(name) in _PAIRS


def find_wraps(columns: Sequence[str], others: Sequence[str], sample: Floats) -> list[Wrap | None]:
    """One for each column. `others` are the names of the table's columns that are not fitted."""
    there = set(map(_bare, (*columns, *others)))
    has_latitude = any(map(_LATITUDE.fullmatch, there))

    def wrap_of(name: str, values: Floats) -> Wrap | None:
        if _LONGITUDE.fullmatch(name):
            return _wrap(finite(values), has_latitude)
        return _wrap(finite(values), True) if _PAIRS.get(name) in there else None

    return [wrap_of(_bare(name), values) for name, values in zip(columns, sample.T, strict=True)]


def _bare(name: str) -> str:
    """Without the tag of a cross-match too, if that leaves a coordinate."""
    found = [each for each, _ in readings(name)]
    return next((n for n in found if _LONGITUDE.fullmatch(n) or _LATITUDE.fullmatch(n)), found[0])


def _wrap(values: Floats, is_sure: bool) -> Wrap | None:
    """Without a latitude, or in another unit than degrees, the values must touch both ends."""
    if len(values) < MIN_ROWS:
        return None
    for period in _PERIODS:
        origin = 0.0 if values.min() >= 0 else -period / 2
        if values.min() < origin or values.max() > origin + period:
            continue
        angles = np.sort(values)
        touches = angles[0] + period - angles[-1] < _TOUCHING * period
        if (is_sure and period == 360) or (touches and np.diff(angles).max() > period / 2):
            cut = _emptiest(angles, period)
            return None if cut is None else Wrap(cut if origin else cut - period, period, origin)
    return None


def _emptiest(angles: Floats, period: float) -> float | None:
    """The middle of the gap where the sorted angles are sparsest, unless their own seam will do."""
    gaps = np.diff(angles)
    first = int(gaps.argmax())
    if gaps[first] <= period / 2:  # rows all round the sky: one gap alone is chance
        reach = max(MIN_ROWS, int(_CROWD * len(angles))) // 2
        if len(angles) <= 2 * reach:
            return None
        arcs = angles[2 * reach :] - angles[: -2 * reach]
        widest = int(arcs.argmax())
        if arcs[widest] < _EMPTIER * (angles[reach] + period - angles[-reach]):
            return None
        first = widest + int(gaps[widest : widest + 2 * reach].argmax())
    return float(angles[first] + gaps[first] / 2)
