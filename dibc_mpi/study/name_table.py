"""A table of clusters and their names, such as the one that the report saves."""

import codecs
import re

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.errors import InputError
from dibc_mpi.readers.small_table import BLANK, InMemory, SmallTable, Source, read_small_table
from dibc_mpi.readers.text.rows import Row
from dibc_mpi.results.leaves import Leaves
from dibc_mpi.results.result import Result
from dibc_mpi.tables.names import fold, listing

# The second of each is CATALYST's.
_CLUSTER = ("cluster", "original cluster", "old cluster", "cluster id", "label")
_NAME = ("name", "new cluster", "population", "cell type")
_MISSING_IN_PYTHON = ("nan", "<NA>")
# naming.js puts it before a name that a spreadsheet would take for a date, a number or a truth.
_GUARD = re.compile(r"^'(?='|.*[0-9]|(true|false)$)", re.IGNORECASE)
_ANOTHER_RESULT = (
    "so the table is of another result or level. Name the result whose report saved it, or delete "
    "the columns `rows` and `leaves`."
)


def names_from_table(result: Result, source: Source) -> tuple[list[str], list[str]]:
    """The name of each leaf, and warnings. A cluster that is not listed keeps its name."""
    table = read_small_table(
        source, lambda there: there & {*_CLUSTER} and there & {*_NAME}, "`cluster` and `name`"
    )
    leaves, place = Leaves.of(result), table.find(*_NAME)
    assert place is not None
    names = np.array(result.model.cluster_names, object)[leaves.cluster]
    lines: dict[int, Row] = {}
    given = _names_in(table, place)
    for row, name in zip(table.rows, given, strict=True):
        for leaf in _leaves_of(table, row, leaves).tolist():
            if lines.setdefault(leaf, row) is not row and names[leaf] != name:
                raise InputError(
                    f"{table.at(row)}: line {lines[leaf].line} gives this cluster another name. "
                    "Keep one of them."
                )
            names[leaf] = name
    warnings = [
        f"{name!r} is taken as a name, so its {given.count(name)} clusters become one. For no "
        "name, leave the cell empty."
        for name in sorted(BLANK - {""})
        if given.count(name) > 1
    ]
    return names.tolist(), warnings + spelling_warnings(names.tolist())


def spelling_warnings(names: list[str]) -> list[str]:
    distinct = list(dict.fromkeys(names))
    folded = list(map(fold, distinct))
    alike = [name for name in distinct if folded.count(fold(name)) > 1]
    return [f"These names differ only in case, and are not merged: {listing(alike)}."] * bool(alike)


def _names_in(table: SmallTable, place: int) -> list[str]:
    """NA and its like are names too, except where a program is known to mean no value by them."""
    names = [" ".join(row.cells[place].split()) for row in table.rows]
    if isinstance(table.path, InMemory):
        names = ["" if name in _MISSING_IN_PYTHON else name for name in names]
    elif "NA" in names:
        lines = table.path.read_bytes().removeprefix(codecs.BOM_UTF8).splitlines()
        if lines[0].startswith(b'"'):  # R quotes all text, and leaves a missing value bare
            is_bare = [b'"NA"' not in b"".join(lines[r.line - 1 : r.last_line]) for r in table.rows]
            names = ["" if b and n == "NA" else n for n, b in zip(names, is_bare, strict=True)]
    return names if table.find("leaves") is None else [_GUARD.sub("", name) for name in names]


def _leaves_of(table: SmallTable, row: Row, leaves: Leaves) -> Integers:
    """The report lists them, so its table serves whatever level it was saved at."""
    number, listed, rows = (
        "" if at is None else row.cells[at]
        for at in (table.find(*_CLUSTER), table.find("leaves"), table.find("rows"))
    )
    clusters = leaves.cluster.max() + 1
    if listed:
        own = np.array([int(each) for each in re.findall(r"[0-9]{1,9}", listed)], np.int64)
        if not len(own) or own.max() >= len(leaves.size):
            raise InputError(f"{table.at(row)}: this result has no such leaves, {_ANOTHER_RESULT}")
    elif (whole := re.fullmatch(r"([0-9]{1,9})([.,]0*)?", number)) and int(whole[1]) < clusters:
        own = np.flatnonzero(leaves.cluster == int(whole[1]))
    else:
        raise InputError(
            f"{table.at(row)}: there is no cluster {number!r}. This result's are numbered from 0 "
            f"to {clusters - 1}. Correct it, or name the result that the table is of."
        )
    size = leaves.size[own].sum()
    if (digits := re.sub(r"[.,]0{1,2}$|\D", "", rows)) and abs(int(digits[:18]) - size) > 1:
        raise InputError(
            f"{table.at(row)}: the cluster has {rows} rows there and {size:,.0f} here, "
            + _ANOTHER_RESULT
        )
    return own
