"""A table of populations and their markers, whichever way round it is written."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.cytometry.channels import target
from dibc_mpi.readers.small_table import BLANK, SmallTable, Source, read_small_table
from dibc_mpi.results.columns import Columns
from dibc_mpi.results.result import Result
from dibc_mpi.study.marker_levels import EITHER, meanings, ranges
from dibc_mpi.tables.names import find_name, listing, suggestion, words

_POPULATION = ("population", "populations", "name", "cell type", "celltype", "cell types")
_MARKER = ("marker", "markers", "antigen")


@dataclass(frozen=True)
class MarkerTable:
    names: list[str]  # of each line; a population may have several
    ranges: Floats  # (lines, fitted columns, 2): the lowest and the highest level allowed
    warnings: list[str]


@dataclass(frozen=True)
class _Lines:
    """A line for each population."""

    names: list[str]
    places: list[str]  # of each in the file, for messages
    cells: Sequence[tuple[str, Sequence[str]]]  # under each other heading


def read_marker_table(source: Source, result: Result) -> MarkerTable:
    columns = result.model.columns.only_fitted()
    lines = _by_population(_read(source, columns), columns)
    markers, ignored = _markers(source, lines, columns)
    in_table = meanings([cell for _, cells in markers.values() for cell in cells])
    allowed = np.tile(EITHER, (len(lines.names), len(columns.names), 1))
    for column, (marker, cells) in markers.items():
        found = ranges(cells, in_table)
        if None in found:
            at = found.index(None)
            raise InputError(
                f"{lines.places[at]}, under {marker!r}: {cells[at]!r} is unclear. Write 1 for "
                "high, -1 for low, a level between them, or NA for either."
            )
        allowed[:, column] = found

    warnings = []
    if ignored:
        lacked = [title for at, title in enumerate(columns.titles) if at not in markers]
        others = [
            *result.summary["columns_left_out"],
            *result.model.columns.titles,
            *result.model.median_titles,
        ]
        hints = [
            suggestion(each, lacked) for each in ignored if words(each) not in map(words, others)
        ]
        warnings.append(
            f"These in {source} are no fitted markers, and are ignored: {listing(list(ignored))}. "
            f"{''.join(dict.fromkeys(hints))}".strip()
        )
    names = [" ".join(name.split()) for name in lines.names]
    is_kept = (allowed != EITHER).any(axis=(1, 2))
    _require_distinct(names, lines.places, allowed, ignored)
    if not is_kept.all():
        unmarked = [name for name, kept in zip(names, is_kept, strict=True) if not kept]
        warnings.append(f"These have no fitted marker, and so name nothing: {listing(unmarked)}.")
    return MarkerTable(np.array(names, object)[is_kept].tolist(), allowed[is_kept], warnings)


def _read(source: Source, columns: Columns) -> SmallTable:
    known = {words(name) for name in (*columns.names, *columns.markers, *_POPULATION, *_MARKER)}
    needs = f"`population`, and then markers such as {listing(columns.titles[:3])}"

    # Where the columns are populations, no heading need be known, and the first line is the header.
    tables, errors = [], []
    for is_header in (known - {""}).intersection, bool:
        try:
            tables.append(read_small_table(source, is_header, needs))
        except InputError as error:
            errors.append(error)
    counts = [
        max(_count_markers(cells, columns) for cells in (each.header, *_down(each)))
        for each in tables
    ]
    if errors and not any(counts):
        raise errors[0]
    return tables[counts.index(max(counts))]


def _down(table: SmallTable) -> list[tuple[str, ...]]:
    return list(zip(*(row.cells for row in table.rows), strict=True))


def _count_markers(cells: Sequence[str], columns: Columns) -> int:
    return len({_position(cell, columns) for cell in set(cells)} - {None})


def _by_population(table: SmallTable, columns: Columns) -> _Lines:
    down = _down(table)
    most = max(range(len(down)), key=lambda at: _count_markers(down[at], columns))
    if _count_markers(down[most], columns) > _count_markers(table.header, columns):
        if _position(table.header[most], columns) is not None:
            raise InputError(
                f"{table.path} has a line for each marker, but no header is found above them. "
                "Write `marker` above the markers, and each population's name beside it."
            )
        own = [
            at
            for at, name in enumerate(table.header)
            if name and at != most and _has_levels(down[at])
        ]
        return _Lines(
            [table.header[at] for at in own],
            [f"{table.path}, column {at + 1}" for at in own],
            [(row.cells[most], [row.cells[at] for at in own]) for row in table.rows],
        )
    first = table.find(*_POPULATION)
    if first is None:  # of the columns of text, a parent's has fewer names
        texts = [
            at
            for at, heading in enumerate(table.header)
            if _position(heading, columns) is None and not _has_levels(down[at])
        ]
        first = max(texts, key=lambda at: len(set(down[at]) - BLANK), default=0)
    if _position(table.header[first], columns) is not None:
        raise InputError(f"{table.path} has no column of names. Add one called `population`.")
    cells = [(heading, down[at]) for at, heading in enumerate(table.header) if at != first]
    return _Lines(list(down[first]), list(map(table.at, table.rows)), cells)


def _has_levels(cells: Sequence[str]) -> bool:
    return bool(meanings(cells) - {None, "either"})


def _markers(
    source: Source, lines: _Lines, columns: Columns
) -> tuple[dict[int, tuple[str, Sequence[str]]], list[str]]:
    """The heading and cells of each fitted column, and the headings of markers that are none."""
    markers: dict[int, tuple[str, Sequence[str]]] = {}
    ignored = []
    for heading, cells in lines.cells:
        if not heading or set(cells) <= BLANK:
            continue
        if (column := _position(heading, columns)) is None:
            ignored += [heading] * _has_levels(cells)  # parents and remarks are no markers
        elif (other := markers.setdefault(column, (heading, cells)))[1] is not cells:
            raise InputError(
                f"{source} has one marker twice, as {other[0]!r} and {heading!r}. Keep one."
            )
    if not markers:
        raise InputError(
            f"{source} gives no level for any fitted marker. It needs a header with `population`, "
            f"and then some of: {listing(columns.titles)}."
        )
    return markers, ignored


def _position(marker: str, columns: Columns) -> int | None:
    spellings = list(zip(columns.names, columns.markers or columns.names, strict=True))
    if marker and (at := find_name(marker, spellings, "the fitted columns")) is not None:
        return at
    for bare in words, target:  # as R spells it, or with another tag
        found = [at for at, names in enumerate(spellings) if bare(marker) in map(bare, names)]
        if bare(marker) and len(found) == 1:
            return found[0]
    return None


def _require_distinct(
    names: list[str], places: list[str], allowed: Floats, ignored: list[str]
) -> None:
    seen: dict[bytes, str] = {}
    for name, place, line in zip(names, places, allowed, strict=True):
        is_marked = (line != EITHER).any()
        if not (name and (is_marked or ignored)):
            raise InputError(
                f"{place} needs a population's name, and a level for at least one fitted marker. "
                "Complete it, or delete it."
            )
        if words(name) in ("total", "sum"):
            raise InputError(f"{place} seems to sum up the others. Delete it.")
        if is_marked and (other := seen.setdefault(line.tobytes(), name)) != name:
            cause = f" These were not fitted: {listing(ignored)}." * bool(ignored)
            raise InputError(
                f"{place}: {name!r} has the same fitted markers as {other!r}.{cause} Add one that "
                "tells them apart, or give both one name."
            )
