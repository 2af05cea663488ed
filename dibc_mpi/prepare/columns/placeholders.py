"""Numbers that stand for missing values, such as -9999.99, 99.999 and 1e20.

One counts if it is spelt like a placeholder and lies far beyond all other values of its column.
Values run right up to a pile at an instrument's limit, so that stays data.
"""

import math
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.transforms.scales import finite
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.chunks import chunk_by_chunk
from dibc_mpi.tables.names import fold, listing
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.stored import Placeholder, Store
from dibc_mpi.tables.table import Table

HOW_TO_KEEP = "If they are measurements, set `input.missing_values: []`, or list the right ones."
# 9.99, 99, 99.999, 9999 and so on, and powers of ten beyond an instrument's limit.
_ROUND = re.compile(r"9\.9{2,}e\+00|9\.9+e\+(?!00)\d+|1\.e\+(0[6-9]|[1-9]\d+)")
# -9, -9.9, -100, -888, -9998 and so on.
_ROUND_IF_NEGATIVE = re.compile(r"9\.9*e\+00|(1\.|(\d)\.\2{2,}|9\.99+\d)e\+0[2-9]")
# The ends of the types, and the fills of netCDF, IRAF and the WFCAM archives. An instrument's own
# limit is 2ⁿ - 1, so 32767 and 65535 are not among them.
_FILLS = (
    *(-(2**15), 1 - 2**15, -(2**31), 2**31 - 1, -(2**63), 2**63),
    *(3.4028235e38, -3.4028235e38, 1.7976931e308, -1.7976931e308),
    *(9.96921e36, 1.6e38, 1.6e308, -9.999995e8),
)
_SINGLE = 6e-8  # the rounding of single precision
_PILE = 5  # even a heavy tail that is clipped so often has values near its limit
_FAR_FOR_A_FEW = 3  # times the reach of the other values from their middle
_FEWEST_OTHERS = 10  # to judge by
_SURELY_NO_MEASUREMENT = (-999, 1e10)  # and beyond, where there are too few to judge by
_MOST_COLUMNS = 512
_RUNS, _RUN_ROWS = 64, 4096  # of a table that the workers read in place
_MIDDLE_ROWS = 256


