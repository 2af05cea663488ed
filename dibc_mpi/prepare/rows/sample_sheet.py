"""`input.sheet`: a line for each file or sample, with its covariates."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from itertools import takewhile

from dibc_mpi.errors import InputError
from dibc_mpi.readers.small_table import BLANK, SmallTable, Source, read_small_table
from dibc_mpi.readers.text.rows import Row
from dibc_mpi.tables.names import fold, listing, suggestion

# The second of each is CATALYST's.
_FILE = ("file", "file name", "filename", "fcs file", "fcs filename", "fcs", "path")
_SAMPLE = ("sample", "sample id", "sampleid", "sample name")
_SUFFIX = re.compile(r"\.(fcs|lmd|csv|tsv|txt|h5|h5ad|parquet|npy|fits)(\.gz)?$")
_AS_TEXT = (
    " A spreadsheet drops the zeros of 001 and 1.10: format that column as text, and type it again."
)


@dataclass(frozen=True)
class Described:
    """Each sequence has an entry for each of the things that were looked up."""

    sample: tuple[str, ...]  # what the sheet calls it, or else its own name
    covariates: dict[str, tuple[str, ...]]  # "" where there is no value
    warnings: list[str]
    order: dict[str, list[str]]  # each covariate's values, as they first appear in the sheet

    def by_sample(self, samples: Sequence[str], sheet: Source) -> dict[str, tuple[str, ...]]:
        """Where several files are one sample, a value counts only if they agree on it."""
        covariates = {}
        for name, values in self.covariates.items():
            found: dict[str, dict[str, None]] = defaultdict(dict)
            for sample, value in zip(self.sample, values, strict=True):
                found[sample][value] = None
            if torn := [sample for sample in samples if len(found[sample]) > 1]:
                raise InputError(
                    f"In {sheet}, the files of the sample {torn[0]!r} differ in {name!r}: "
                    f"{listing(list(found[torn[0]]))}. Give each sample a name of its own, or "
                    "remove that column."
                )
            covariates[name] = tuple(next(iter(found[sample])) for sample in samples)
        return covariates


def describe_samples(
    path: Source, paths: Mapping[str, str], encoding: str | None = None, by_sample: bool = False
) -> Described:
    """Look up each key of `paths`, which has its file, or "" if it is no file.

    With `by_sample`, a sheet that has both columns is searched by its samples.
    """
    keys = {*_FILE, *_SAMPLE}
    table = read_small_table(path, keys.intersection, "`file` or `sample`", encoding)
    file, sample = table.find(*_FILE), table.find(*_SAMPLE)
    key = sample if file is None or (by_sample and sample is not None) else file
    assert key is not None
    lines = _lines_of(paths, table, key)
    warnings, used = list[str](), {row.line for row in lines}
    if spare := [row.cells[key] for row in table.rows if row.line not in used and row.cells[key]]:
        hint = suggestion(spare[0], list(paths)) if len(spare) == 1 else ""
        warnings.append(
            f"{path} has lines that match nothing in the input: {listing(spare)}. {hint}".strip()
        )
    covariates = {
        name: tuple(_value(row.cells[at]) for row in lines)
        for at, name in enumerate(table.header)
        if name and at not in (file, sample)
    }
    given = [row.cells[sample] if sample not in (None, key) else "" for row in lines]
    names = tuple(own if new in BLANK else new for own, new in zip(paths, given, strict=True))
    from_top = sorted(range(len(lines)), key=lambda at: lines[at].line)
    order = {
        name: list(dict.fromkeys(each[at] for at in from_top)) for name, each in covariates.items()
    }
    return Described(names, covariates, warnings, order)


def _value(cell: str) -> str:
    """Whole numbers beside a missing one are often written as 3.0. NA may be a group's name."""
    if cell == "NA":
        return cell
    return "" if cell in BLANK else re.sub(r"^(-?[0-9]+)[.,]0$", r"\1", cell)


def _parts(name: str) -> list[str]:
    """A path's folders and file, without the differences of case, system and suffix."""
    return [part for part in re.split(r"[\\/]", _SUFFIX.sub("", fold(name))) if part != "."]


def _shared_end(parts: list[str], name: str) -> int:
    pairs = zip(parts[::-1], _parts(name)[::-1], strict=False)
    return sum(takewhile(bool, (one == other for one, other in pairs)))


def _number(name: str) -> Decimal | None:
    stem = "".join(_parts(name)[-1:]).replace(",", ".")
    return Decimal(stem) if re.fullmatch(r"[0-9]+(\.[0-9]+)?", stem) else None


def _by_number(
    paths: Mapping[str, str],
    found: Mapping[str, Row],
    spare: Sequence[Row],
    table: SmallTable,
    key: int,
) -> dict[str, Row]:
    """A spreadsheet makes 1 of 001, and 2.1 of 2.10. That will do if nothing else is meant."""
    lacking, lines = defaultdict(list), defaultdict(list)
    for name, path in paths.items():
        if name not in found and (number := _number(path or name)) is not None:
            lacking[number].append(name)
    for row in spare:
        lines[_number(row.cells[key])].append(row)
    matched = {}
    for number, names in lacking.items():
        if rows := lines[number]:
            if len(names) > 1 or any(row.cells != rows[0].cells for row in rows):
                raise InputError(
                    f"{table.at(rows[0])}: {rows[0].cells[key]!r} may be meant for "
                    f"{listing(names)}, but not beyond doubt.{_AS_TEXT}"
                )
            matched[names[0]] = rows[0]
    return matched


def _lines_of(paths: Mapping[str, str], table: SmallTable, key: int) -> list[Row]:
    """The line of each: the exact name, or else the one that shares most of the path's end."""
    by_end = defaultdict(list)
    for row in table.rows:
        by_end[tuple(_parts(row.cells[key])[-1:])].append(row)
    found: dict[str, Row] = {}
    for name, path in paths.items():
        own = _parts(path or name)
        near = by_end[tuple(own[-1:])]
        near = [row for row in near if path or _parts(row.cells[key]) == own]
        scores = [(row.cells[key] == name, _shared_end(own, row.cells[key])) for row in near]
        best = [row for row, score in zip(near, scores, strict=True) if score == max(scores)]
        if any(row.cells != best[0].cells for row in best):
            raise InputError(
                f"{table.path} has {name!r} on lines {best[0].line} and {best[-1].line}. "
                f"Keep one of them.{_AS_TEXT * (_number(name) is not None)}"
            )
        if best:
            found[name] = best[0]
    owners: dict[int, str] = {}
    for name, row in found.items():
        if owners.setdefault(row.line, name) != name:
            raise InputError(
                f"{table.at(row)}: {row.cells[key]!r} could be {owners[row.line]!r} or {name!r}. "
                "Give each a line, with its whole name."
            )
    spare = [row for row in table.rows if row.line not in owners]
    found |= _by_number(paths, found, spare, table, key)
    owners |= {row.line: name for name, row in found.items()}
    if lacking := [name for name in paths if name not in found]:
        free = [row.cells[key] for row in table.rows if row.line not in owners]
        hint = suggestion(lacking[0], free).replace("Did you mean", "Is it meant by")
        others = f" Also without one: {listing(lacking[1:])}." if lacking[1:] else ""
        raise InputError(
            f"{table.path} has no line for {lacking[0]!r} in its column {table.header[key]!r}. "
            f"{hint}Correct the name, or add a line.{others}"
        )
    return [found[name] for name in paths]
