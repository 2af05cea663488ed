"""One file's columns, described alike for every format, before any is chosen."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.tables.stored import Address

MAX_CLASSES = 10_000
NOT_CHOSEN = "not in input.columns"
MASK = "mask of another column"
BOOLEAN_NAMES = {0: "false", 1: "true"}


@dataclass
class Column:
    name: str  # empty if the file gives none
    numbers: Address | None = None  # set if it can be fitted
    labels: Address | None = None  # set if it can be read as classes
    names: dict[int, str] | None = None  # the class that each code in `labels` stands for
    aliases: tuple[str, ...] = ()
    marker: str = ""  # what a cytometer's channel measures
    unit: str = ""  # as the file's header spells it
    ucd: str = ""  # what the header says that it holds, such as stat.error;pos.parallax
    integer: bool = False  # by its type, or in text by having only digits
    aside: str | None = None  # why it is left out unless asked for
    number_fault: str | None = None  # the refusal, should it be fitted
    label_fault: str | None = None  # the refusal, should it be read as classes
    is_id: bool = False  # if so, text is streamed whole, however many values it has
    spelt: Address | None = None  # that text

    @property
    def spellings(self) -> tuple[str, ...]:
        return (self.name, *self.aliases)

    def mask_with(self, mask: "Column") -> None:
        """A value is missing where `mask` is true."""

        def masked(address: Address) -> Address:
            first = mask.numbers and replace(mask.numbers, mask=address.mask)
            return replace(address, mask=first)

        self.numbers = self.numbers and masked(self.numbers)
        self.labels = self.labels and masked(self.labels)


@dataclass(frozen=True)
class Cytometer:
    """What an FCS file says of its instrument."""

    name: str


@dataclass(frozen=True)
class Matrix:
    """A spillover matrix: values[i, j] is the share of dye i's signal that detector j sees."""

    detectors: list[str]
    values: Floats


@dataclass(frozen=True)
class Conversion:
    """What a file that `convert` wrote says of its past."""

    has_only_chosen_channels: bool  # so a clock or the like is there because it was named
    origins: tuple[tuple[str, int], ...]  # the files that were its samples, with their rows
    has_sample_column: bool


@dataclass
class Sheet:
    path: Path
    columns: list[Column]
    beside: list[Column] = field(default_factory=list)  # outside the table; only for labels
    warnings: list[str] = field(default_factory=list)
    conversion: Conversion | None = None  # if so, its columns have been chosen already
    cytometer: Cytometer | None = None
    compensated: bool = False  # by one of our commands
    spillover: Matrix | None = None  # the file's own
    spillover_fault: str = ""  # why a matrix that is there cannot be read
    notes: list[str] = field(default_factory=list)  # what was done to read it, for the log
    named: bool = field(init=False)

    def __post_init__(self) -> None:
        """Give every column a name of its own."""
        given = [column.name.strip() for column in self.columns]
        names = [name or f"x{position}" for position, name in enumerate(given)]
        self.named = names != [f"x{position}" for position in range(len(names))]
        uses = Counter(names)
        for position, (column, name) in enumerate(zip(self.columns, names, strict=True)):
            column.name = name
            if uses[name] > 1:
                column.name, column.aliases = f"{name}#{position}", (*column.aliases, name)
        apply_masks(self.columns)


def mask_name(name: str) -> str:
    """astropy may store a column's mask beside it: flux.mask, or mag.mask[0] for mag[0]."""
    return re.sub(r"(\[[\d, ]+\])?\Z", r".mask\1", name, count=1)


def apply_masks(columns: Sequence[Column]) -> None:
    masks = {each.name: each for each in columns if each.aside == "true or false" and each.numbers}
    for column in columns if masks else ():
        if mask := masks.get(mask_name(column.name)):
            column.mask_with(mask)
            mask.aside = MASK


def stored_column(name: str, address: Address, dtype: np.dtype[Any]) -> Column:
    """A column of HDF5 values, with the uses that their type allows."""
    if dtype.kind in "iuf":
        return Column(name, address, address, integer=dtype.kind != "f")
    if dtype.kind == "b":
        return Column(name, address, address, BOOLEAN_NAMES, aside="true or false")
    if h5py.check_string_dtype(dtype):
        return Column(name, labels=address, aside="text")
    return Column(name, aside="complex numbers" if dtype.kind == "c" else "not numbers")


def is_transposed(shape: Sequence[int], setting: bool | None, where: str) -> bool:
    """Whether a matrix that says nothing of its layout holds one variable a row."""
    if setting is None and 0 < shape[0] < shape[1]:
        raise InputError(
            f"{where} has {shape[0]:,} rows and {shape[1]:,} columns, so it may be stored "
            "transposed, as R and MATLAB do. Set `input.transposed: true` to read it as "
            f"{shape[1]:,} rows, or `input.transposed: false` to read it as it is."
        )
    return bool(setting)
