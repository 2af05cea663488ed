"""From a column of numbers, text or categories to class codes that all files share."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.errors import InputError
from dibc_mpi.readers.hdf5.checks import check_storage
from dibc_mpi.readers.hdf5.inflating import inflated
from dibc_mpi.readers.sheet import MAX_CLASSES, Column, Sheet
from dibc_mpi.tables.columns import LabelPart, Labels
from dibc_mpi.tables.names import find_name, listing, natural_key, suggestion
from dibc_mpi.tables.ranges import blocks
from dibc_mpi.tables.stored import Address, Store

# Fewer than for numbers, and case counts: "None", "Na" and "-" are fair names for a class.
UNKNOWN = frozenset(["", "-1", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null"])
_EXACT_FLOATS = 2**53
_FRACTION = re.compile(r"-?[0-9]+[.,]0*[1-9][0-9]*")


def find_labels(sheet: Sheet, name: str) -> Column | None:
    """The table's column of that name, or else the dataset beside the table."""
    bare = name.lstrip("/")
    for columns, spelling in (
        (sheet.columns, name),
        (sheet.beside, f"/{bare}"),
        (sheet.beside, bare),
        (sheet.columns, bare),
    ):
        position = find_name(spelling, [column.spellings for column in columns], str(sheet.path))
        if position is not None:
            return columns[position]
    return None


def require_labels(sheet: Sheet, name: str, purpose: str) -> Column:
    if column := find_labels(sheet, name):
        return column
    there = [column.name for column in sheet.columns + sheet.beside]
    raise InputError(
        f"There is no dataset or column {name!r} in {sheet.path} for {purpose}. "
        f"{suggestion(name, there)}Choose from: {listing(there)}."
    )


def code_labels(
    sources: Sequence[tuple[Sheet, Column]], scratch: Path, fractions: bool = False
) -> Labels:
    """The classes that occur, in natural order, so that codes do not depend on the format.

    With `fractions`, a float such as 1.5 is a class too.
    """
    for sheet, column in sources:
        check_storage(sheet, [column.labels] if column.labels else [])
    found = [
        _class_names(column, f"{column.name!r} of {sheet.path}", scratch, fractions)
        for sheet, column in sources
    ]
    spelt = {name for _, names in found for name in names.values()}
    # Whole numbers beside a missing one are often written as 3.0. Beside 3.1 that is a name.
    if not any(map(_FRACTION.fullmatch, spelt)):
        found = [(address, _without_zeros(names)) for address, names in found]
    classes = sorted({name for _, names in found for name in names.values()}, key=natural_key)
    if len(classes) > MAX_CLASSES:
        raise _too_many(f"{sources[0][1].name!r} of these files")
    code = {name: number for number, name in enumerate(classes)}
    parts = [
        LabelPart(address, {value: code[name] for value, name in names.items()})
        for address, names in found
    ]
    return Labels(tuple(classes), tuple(parts))


def _without_zeros(names: dict[Any, str]) -> dict[Any, str]:
    whole = {value: re.sub(r"^(-?[0-9]+)[.,]0+$", r"\1", name) for value, name in names.items()}
    return {value: name for value, name in whole.items() if name not in UNKNOWN}


def _too_many(where: str) -> InputError:
    return InputError(
        f"{where} has more than {MAX_CLASSES:,} different values, too many for classes. "
        "Name the column that holds the labels."
    )


def _class_names(
    column: Column, where: str, scratch: Path, fractions: bool
) -> tuple[Address, dict[Any, str]]:
    """Where the labels are, and the class of each stored value that is not unknown."""
    if column.label_fault:
        raise InputError(column.label_fault)
    if column.labels is None:
        if column.aside in (None, "text"):
            raise _too_many(where)
        raise InputError(
            f"{where} cannot be labels ({column.aside}). Name a column of text or whole numbers."
        )
    names: dict[Any, str] = {}
    (address,) = inflated([column.labels], scratch)
    with Store() as store:
        for start, stop in blocks(0, address.rows, width=8):
            values, missing = next(store.read_columns([address], start, stop))
            for value in _distinct(values if missing is None else values[~missing]).tolist():
                if fractions and values.dtype.kind == "f" and np.isfinite(value) and value % 1:
                    name: str | None = str(values.dtype.type(value))
                else:
                    name = names.get(value) or _class_name(value, column, where)
                if name is not None:
                    names[value] = name
                    if len(names) > MAX_CLASSES:
                        raise _too_many(where)
    return address, names


def _distinct(values: Array) -> Array:
    """For wide integers NumPy's sort, which it uses for counts, is far faster than its hashing."""
    if values.dtype.kind in "iu" and values.itemsize >= 4:
        return np.unique(values, return_counts=True)[0]
    return np.unique(values)


def _class_name(value: Any, column: Column, where: str) -> str | None:
    if isinstance(value, bytes):
        try:
            name = value.decode()
        except UnicodeDecodeError:
            raise InputError(
                f"{where} holds {value!r}, which is not UTF-8. Write the labels as UTF-8."
            ) from None
    elif np.isnan(value) or (value == -1 and -1 not in (column.names or ())):
        return None
    elif not float(value).is_integer():
        raise InputError(
            f"{where} holds {value:g}, which is no class. Labels are text or whole numbers."
        )
    elif isinstance(value, float) and abs(value) >= _EXACT_FLOATS:
        raise InputError(
            f"{where} holds {value:g} as a float, which cannot tell such large labels apart. "
            f"Store them as integers or as text, with up to {MAX_CLASSES:,} different values."
        )
    elif column.names is None:
        name = str(int(value))
    elif int(value) in column.names:
        name = column.names[int(value)]
    else:
        raise InputError(
            f"{where} holds the code {int(value)}, but has names for only {len(column.names)} "
            "classes, counted from 0. Correct the codes or the names."
        )
    return None if name.strip() in UNKNOWN else name.strip()
