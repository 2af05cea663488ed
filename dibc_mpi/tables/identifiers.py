"""The column of `input.id`, read exactly: as 64-bit integers, or else as text."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.errors import InputError
from dibc_mpi.tables.names import texts
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.stored import Address, Store

_ROUNDED = re.compile(r"[1-9][.,][0-9]+[eE]\+(1[1-9]|[2-9][0-9])")  # as a spreadsheet saves one
_REMEDY = "Store the identifiers as integers or as text, or leave input.id out."


class IdentifierPart(NamedTuple):
    """One file's."""

    address: Address
    names: dict[int, str] | None  # if the stored values are codes
    where: str


@dataclass(frozen=True)
class Identifiers:
    parts: tuple[IdentifierPart, ...]
    are_integers: bool

    @classmethod
    def of(cls, parts: tuple[IdentifierPart, ...]) -> "Identifiers":
        """Reads them all once, so that a fault is found before the fit."""
        kinds = {values.dtype.kind for part in parts for values in _blocks(part, False)}
        return cls(parts, kinds <= {"i"})

    def share_distinct(self) -> float:
        """Among those that are there, in the first rows of the first file."""
        values = list(filter(None, next(_blocks(self.parts[0], as_text=True), np.empty(0))))
        return len(set(values)) / max(1, len(values))

    def rows_of(self, wanted: list[str]) -> dict[int, str]:
        """The rows that have one of these, and which."""
        rows, start = dict[int, str](), 0
        for values in (block for part in self.parts for block in _blocks(part, as_text=True)):
            rows |= {start + int(at): values[at] for at in np.flatnonzero(np.isin(values, wanted))}
            start += len(values)
        return rows

    def write(self, file: h5py.File, name: str) -> None:
        rows, dtype = sum(part.address.rows for part in self.parts), h5py.string_dtype()
        dataset = file.create_dataset(name, (rows,), np.int64 if self.are_integers else dtype)
        start = 0
        for part in self.parts:
            for values in _blocks(part, as_text=not self.are_integers):
                dataset[start : start + len(values)] = values
                start += len(values)


def _blocks(part: IdentifierPart, as_text: bool) -> Iterator[Array]:
    with Store() as store:
        for start, stop in blocks(0, part.address.rows, width=16):
            values, mask = next(store.read_columns([part.address], start, stop))
            missing = np.zeros(len(values), bool) if mask is None else mask
            if values.dtype.kind == "f":
                missing = missing | np.isnan(values)
                values = _whole(np.where(missing, 0, values), part.where)
            is_number = values.dtype.kind in "iu" and part.names is None
            if is_number and not (as_text or missing.any()) and int(values.max()) < 2**63:
                yield values.astype(np.int64)
                continue
            words = [part.names.get(v, "") for v in values.tolist()] if part.names else values
            spelt = np.where(missing, "", np.array(texts(words), object))
            if not as_text and (integers := _as_integers(spelt)) is not None:
                yield integers
            elif rounded := next(filter(_ROUNDED.fullmatch, spelt), None):
                raise InputError(
                    f"input.id: {part.where} holds {rounded}, whose last digits are lost. "
                    + _REMEDY
                )
            else:
                yield spelt


def _as_integers(spelt: Array) -> Array | None:
    """Only if they spell the same again, so 007 stays text."""
    try:
        integers = spelt.astype(np.int64)
    except (ValueError, OverflowError):
        return None
    return integers if list(map(str, integers.tolist())) == spelt.tolist() else None


def _whole(values: Array, where: str) -> Array:
    inexact = (values != np.round(values)) | (np.abs(values) >= 2 / np.finfo(values.dtype).eps)
    if inexact.any():
        raise InputError(
            f"input.id: {where} holds {values[inexact][0]:g} as a float, which is no exact "
            f"identifier. {_REMEDY}"
        )
    return values.astype(np.int64)
