"""Choosing the columns to fit, alike in every file, and saying why the others are left out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.columns.numbers import addresses_in, sample_rows
from dibc_mpi.prepare.columns.suspects import CLOCK
from dibc_mpi.prepare.cytometry.housekeeping import housekeeping
from dibc_mpi.prepare.cytometry.matching import counterparts
from dibc_mpi.prepare.screening import screen
from dibc_mpi.readers.request import Request
from dibc_mpi.readers.sheet import NOT_CHOSEN, Column, Sheet
from dibc_mpi.tables.names import find_name, fold, listing, match_spellings

MAX_COLUMNS = 256
MAX_SAMPLED_FILES = 16
_Keeps = Callable[[Column], bool]


@dataclass
class Selection:
    chosen: dict[str, list[Column]] = field(default_factory=dict)  # each with one Column a file
    left_out: dict[str, str] = field(default_factory=dict)
    doubts: dict[str, str] = field(default_factory=dict)  # of some that are chosen

    @property
    def warnings(self) -> list[str]:
        return [
            f"The column {name!r} is fitted, but it {doubt}. "
            "List the columns to fit in input.columns."
            for name, doubt in self.doubts.items()
        ]


def select(
    sheets: Sequence[Sheet], request: Request, roles: Mapping[str, Sequence[Column]]
) -> Selection:
    """The columns asked for, or else the measurements. `roles` has the labels of each file."""
    role_of = {id(column): role for role, columns in roles.items() for column in columns}
    if (wanted := request.spec.columns) is None:
        return _with_those_transformed(sheets, role_of, request)
    _require_within_limit(len(wanted), "input.columns lists")
    selection = Selection()
    if any(request.markers):
        like = [Column(str(n), marker=m) for n, m in zip(wanted, request.markers, strict=True)]
        by_file = [_by_marker(like, sheet) or _match(wanted, sheet) for sheet in sheets]
    else:
        first = _match(wanted, sheets[0])
        by_file = [first, *(_match(wanted, sheet, first) for sheet in sheets[1:])]
    for asked, columns in zip(wanted, zip(*by_file, strict=True), strict=True):
        for sheet, column in zip(sheets, columns, strict=True):
            if role := role_of.get(id(column)):
                raise InputError(
                    f"{column.name!r} is both input.{role} and in input.columns. Labels must not "
                    "be fitted: take it out of input.columns."
                )
            by_position = not isinstance(asked, str) and sheet.named and sheets[0].named
            if by_position and fold(column.name) != fold(columns[0].name):
                raise InputError(
                    f"Column {asked} is {columns[0].name!r} in {sheets[0].path} but "
                    f"{column.name!r} in {sheet.path}. Give input.columns by name."
                )
        # A channel that was asked for by its marker keeps that name.
        spellings = [each for each in columns[0].spellings if fold(each) == fold(str(asked))]
        selection.chosen[spellings[0] if spellings else columns[0].name] = list(columns)
    taken = set(map(id, by_file[0]))
    for column in sheets[0].columns:
        if id(column) not in taken:
            selection.left_out[column.name] = role_of.get(id(column), NOT_CHOSEN)
    return selection


def _match(wanted: Sequence[str | int], sheet: Sheet, like: Sequence[Column] = ()) -> list[Column]:
    """By name. A file that lacks one of the names may still have the markers of `like`."""
    spellings = [column.spellings for column in sheet.columns]
    try:
        return [sheet.columns[at] for at in match_spellings(wanted, spellings, str(sheet.path))]
    except InputError:
        if found := _by_marker(like, sheet):
            return found
        raise


def _by_marker(like: Sequence[Column], sheet: Sheet) -> list[Column]:
    """All of the counterparts, or none."""
    found = [column for column in counterparts(like, sheet) if column]
    return found if len(found) == len(like) else []


def _require_within_limit(count: int, subject: str) -> None:
    if count > MAX_COLUMNS:
        raise InputError(
            f"{subject} {count:,} columns, and the limit is {MAX_COLUMNS}. "
            "Choose fewer with input.columns, or reduce them first, as with PCA."
        )


def _with_those_transformed(
    sheets: Sequence[Sheet], role_of: Mapping[int, str], request: Request
) -> Selection:
    """The measurements, and any other numbers that are given a transform or a cofactor."""
    settings = request.spec.transform, request.spec.cofactor
    named = {fold(name) for each in settings if isinstance(each, dict) for name in each}
    listed = max((len(each) for each in settings if isinstance(each, list)), default=0)

    def is_named(column: Column) -> bool:
        return any(fold(name) in named for name in column.spellings)

    def always(column: Column) -> bool:
        return True

    # A list names no columns, so its length tells how many more are meant.
    for keeps_chore, keeps_other in (is_named, is_named), (is_named, always), (always, always):
        selection = _measurements(sheets, role_of, keeps_chore, keeps_other)
        if len(selection.chosen) >= listed:
            break
    return selection


def _measurements(
    sheets: Sequence[Sheet], role_of: Mapping[int, str], keeps_chore: _Keeps, keeps_other: _Keeps
) -> Selection:
    selection, first = Selection(), sheets[0]
    numeric = [each for each in first.columns if not (each.aside or id(each) in role_of)]
    if len(numeric) > 2 * MAX_COLUMNS:  # too many to be worth a closer look
        _require_within_limit(len(numeric), f"{first.path} has")
    is_chosen = first.conversion and first.conversion.has_only_chosen_channels
    chores = {} if is_chosen else housekeeping(first)
    for columns in zip(*(_aligned(first, sheet) for sheet in sheets), strict=True):
        name = columns[0].name
        if role := role_of.get(id(columns[0])):
            selection.left_out[name] = role
        elif all(column.aside for column in columns):
            selection.left_out[name] = str(columns[0].aside)
        elif name in chores and not keeps_chore(columns[0]):
            selection.left_out[name] = chores[name]
        else:
            selection.chosen[name] = list(columns)
    if selection.chosen and not all(sheet.conversion for sheet in sheets):
        _drop_suspects(sheets, selection, keeps_chore, keeps_other)
    if not selection.chosen:
        reasons = [f"{name} ({reason})" for name, reason in selection.left_out.items()]
        raise InputError(
            f"{first.path} has no column to fit. Left out: {listing(reasons)}. "
            "Name numeric columns in input.columns."
        )
    _require_within_limit(len(selection.chosen), f"{first.path} has")
    return selection


def _aligned(first: Sheet, sheet: Sheet) -> list[Column]:
    """The columns of `sheet` in the order of those of `first`."""
    names = [column.name for column in first.columns]
    others = [column.name for column in sheet.columns]
    if names == others:
        return sheet.columns
    found = [find_name(name, [(other,) for other in others], str(sheet.path)) for name in names]
    positions = [at for at in found if at is not None]
    if len(set(positions)) == len(names) == len(others):
        return [sheet.columns[at] for at in positions]
    if len(names) == len(others) and (matched := _by_marker(first.columns, sheet)):
        return matched
    lacks = [name for name, at in zip(names, found, strict=True) if at is None]
    adds = [name for at, name in enumerate(others) if at not in positions]
    raise InputError(
        f"The columns of {sheet.path} differ from those of {first.path}. "
        f"It lacks: {listing(lacks)}. It adds: {listing(adds)}. "
        "List columns that all files have in input.columns."
    )


def _drop_suspects(
    sheets: Sequence[Sheet], selection: Selection, keeps_chore: _Keeps, keeps_other: _Keeps
) -> None:
    by_file = zip(sheets, zip(*selection.chosen.values(), strict=True), strict=True)
    located = [addresses_in(sheet, columns) for sheet, columns in by_file]
    filled = [addresses for addresses in located if addresses[0].rows]
    if not filled:
        return
    samples = [sample_rows(each) for each in filled[:: 1 + len(filled) // MAX_SAMPLED_FILES]]
    columns = [each[0] for each in selection.chosen.values()]
    found = screen(columns, samples)
    selection.doubts |= found.doubts
    for column in columns:
        if reason := found.counters.get(column.name):
            is_kept = reason == CLOCK and keeps_chore(column)
        else:
            reason, is_kept = found.others.get(column.name), keeps_other(column)
        if reason and not is_kept:
            del selection.chosen[column.name]
            selection.left_out[column.name] = reason
