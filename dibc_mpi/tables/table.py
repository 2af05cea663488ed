"""What the master broadcasts and the workers read. Nothing here holds a file open."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.tables.columns import Labels
from dibc_mpi.tables.errors import ErrorColumns, Velocities
from dibc_mpi.tables.filters import Filter
from dibc_mpi.tables.gates import SampleGate
from dibc_mpi.tables.identifiers import Identifiers
from dibc_mpi.tables.ranges import blocks, overlaps, sampled_ranges
from dibc_mpi.tables.stored import Address, Store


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
    velocities: Velocities | None = None  # of stars
    state: Table | None = None  # the markers that are summarised, and not fitted
    unfitted: Table | None = None  # any other numbers, which only the report shows
    thresholds: tuple[float, ...] = ()  # the panel's for each state marker, or NaN
    sheet_order: dict[str, list[str]] = field(default_factory=dict)  # of each covariate's values
    sample_of_file: tuple[str, ...] = ()  # if a sheet names them; several files may be one sample
    covariates: dict[str, tuple[str, ...]] = field(default_factory=dict)  # a text for each sample
    units: tuple[str, ...] = ()  # of each column in the first file, or ""; empty if it gives none

    @property
    def n_rows(self) -> int:
        return sum(rows for _, rows in self.files)

    @property
    def remarks(self) -> dict[str, str]:
        """`purposes`, with the typical limits of the gates that differ between samples."""
        conditions = self.keep.conditions if self.keep else ()
        typical = {c.text: c.typical for c in conditions if isinstance(c, SampleGate) and c.typical}
        return {
            text: f"{purpose}; typically keeps {typical[text]}" if text in typical else purpose
            for text, purpose in self.purposes.items()
        }

    @property
    def classes(self) -> dict[str, tuple[str, ...]]:
        return {role: labels.classes for role, labels in self.labels.items()}

    def read(self, start: int, stop: int) -> NDArray[np.float64]:
        """Rows `start` to `stop`, untransformed, with NaN for missing values."""
        pieces = list(overlaps([each[0].rows for each in self.addresses], start, stop))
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
            units=(),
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
        number, first, _, _ = next(overlaps([rows for _, rows in self.files], row, row + 1))
        path = self.files[number][0]
        names = [os.path.basename(each) for each, _ in self.files]
        return f"row {first + 1} of {names[number] if names.count(names[number]) == 1 else path}"
