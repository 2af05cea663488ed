"""The numeric columns that a run does not fit. Its report plots them for a sample of the rows."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.numbers import addresses_in
from dibc_mpi.prepare.columns.suspects import split_words
from dibc_mpi.prepare.rows.conditions import in_every_file, numbers_of
from dibc_mpi.prepare.sky.astrometry import motion_pair, sky_pair
from dibc_mpi.prepare.sky.photometry import colours, find_diagram, magnitudes
from dibc_mpi.readers.paths import list_files
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.table import Table

_MOST_COLUMNS = 200
_SMALL_INPUT = 200e6  # bytes, whose columns can all be copied in seconds
_MOST_VALUES = 400_000_000  # that the workers read through for the sampled rows
_FEWEST_SPARE = 8
_MINOR = re.compile(r"^e |\b(err(or)?|corr|ivar|id|index|flags?|lower|upper)\b")


def with_spare_columns(request: Request) -> Request:
    """It then also copies columns that `input.columns` leaves out; of a large input, only some."""
    is_small = False
    with suppress(OSError):  # reading the file will tell why
        is_small = sum(map(os.path.getsize, list_files(request.spec.path))) <= _SMALL_INPUT

    def spare(names: Sequence[str], needed: Sequence[int]) -> list[int]:
        most = _MOST_COLUMNS if is_small else max(len(needed), _FEWEST_SPARE)
        return [at for at in by_interest(names) if at not in needed][:most]

    return replace(request, spare=spare)


def by_interest(names: Sequence[str]) -> list[int]:
    """Their places: what a star cluster is judged by first, and errors and counters last."""
    first = [*(sky_pair(names) or ()), *(motion_pair(names) or ())]
    if first and (diagram := find_diagram(names)):
        first += [diagram.magnitude, *diagram.colour, *colours(names), *magnitudes(names)]
    rest = sorted(range(len(names)), key=lambda at: bool(_MINOR.search(split_words(names[at]))))
    return list(dict.fromkeys(first + rest))


def unfitted_columns(sheets: Sequence[Sheet], table: Table, request: Request) -> Table | None:
    """Those that every file has, other than the state markers and the rows' identifiers."""
    used = {a for each in (table, table.state) if each for a in each.addresses[0]}
    taken = {*table.columns, *(table.state.columns if table.state else ())}
    columns = [*sheets[0].columns, *sheets[0].beside]
    candidates = [
        column.name
        for column in (columns[at] for at in by_interest([each.name for each in columns]))
        if _is_numeric(column)
        and not (column.numbers in used or request.is_id(column.name.lstrip("/")))
        and taken.isdisjoint(column.spellings)
    ]
    most = max(_MOST_VALUES // table.n_rows, len(table.columns), _FEWEST_SPARE)
    names = candidates[: min(most, _MOST_COLUMNS)]
    with suppress(InputError):  # all at once is much quicker, with hundreds of files
        return numbers_of(names, sheets, table, request.scratch) if names else None
    names = [name for name in names if _is_everywhere(name, sheets, table)]
    return numbers_of(names, sheets, table, request.scratch) if names else None


def _is_numeric(column: Column) -> bool:
    return bool(column.numbers and not column.number_fault) and not column.aside


def _is_everywhere(name: str, sheets: Sequence[Sheet], table: Table) -> bool:
    try:
        for sheet, column in zip(sheets, in_every_file(name, sheets, table), strict=True):
            addresses_in(sheet, [column])
    except InputError:
        return False
    return True
