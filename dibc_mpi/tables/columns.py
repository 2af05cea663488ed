"""Columns that any rank can read: classes, and numbers."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.tables.ranges import blocks, overlaps
from dibc_mpi.tables.stored import Address, Store


class Numbers(Protocol):
    """Named columns of numbers, such as a table's own or those that go with it."""

    @property
    def columns(self) -> tuple[str, ...]: ...

    @property
    def units(self) -> tuple[str, ...]: ...

    @property
    def n_rows(self) -> int: ...

    def read(self, start: int, stop: int) -> NDArray[np.float64]: ...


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
        pieces = list(overlaps([part.address.rows for part in self.parts], start, stop))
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
