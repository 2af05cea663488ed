"""From the conditions of `input.keep` to the columns that they test, in every file."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.classes import UNKNOWN, code_labels, find_labels, require_labels
from dibc_mpi.prepare.columns.numbers import addresses_in
from dibc_mpi.prepare.cytometry.matching import counterparts
from dibc_mpi.prepare.rows.syntax import EXAMPLES, Parsed, number, parse, readings, unquoted
from dibc_mpi.readers.hdf5.inflating import inflated
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.filters import ClassCondition, Condition, NumberCondition
from dibc_mpi.tables.names import find_name, fold, listing, suggestion
from dibc_mpi.tables.stored import Address
from dibc_mpi.tables.table import Table

_EXACT_FLOATS = 2**53


def condition_for(text: str, sheets: Sequence[Sheet], table: Table, request: Request) -> Condition:
    try:
        return _condition(text, parse(text), sheets, table, request)
    except InputError as error:
        raise InputError(f"input.keep has {text[:200]!r}. {error}") from None


def in_every_file(name: str, sheets: Sequence[Sheet], table: Table) -> list[Column]:
    """A file that lacks the name may have the first file's marker."""
    first = require_labels(sheets[0], name, "it")
    found = []
    for sheet, (_, rows) in zip(sheets, table.files, strict=True):
        column = find_labels(sheet, name) or counterparts([first], sheet)[0]
        found.append(column := column or require_labels(sheet, name, "it"))
        if (address := column.numbers or column.labels) and address.rows != rows:
            raise InputError(
                f"{name!r} has {address.rows:,} values in {sheet.path}, and the table {rows:,} "
                "rows. Name a column with one value a row."
            )
    return found


def numbers_of(names: Sequence[str], sheets: Sequence[Sheet], table: Table, scratch: Path) -> Table:
    """Other columns of the same rows."""
    by_name = [in_every_file(name, sheets, table) for name in names]
    addresses = []
    for sheet, columns in zip(sheets, zip(*by_name, strict=True), strict=True):
        for column in columns:
            if column.numbers is None:
                cause = (column.number_fault or "").partition(" is not a number.")[0]
                raise InputError(
                    f"The column {column.name!r} of {sheet.path} does not hold only numbers "
                    f"({cause or column.aside}). Correct it, or name another."
                )
        addresses.append(inflated(addresses_in(sheet, columns), scratch))
    markers = tuple(columns[0].marker for columns in by_name)
    units = tuple(columns[0].unit for columns in by_name)
    found = Table(tuple(names), True, {}, (), table.files, tuple(addresses), {})
    return replace(found, markers=markers * any(markers), units=units * any(units))


def _condition(
    text: str, parsed: Parsed, sheets: Sequence[Sheet], table: Table, request: Request
) -> Condition:
    scratch, sample = request.scratch, request.spec.sample
    names, arithmetic = _columns_in(parsed.subject, sheets[0])
    sign, other = parsed.comparisons[0]
    is_equality = sign in ("==", "!=") and not arithmetic
    if is_equality:
        columns = in_every_file(names[0], sheets, table)
        value = number(other)
        if value is None and unquoted(other) in UNKNOWN:
            if columns[0].numbers:
                numbers = numbers_of(names, sheets, table, scratch)
                return NumberCondition(text, numbers, "", ((sign, math.nan),))
            labels = code_labels(list(zip(sheets, columns, strict=True)), scratch)
            return ClassCondition(text, labels, sign, -1)
        # Floats cannot tell long whole numbers apart, and classes can.
        is_long = abs(value or 0) >= _EXACT_FLOATS and not re.search("[.eE]", other)
        is_sample = fold(names[0]) == fold(sample or "") and columns[0].names  # 1.1 is not 1.10
        if value is None or is_long or is_sample or not columns[0].numbers:
            labels = code_labels(list(zip(sheets, columns, strict=True)), scratch)
            spellings, wanted = [(name,) for name in labels.classes], unquoted(other)
            if (code := find_name(wanted, spellings, repr(names[0]))) is None:
                raise InputError(
                    f"No row has {wanted!r} in {names[0]!r}. {suggestion(wanted, labels.classes)}"
                    f"Choose from: {listing(labels.classes)}."
                )
            return ClassCondition(text, labels, sign, code)
    limits = []
    for sign, other in parsed.comparisons:
        if (limit := number(other)) is None:
            raise InputError(f"{other[:80]!r} is not a number with a decimal point. {EXAMPLES}")
        limits.append((sign, limit))
    numbers = numbers_of(names, sheets, table, scratch)
    if is_equality:
        numbers = _with_value(numbers, limits[0][1])
    return NumberCondition(text, numbers, arithmetic, tuple(limits))


def _with_value(numbers: Table, value: float) -> Table:
    """A condition that names a placeholder must see it."""

    def shown(address: Address) -> Address:
        others = (p for p in address.placeholders if not math.isclose(p.value, value, rel_tol=1e-6))
        return replace(address, placeholders=tuple(others))

    return replace(numbers, addresses=tuple(tuple(map(shown, each)) for each in numbers.addresses))


def _columns_in(subject: str, sheet: Sheet) -> tuple[list[str], str]:
    """One name and no sign, or two names and the sign between them."""
    whole, ways = unquoted(subject), readings(subject)
    if find_labels(sheet, whole) or not ways:
        return [whole], ""
    # If no way has both columns, the refusal is of the one that comes nearest.
    one, sign, other = max(ways, key=lambda way: sum(bool(find_labels(sheet, n)) for n in way[::2]))
    return [one, other], sign
