"""What the master broadcasts and the workers read. Nothing here holds a file open."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.tables.stored import Address, Store

if TYPE_CHECKING:
    from dibc_mpi.tables.errors import ErrorColumns
    from dibc_mpi.tables.filters import Filter
    from dibc_mpi.tables.identifiers import Identifiers

BLOCK_VALUES = 2**20
_RUNS, _RUN_ROWS = 32, 512


def blocks(start: int, stop: int, width: int = 1) -> Iterator[tuple[int, int]]:
    """Ranges of rows that each hold about BLOCK_VALUES values."""
    step = max(1, BLOCK_VALUES // max(1, width))
    return ((first, min(first + step, stop)) for first in range(start, stop, step))


def sampled_ranges(n_rows: int) -> list[range]:
    """Runs from all over a table. They depend on its length alone, not on its files or ranks."""
    if n_rows <= _RUNS * _RUN_ROWS:
        return [range(n_rows)]
    starts = [run * (n_rows - _RUN_ROWS) // (_RUNS - 1) for run in range(_RUNS)]
    return [range(start, start + _RUN_ROWS) for start in starts]


def _overlaps(sizes: Sequence[int], start: int, stop: int) -> Iterator[tuple[int, int, int, int]]:
    """Each part that the rows touch: its number, its own range, and its shift into the output."""
    if not 0 <= start <= stop <= sum(sizes):
        raise IndexError(f"rows {start} to {stop} are not within the {sum(sizes)} there are")
    offset = 0
    for part, size in enumerate(sizes):
        first, last = max(start - offset, 0), min(stop - offset, size)
        if first < last:
            yield part, first, last, offset - start
        offset += size


@dataclass(frozen=True)
class LabelPart:
    """One file's labels, and the class code of each value stored there."""

    address: Address
    codes: dict[Any, int]


@dataclass(frozen=True)
class Labels:
    """A class for each row. Codes count from 0 in the order of `classes`; -1 is unknown."""

    classes: tuple[str, ...]
    parts: tuple[LabelPart, ...]

    @property
    def n_rows(self) -> int:
        return sum(part.address.rows for part in self.parts)

    def read(self, start: int, stop: int) -> NDArray[np.int32]:
        pieces = list(_overlaps([part.address.rows for part in self.parts], start, stop))
        out = np.empty(stop - start, np.int32)
        for number, first, last, shift in pieces:
            part = self.parts[number]
            with Store() as store:
                for low, high in blocks(first, last, width=8):
                    values, missing = next(store.read_columns([part.address], low, high))
                    distinct, which = np.unique(values, return_inverse=True)
                    codes = np.array([part.codes.get(value, -1) for value in distinct.tolist()])
                    out[low + shift : high + shift] = codes[which]
                    if missing is not None:
                        out[low + shift : high + shift][missing] = -1
        return out


@dataclass(frozen=True)
class Table:
    """The chosen columns of one or more files, as one matrix."""

    columns: tuple[str, ...]
    named: bool
    left_out: dict[str, str]
    warnings: tuple[str, ...]
    files: tuple[tuple[str, int], ...]
    addresses: tuple[tuple[Address, ...], ...]  # by file, then by column
    labels: dict[str, Labels]  # by role
    markers: tuple[str, ...] = ()  # of each column, or ""; empty if no file says
    origins: tuple[tuple[str, int], ...] = ()  # `files`, with converted ones as their sources
    cytometry: bool = False  # by its format or its names
    notes: tuple[str, ...] = ()  # what was done to the values, for the log
    keep: Filter | None = None
    purposes: dict[str, str] = field(default_factory=dict)  # what each condition removes, or ""
    identifiers: Identifiers | None = None
    errors: ErrorColumns | None = None
    state: Table | None = None  # the markers that are summarised, and not fitted
    sample_of_file: tuple[str, ...] = ()  # if a sheet names them; several files may be one sample
    covariates: dict[str, tuple[str, ...]] = field(default_factory=dict)  # a text for each sample

    @property
    def n_rows(self) -> int:
        return sum(rows for _, rows in self.files)

    @property
    def classes(self) -> dict[str, tuple[str, ...]]:
        return {role: labels.classes for role, labels in self.labels.items()}

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """Rows `start` to `stop`, untransformed, with NaN for missing values."""
        pieces = list(_overlaps([each[0].rows for each in self.addresses], start, stop))
        out = np.empty((stop - start, len(self.columns)))
        for number, first, last, shift in pieces:
            addresses = self.addresses[number]
            with Store() as store:
                for low, high in blocks(first, last, len(addresses)):
                    store.read_numbers(addresses, low, out[low + shift : high + shift])
        return out

    def read_spread(self) -> NDArray[np.float64]:
        """A bounded number of rows from all over the table: those that are kept, if any is."""
        ranges = sampled_ranges(self.n_rows)
        values = np.concatenate([self.read(rows.start, rows.stop) for rows in ranges])
        if not self.keep:
            return values
        kept = np.concatenate([self.keep.first_failed(run.start, run.stop) < 0 for run in ranges])
        return values[kept] if kept.any() else values

    def with_state(self) -> Table:
        """The fitted columns, and then the summarised ones."""
        if not (state := self.state):
            return self
        markers = [m for each in (self, state) for m in each.markers or [""] * len(each.columns)]
        return replace(
            self,
            columns=self.columns + state.columns,
            markers=tuple(markers) if any(markers) else (),
            addresses=tuple(a + b for a, b in zip(self.addresses, state.addresses, strict=True)),
            state=None,
        )

    def truths(self, start: int, stop: int) -> dict[str, NDArray[np.int32]]:
        """The classes to score against, by the name of their scores in a summary."""
        truths = {"metrics": self.read_labels("truth", start, stop)}
        if self.classes.get("known_labels"):
            known = self.read_labels("known_labels", start, stop)
            truths["metrics_held_out"] = np.where(known < 0, truths["metrics"], -1)
        return truths

    def read_labels(self, role: str, start: int, stop: int) -> NDArray[np.int32]:
        return self.labels[role].read(start, stop)

    @property
    def samples(self) -> tuple[str, ...]:
        """Their names. Unless a column tells them apart, each file is a sample."""
        if "sample" in self.labels:
            return self.labels["sample"].classes
        return tuple(dict.fromkeys(self.sample_of_file)) or self.file_names

    @property
    def file_names(self) -> tuple[str, ...]:
        """As short as tells them apart."""
        paths = [path for path, _ in self.origins or self.files]
        for names in [os.path.basename(path) for path in paths], paths:
            if len(set(names)) == len(names):
                return tuple(names)
        return tuple(f"{path}#{position}" for position, path in enumerate(paths))

    def read_samples(self, start: int, stop: int) -> NDArray[np.int32]:
        """Each row's place in `samples`, or -1 where its column has no value."""
        if "sample" in self.labels:
            return self.read_labels("sample", start, stop)
        sizes = [rows for _, rows in self.origins or self.files]
        ends = np.clip(np.cumsum([0, *sizes]), start, stop)
        place = {name: at for at, name in enumerate(self.samples)}
        codes = [place[name] for name in self.sample_of_file] or range(len(sizes))
        return np.repeat(np.array(codes, np.int32), np.diff(ends))

    def locate(self, row: int) -> str:
        """Words for the table's row `row`. They count each file's rows from 1."""
        number, first, _, _ = next(_overlaps([rows for _, rows in self.files], row, row + 1))
        path = self.files[number][0]
        names = [os.path.basename(each) for each, _ in self.files]
        return f"row {first + 1} of {names[number] if names.count(names[number]) == 1 else path}"
