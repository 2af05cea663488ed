"""Sheets, names and tables of markers as Python holds them, in the form that files are read to."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.rows.sample_sheet import Described, describe_samples
from dibc_mpi.readers.small_table import InMemory, Source


def names_source(names: Any) -> Source | None:
    """A mapping from cluster to name, a name for each cluster, or a table."""
    if _is_series(names):
        names = names.to_dict()
    if isinstance(names, Mapping) and "cluster" not in names:
        names = {"cluster": list(names), "name": list(names.values())}
    elif not (names is None or _is_path(names) or hasattr(names, "keys")):
        names = {"cluster": range(len(names)), "name": names}
    return table_source(names, "names")


def markers_source(table: Any) -> Source | None:
    """A mapping from population to a mapping from marker to sign, or a table."""
    if isinstance(table, Mapping) and all(isinstance(each, Mapping) for each in table.values()):
        markers = dict.fromkeys(marker for line in table.values() for marker in line)
        signs = {marker: [line.get(marker) for line in table.values()] for marker in markers}
        table = {"population": list(table), **signs}
    return table_source(table, "table", index="population")


def covariates_in(sheet: Any, samples: Sequence[str]) -> Described:
    """What a sheet says of each sample. None says nothing."""
    if (source := table_source(sheet, "sheet")) is None:
        return Described(tuple(samples), {}, [], {})
    if not samples:
        raise InputError("A sheet describes samples. Pass each row's as `sample` too.")
    return describe_samples(source, dict.fromkeys(samples, ""), by_sample=True)


def table_source(table: Any, name: str, index: str = "sample") -> Source | None:
    """A path, a data frame, or a mapping from heading to column."""
    if table is None or _is_path(table):
        return table and Path(table)
    if _is_series(table):
        table = table.to_frame()
    if not hasattr(table, "keys"):
        raise InputError(f"{name} is a {type(table).__name__}. Pass a path or a data frame.")
    columns = {str(heading): list(table[heading]) for heading in table.keys()}  # noqa: SIM118
    labels = getattr(table, "index", None)
    if labels is not None and (labels.name or labels.dtype.kind not in "iu"):
        columns = {str(labels.name or index): list(labels)} | columns
    if len({len(column) for column in columns.values()}) != 1:
        raise InputError(f"The columns of {name} differ in length, or there are none. Correct it.")
    rows = [list(map(_text, row)) for row in zip(*columns.values(), strict=True)]
    return InMemory(name, [list(columns), *rows])


def _is_series(given: Any) -> bool:
    return hasattr(given, "index") and hasattr(type(given), "to_frame")


def _is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def _text(cell: Any) -> str:
    text = "" if cell is None else str(cell).strip()
    return text.removesuffix(".0") if isinstance(cell, float) else text
