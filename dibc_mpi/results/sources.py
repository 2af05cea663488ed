"""The input files of a result or a prediction, found again for an export or a recut."""

import json
import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np

from dibc_mpi import migrations
from dibc_mpi.arrays import Floats
from dibc_mpi.config.input import Input
from dibc_mpi.config.loading import validate
from dibc_mpi.config.references import split_reference
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.opening import ROLES, assemble, open_sheets, open_table
from dibc_mpi.prepare.rows.conditions import numbers_of
from dibc_mpi.readers.paths import list_files
from dibc_mpi.readers.request import Request
from dibc_mpi.results.checksums import checksums
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.labelled import (
    locate,
    read_checksums,
    read_json,
    read_strings,
    write_checksums,
    write_strings,
)
from dibc_mpi.results.safe_names import encodable
from dibc_mpi.tables.table import Table

_PUT_BACK = "Put it back as it was, or label the present files with `dibc predict` and export that."


class SourceError(InputError):
    """The remedy is an export's. A recut goes on, and tells only the cause."""

    def __init__(self, cause: str, remedy: str = _PUT_BACK) -> None:
        super().__init__(f"{cause} {remedy}")
        self.cause = cause


def measured_files(table: Table, spec: Input) -> list[str]:
    """The files that the table's values depend on."""
    matrix: list[str] = [spec.compensate] if isinstance(spec.compensate, str) else []
    return [*(path for path, _ in table.files), *matrix]


def record_input(prediction: h5py.File, table: Table, spec: Input) -> None:
    """What an export needs to read the same rows again."""
    write_strings(prediction, "config", json.dumps({"input": spec.model_dump(mode="json")}))
    write_checksums(prediction, checksums(measured_files(table, spec)))


@dataclass(frozen=True)
class Measurements:
    """The fitted columns of a table, and its state markers."""

    table: Table
    columns: Columns
    state: Columns | None = None  # if the table has such markers too

    @property
    def parts(self) -> dict[str, Columns]:
        """The columns that `exported` gives, by their class in a panel."""
        state = {"state": self.state} if self.state and self.table.state else {}
        return {"type": self.columns.only_fitted(), **state}

    @property
    def titles(self) -> tuple[str, ...]:
        return tuple(title for part in self.parts.values() for title in part.titles)

    @property
    def units(self) -> tuple[str, ...]:
        """Of each of those, or "" where the input gives none."""
        positions = self.columns.positions_among(len(self.table.columns))
        units = [self.table.units[at] if self.table.units else "" for at in positions]
        if self.state and (state := self.table.state):
            units += state.units or [""] * len(state.columns)
        return tuple(units)

    def read(self, start: int, stop: int) -> Floats:
        positions = self.columns.positions_among(len(self.table.columns))
        return self.table.read(start, stop)[:, positions]

    def exported(self, start: int, stop: int) -> Floats:
        """The fitted columns and then the state markers."""
        values = self.read(start, stop)
        if not (self.state and self.table.state):
            return values
        return np.hstack([values, self.table.state.read(start, stop)])

    def transform(self, exported: Floats) -> Floats:
        parts = np.split(exported, [len(self.columns.fitted)], axis=1)
        pairs = zip(self.parts.values(), parts, strict=False)
        return np.hstack([columns.transform.apply(values) for columns, values in pairs])

    def summarised(self, start: int, stop: int) -> Floats:
        return self.transform(self.exported(start, stop))


@dataclass(frozen=True)
class Sources:
    files: tuple[tuple[str, int], ...]  # with their numbers of rows
    checksums: dict[str, str]
    settings: dict[str, Any]  # the `input` section, if it was stored

    @classmethod
    def of(cls, file: h5py.File) -> "Sources":
        stored = read_checksums(file)
        exact = {encodable(path): path for path in stored}  # JSON keeps a name that is not UTF-8
        paths = [exact.get(path, path) for path in read_strings(file, "source/files")]
        files = zip(paths, file["source/rows"][:].tolist(), strict=True)
        settings = read_json(file, "config")["input"] if "config" in file else {}
        return cls(tuple(files), stored, settings)

    @property
    def paths(self) -> list[str]:
        return [path for path, _ in self.files]

    def everything_read(self) -> list[Path]:
        """With the files that held labels or a matrix."""
        found = [Path(path) for path in (*self.paths, *self.checksums) if path]
        found += [Path(path) for key in ("panel", "sheet") if (path := self.settings.get(key))]
        if within := self.settings.get("within"):
            found.append(locate(Path(within["result"])))
        for pattern in self._label_files().values():
            with suppress(InputError):  # what is gone cannot be overwritten
                found += list_files(pattern)
        return found

    def _label_files(self) -> dict[str, str]:
        """By role, for the labels that are given with a file."""
        references = {role: split_reference(self.settings.get(role) or "") for role in ROLES}
        return {role: parts[0] for role, parts in references.items() if parts}

    def require_unchanged(self) -> None:
        if not any(self.paths):
            raise SourceError(
                "This result was fitted in Python, so it has no input files.",
                "Write the rows to a file, label it with `dibc predict`, and export that.",
            )
        for path in dict.fromkeys([*self.paths, *self.checksums]):
            if not (os.path.isfile(path) and os.access(path, os.R_OK)):
                raise SourceError(f"The input {path} is gone, or cannot be read.")
            if path in self.checksums and checksums([path])[path] != self.checksums[path]:
                raise SourceError(f"The input {path} has changed since its rows were labelled.")

    def require_rows(self, number: int, rows: int) -> None:
        path, expected = self.files[number]
        if rows != expected:
            raise SourceError(
                f"The input {path} has changed: it has {rows:,} rows, and had {expected:,}."
            )

    def spec(self, **changes: Any) -> Input:
        """For just these files: a pattern may match others by now."""
        stored = validate(Input, migrations.input_as_read(self.settings))
        return stored.model_copy(update={"path": self.paths, **changes})

    @contextmanager
    def reopened(self, beside: Path | None, open_in: Callable[[Path], Table]) -> Iterator[Table]:
        """Scratch copies go beside the output, since /tmp is often small."""
        with TemporaryDirectory(prefix=f".scratch-{uuid.uuid4().hex[:12]}", dir=beside) as scratch:
            table = open_in(Path(scratch))
            for number, (_, rows) in enumerate(table.files):
                self.require_rows(number, rows)
            yield table

    @contextmanager
    def measurements(
        self, columns: Columns, beside: Path | None, state: Columns | None = None
    ) -> Iterator[Measurements]:
        """A run's own, whether or not its panel and its files of labels are still there."""
        spec = self.spec(**dict.fromkeys([*self._label_files(), "keep", "id"]))

        def open_in(scratch: Path) -> Table:
            """As the run did, so that files are matched alike. A release may choose otherwise."""
            if spec.panel:
                chosen = spec.model_copy(update={"columns": list(columns.names)})
                request = Request(chosen, scratch, every_column=True)
                table = assemble(sheets := open_sheets(request), request)
                markers = numbers_of(state.names, sheets, table, scratch) if state else None
                return replace(table, state=markers)
            table = open_table(spec, scratch)
            if table.columns == columns.names:
                return table
            return open_table(spec.model_copy(update={"columns": list(columns.names)}), scratch)

        with self.reopened(beside, open_in) as table:
            yield Measurements(table, columns, state)
