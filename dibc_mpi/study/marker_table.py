"""A table of populations and their markers: 1 for high, -1 for low, and NA for either."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.cytometry.channels import target
from dibc_mpi.readers.small_table import BLANK, SmallTable, Source, read_small_table
from dibc_mpi.results.result import Result
from dibc_mpi.tables.names import find_name, listing, suggestion, words

_POPULATION = ("population", "populations", "name", "cell type", "celltype", "cell types")
_WORDS = {"+": 1, "pos": 1, "hi": 1, "high": 1, "neg": -1, "lo": -1, "low": -1}


@dataclass(frozen=True)
class MarkerTable:
    names: list[str]  # of each line; a population may have several
    signs: Integers  # (lines, fitted columns): 1, -1, or 0 for either
    warnings: list[str]


def read_marker_table(source: Source, result: Result) -> MarkerTable:
    columns, ignored = result.model.columns.only_fitted(), []
    known = {words(name) for name in (*columns.names, *columns.markers, *_POPULATION)} - {""}
    needs = f"`population`, and then markers such as {listing(columns.titles[:3])}"
    table = read_small_table(source, known.intersection, needs)
    first = table.find(*_POPULATION) or 0
    cells = {cell.replace("−", "-") for row in table.rows for cell in row.cells[first + 1 :]}
    signs, owners = np.zeros((len(table.rows), len(columns.names)), np.int64), dict[int, str]()
    for at, marker in enumerate(table.header):
        is_row_number = at < first and not marker
        if at == first or is_row_number or all(row.cells[at] in BLANK for row in table.rows):
            continue
        is_remarks = all(_is_prose(row.cells[at]) for row in table.rows)
        if is_remarks or (column := _position(marker, result, table)) is None:
            ignored.append(marker)
            continue
        if owners.setdefault(column, marker) != marker:
            raise InputError(
                f"{source} has one marker twice, as {owners[column]!r} and {marker!r}. Keep one."
            )
        signs[:, column] = [
            _sign(row.cells[at], cells, f"{table.at(row)}, under {marker!r}") for row in table.rows
        ]
    names, seen = [" ".join(row.cells[first].split()) for row in table.rows], dict[bytes, str]()
    for row, name, line in zip(table.rows, names, signs, strict=True):
        if not (name and line.any()):
            raise InputError(
                f"{table.at(row)} needs a population's name, and 1 or -1 for at least one fitted "
                "marker. Complete it, or delete it."
            )
        if words(name) in ("total", "sum"):
            raise InputError(f"{table.at(row)} seems to sum up the others. Delete it.")
        if (other := seen.setdefault(line.tobytes(), name)) != name:
            raise InputError(
                f"{table.at(row)}: {name!r} has the same fitted markers as {other!r}. Add one "
                "that tells them apart."
            )
    unfitted = (
        f"These columns of {source} are no fitted markers, and are ignored: {listing(ignored)}."
    )
    return MarkerTable(names, signs, [unfitted] * bool(ignored))


def _position(marker: str, result: Result, table: SmallTable) -> int | None:
    """Among the fitted columns. None for one that the input has, but that was not fitted."""
    columns, state = result.model.columns.only_fitted(), result.model.state
    spellings = list(zip(columns.names, columns.markers or columns.names, strict=True))
    if marker and (at := find_name(marker, spellings, "the fitted columns")) is not None:
        return at
    for bare in words, target:  # as R spells it, or with another tag
        found = [at for at, names in enumerate(spellings) if bare(marker) in map(bare, names)]
        if bare(marker) and len(found) == 1:
            return found[0]
    others = [*result.summary["columns_left_out"], *result.model.columns.titles]
    if words(marker) in map(words, [*others, *(state.titles if state else ())]):
        return None
    hint = suggestion(marker, columns.titles)
    raise InputError(
        f"{table.path} has the column {marker!r}, which is no fitted marker. {hint}"
        f"Delete it, or choose from: {listing(columns.titles)}."
    )


def _is_prose(cell: str) -> bool:
    return cell in BLANK or (cell.casefold() not in _WORDS and sum(map(str.isalpha, cell)) > 3)


def _sign(cell: str, all_cells: set[str], where: str) -> int:
    """Some write 0 or a dash for either, and some for low. The rest of the table tells which."""
    text = cell.replace("−", "-").replace("–", "-").casefold()
    has_minus_one = any(_number(each) == -1 for each in all_cells)
    if cell in BLANK or ((text == "-" or _number(text) == 0) and has_minus_one):
        return 0
    if text == "-" and "+" in all_cells:
        return -1
    if (sign := _WORDS.get(text) or _number(text)) in (1, -1):
        return int(sign or 0)
    raise InputError(f"{where}: {cell!r} is unclear. Write 1 for high, -1 for low, or NA.")


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None