@dataclass
class Seen:
    """Of one column: the suspects at its ends, and what is known of its other values."""

    suspects: Counter[float] = field(default_factory=Counter)
    low: float = math.inf
    high: float = -math.inf
    others: int = 0
    middles: list[float] = field(default_factory=list)
    is_whole: bool = True  # whether every row was seen

    @classmethod
    def of(cls, values: Floats) -> "Seen":
        seen = cls()
        seen.add(values, None)
        return seen

    def add(self, values: Floats, given: Sequence[float] | None) -> None:
        values = finite(values)
        if given is not None:
            self.suspects.update(values[np.isin(values, given)].tolist())
            return
        while len(values):
            low, high = float(values.min()), float(values.max())
            if not (ends := list(filter(_is_suspect, {low, high}))):
                self.low, self.high = min(self.low, low), max(self.high, high)
                self.others += len(values)
                self.middles.append(float(np.median(values[:: 1 + len(values) // _MIDDLE_ROWS])))
                return
            for end in ends:
                self.suspects[end] += int(np.count_nonzero(values == end))
                values = values[values != end]


def mark_placeholders(sheets: Sequence[Sheet], request: Request) -> None:
    """Have them read as missing. A column is judged by its values in all files."""
    setting, given = request.spec.missing_values, None
    if setting != "auto":
        if not setting:
            return
        given = with_singles(setting)
    by_name: dict[str, list[tuple[Column, Seen]]] = defaultdict(list)
    for sheet in sheets:
        if given or not sheet.cytometer:  # which measures every channel of every event
            for column, seen in _scan(sheet, request, given):
                by_name[fold(column.name)].append((column, seen))
    for parts in by_name.values():
        found = given or _far_out([seen for _, seen in parts])
        for column, seen in parts:
            marks = [
                Placeholder(value, seen.suspects[value], seen.is_whole)
                for value in sorted(set(found))
                if seen.suspects[value] or not seen.is_whole
            ]
            column.numbers = column.numbers and replace(column.numbers, placeholders=tuple(marks))


def with_singles(given: Sequence[float]) -> list[float]:
    """A table of single precision has them rounded."""
    with np.errstate(over="ignore"):
        return list(dict.fromkeys([*given, *np.array(given, np.float32).tolist()]))


def placeholder_counts(table: Table) -> dict[str, str]:
    """For each column that has any, words such as "26 × -9999.99"."""
    said = {}
    for name, addresses in zip(table.columns, zip(*table.addresses, strict=True), strict=True):
        marks = [mark for address in addresses for mark in address.placeholders]
        counts: Counter[str] = Counter()
        for mark in marks:
            counts[f"{mark.value:.7g}"] += mark.seen
        if parts := [f"{count:,} × {value}" for value, count in counts.items() if count]:
            said[name] = "at least " * any(not m.all_seen for m in marks) + " and ".join(parts)
    return said


def placeholder_warnings(table: Table) -> list[str]:
    found = [f"{words} in {name!r}" for name, words in placeholder_counts(table).items()]
    return [f"Taken as missing values: {listing(found)}. {HOW_TO_KEEP}"] if found else []


def _scan(
    sheet: Sheet, request: Request, given: Sequence[float] | None
) -> Iterator[tuple[Column, Seen]]:
    needed = request.needed([column.spellings for column in sheet.columns], _MOST_COLUMNS)
    if len(needed) > _MOST_COLUMNS:  # too many to fit
        return
    by_length = defaultdict(list)
    for column in (sheet.columns[at] for at in needed):
        if column.numbers:
            by_length[column.numbers.rows].append((column, column.numbers))
    for rows, located in by_length.items():
        addresses = [address for _, address in located]
        # The master has just copied any other format, so one more pass costs little.
        is_whole = addresses[0].file != str(sheet.path) or rows <= _RUNS * _RUN_ROWS
        starts = np.linspace(0, rows - _RUN_ROWS, _RUNS, dtype=int).tolist()
        runs = [(0, rows)] if is_whole else [(start, start + _RUN_ROWS) for start in starts]
        seen = [Seen(is_whole=is_whole) for _ in addresses]
        with Store() as store:
            for positions in chunk_by_chunk(store, addresses):
                group = [addresses[at] for at in positions]
                for start, stop in (each for a, b in runs for each in blocks(a, b, len(group))):
                    values = np.empty((stop - start, len(group)), order="F")
                    store.read_numbers(group, start, values)
                    for at, column_values in zip(positions, values.T, strict=True):
                        seen[at].add(column_values, given)
        yield from zip((column for column, _ in located), seen, strict=True)


def _is_suspect(value: float) -> bool:
    """With seven digits too, since single precision makes -9999.990234 of -9999.99."""
    spelt = [re.sub("0*e", "e", f"{abs(value):.{decimals}e}") for decimals in (6, 14)]
    patterns = [_ROUND, _ROUND_IF_NEGATIVE] if value < 0 else [_ROUND]
    is_round = any(pattern.fullmatch(each) for pattern in patterns for each in spelt)
    return is_round or any(math.isclose(value, fill, rel_tol=_SINGLE) for fill in _FILLS)


def _far_out(parts: Sequence[Seen]) -> list[float]:
    suspects = sum((each.suspects for each in parts), Counter[float]())
    low, high = min(each.low for each in parts), max(each.high for each in parts)
    middles = [middle for each in parts for middle in each.middles]
    if sum(each.others for each in parts) < _FEWEST_OTHERS:
        below, above = _SURELY_NO_MEASUREMENT
        suspects = Counter({v: n for v, n in suspects.items() if not below < v < above})
    if not (suspects and middles):
        return list(suspects)
    middle, found = float(np.median(middles)), []
    # From the inside out, since a suspect that turns out to be data extends the column's range.
    for value in sorted(suspects, key=lambda each: abs(each - middle)):
        edge = low if value < middle else high
        gap, reach = max(low - value, value - high), abs(edge - middle)
        far = reach * (1 if suspects[value] >= _PILE else _FAR_FOR_A_FEW)
        has_wrong_sign = value < 0 <= low
        if gap >= abs(value) / 2 and (gap > far or has_wrong_sign):
            found.append(value)
        else:
            low, high = min(low, value), max(high, value)
    return found


def placeholders_among(parts: Sequence[Seen], sample: Floats) -> list[float]:
    """Those of one column in memory. Its middle is that of `sample`, however it is parted."""
    middles = Seen.of(sample).middles
    return _far_out([replace(each, middles=middles or each.middles) for each in parts])
