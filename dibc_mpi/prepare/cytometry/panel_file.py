"""`input.panel`: which markers are fitted, and which are only summarised."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.cytometry.channels import target
from dibc_mpi.prepare.cytometry.matching import differ
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.readers.small_table import BLANK, read_small_table
from dibc_mpi.tables.names import find_name, fold, listing, suggestion, with_marker, words

# The second of each is CATALYST's.
_CHANNEL = ("channel", "fcs colname", "channel name", "detector")
_MARKER = ("marker", "antigen", "marker name", "target")
_CLASS = ("class", "marker class")
_THRESHOLD = ("threshold",)
TYPE, STATE, VIABILITY = "type", "state", "viability"
_CLASSES = {"lineage": TYPE, "functional": STATE} | {
    name: name for name in (TYPE, STATE, VIABILITY, "none", "dna", "bead", "barcode", "scatter")
}


@dataclass(frozen=True)
class Entry:
    column: Column  # of the first file
    marker: str  # what the panel calls it, or ""
    kind: str
    threshold: float  # NaN if it gives none


@dataclass(frozen=True)
class Panel:
    entries: list[Entry]
    warnings: list[str]

    def columns(self, kind: str) -> list[Column]:
        return [entry.column for entry in self.entries if entry.kind == kind]

    def markers(self, kind: str) -> tuple[str, ...]:
        markers = [each.marker or each.column.marker for each in self.entries if each.kind == kind]
        return tuple(markers) if any(markers) else ()


def read_panel(path: Path, sheet: Sheet, encoding: str | None) -> Panel:
    table = read_small_table(
        path,
        lambda there: there & {*_CLASS} and there & {*_CHANNEL, *_MARKER},
        "`class`, and `channel` or `marker`",
        encoding,
    )
    places = (
        table.find(*_CHANNEL),
        table.find(*_MARKER),
        table.find(*_CLASS),
        table.find(*_THRESHOLD),
    )
    entries, lines, warnings = [], dict[str, int](), list[str]()
    for row in table.rows:
        cells = ["" if at is None else row.cells[at] for at in places]
        channel, marker, given, threshold = ("" if cell in BLANK else cell for cell in cells)
        if not (kind := _CLASSES.get(fold(given) or "none")):
            raise InputError(
                f"{table.at(row)}: {given!r} is no class. {suggestion(given, list(_CLASSES))}"
                "Write type to fit a marker, state to summarise it, or none."
            )
        if kind not in (TYPE, STATE, VIABILITY):
            continue
        if not (column := _column(channel or marker, sheet, by_marker=not channel)):
            names = [name for each in sheet.columns for name in each.spellings]
            there = listing([with_marker(each.name, each.marker) for each in sheet.columns])
            raise InputError(
                f"{table.at(row)}: there is no {channel or marker!r} in {sheet.path}. "
                f"{suggestion(channel or marker, names)}Choose from: {there}."
            )
        if lines.setdefault(column.name, row.line) != row.line:
            raise InputError(
                f"{table.at(row)}: {column.name!r} is on line {lines[column.name]} too. "
                "Keep one of them."
            )
        if differ(marker, column.marker) and (other := _column(marker, sheet, by_marker=True)):
            warnings.append(
                f"{table.at(row)} puts {marker!r} on {column.name!r}, but {sheet.path} has it on "
                f"{other.name!r}. The panel is followed; check it."
            )
        limit = _threshold(threshold, table.at(row)) if threshold and kind == STATE else math.nan
        entries.append(Entry(column, marker, kind, limit))
    if not any(entry.kind == TYPE for entry in entries):
        raise InputError(f"{path} has no marker of the class type. Give that to those to fit.")
    return Panel(entries, warnings)


def _threshold(cell: str, where: str) -> float:
    """1,500 is refused, since its comma may be a decimal mark or not."""
    if not re.fullmatch(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}", cell):
        with suppress(ValueError):
            if math.isfinite(limit := float(cell.replace(",", ".").replace("−", "-"))):
                return limit
    raise InputError(
        f"{where}: the threshold {cell[:80]!r} is not a plain number. Write it like 1500 or 2.5, "
        "or leave it empty to have it found from the data."
    )


def _column(name: str, sheet: Sheet, by_marker: bool) -> Column | None:
    """By name, or else as R spells it, such as HLA_DR or FITC.A, or else with another tag."""
    at = find_name(name, [column.spellings for column in sheet.columns], str(sheet.path))
    if at is not None:
        return sheet.columns[at]
    for bare in (words, target) if by_marker else (words,):
        found = [each for each in sheet.columns if bare(name) in map(bare, each.spellings)]
        if bare(name) and len(found) == 1:
            return found[0]
    return None
