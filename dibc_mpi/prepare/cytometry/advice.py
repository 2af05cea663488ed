"""Whether to compensate with the matrices that files carry."""

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from dibc_mpi.arrays import Floats
from dibc_mpi.errors import InputError
from dibc_mpi.prepare.cytometry.channels import is_scatter
from dibc_mpi.prepare.cytometry.compensation import INVERSE
from dibc_mpi.prepare.cytometry.kinds import NOT_UNMIXED, Kind, kind_of
from dibc_mpi.prepare.cytometry.spillover import (
    Spillover,
    Unusable,
    first_inverse,
    says_compensated,
    would_overcompensate,
)
from dibc_mpi.readers.sheet import Column, Sheet
from dibc_mpi.tables.names import listing

_GIVE_A_MATRIX = "set input.compensate to a CSV file of the matrix."
_COMPENSATE = "`input.compensate: true`"


class Advice(NamedTuple):
    compensate: bool
    reason: str
    warning: str = ""


def advise(sheets: Sequence[Sheet]) -> Advice:
    if not (raw := [sheet for sheet in sheets if not says_compensated(sheet)]):
        return Advice(False, "the values are compensated already")
    found = []
    for sheet in raw:
        try:
            found.append(Spillover.own(sheet))
        except Unusable as problem:
            return _unusable(sheet, problem)
    if not (spilling := [each for each in found if each and each.spills]):
        if len(raw) < len(sheets) and not any(found):
            return _beside_compensated(raw[0], next(filter(says_compensated, sheets)))
        return Advice(False, "the files record no spillover; or give a matrix as a CSV file")
    if inverse := first_inverse(spilling):
        return _unusable(inverse.sheet, INVERSE)
    if lacking := [sheet.path for sheet, each in zip(raw, found, strict=True) if not each]:
        return Advice(
            False,
            "only some files have a spillover matrix",
            f"{spilling[0].sheet.path} has a spillover matrix, but {lacking[0]} has none, so no "
            f"file is compensated. If those without one are compensated already, set "
            f"{_COMPENSATE}; if not, {_GIVE_A_MATRIX}",
        )
    return _by_the_values(spilling)


def unmixing_warnings(
    sheets: Sequence[Sheet], columns: Sequence[Column], sample: Floats, setting: object
) -> list[str]:
    """What `init` would say of these columns. `setting` is input.compensate, or None if unset."""
    kind = kind_of(sheets[0], columns, sample)
    warnings = [NOT_UNMIXED] if kind is Kind.RAW_SPECTRAL else []
    only_scatter = all(is_scatter(each.name, each.marker) for each in columns)
    if setting or only_scatter or kind is Kind.TRANSFORMED:
        return warnings
    try:
        advice = advise(sheets)
    except InputError:  # of a channel that is not fitted, so it must not stop the run
        return warnings
    if advice.compensate and setting is None:
        warnings.append(
            f"The input has a spillover matrix that is not applied. Set {_COMPENSATE} to apply "
            "it, or `input.compensate: false` if the values need none."
        )
    return [*warnings, *filter(None, [advice.warning])]


def unapplied_matrix_warnings(sheet: Sheet, sample: Floats) -> list[str]:
    """For rows in memory, which nothing compensates. `sample` has all of the sheet's columns."""
    kind = kind_of(sheet, sheet.columns, sample)
    warnings = [NOT_UNMIXED] if kind is Kind.RAW_SPECTRAL else []
    if kind is Kind.TRANSFORMED or says_compensated(sheet):
        return warnings
    with suppress(Unusable):  # X may have only some of the matrix's channels
        if not ((own := Spillover.own(sheet)) and own.spills):
            return warnings
        events = sample[:, [sheet.columns.index(column) for column in own.columns]]
        if would_overcompensate(own.matrix, events):
            return warnings
    return [
        *warnings,
        "X has a spillover matrix in `uns`, which the estimator does not apply. If the values are "
        "raw, compensate them first, or save them as .h5ad for `dibc run`.",
    ]


def _unusable(sheet: Sheet, problem: object) -> Advice:
    warning = f"Cannot compensate {sheet.path}: {problem}. If the values need compensation, "
    return Advice(False, "a spillover matrix is unusable", warning + _GIVE_A_MATRIX)


def _beside_compensated(unknown: Sheet, compensated: Sheet) -> Advice:
    warning = (
        f"{compensated.path} is compensated, but {unknown.path} does not say so and has no "
        f"spillover matrix. If it is raw, {_GIVE_A_MATRIX}"
    )
    return Advice(False, "only some files say that they are compensated", warning)


def _by_the_values(spilling: Sequence[Spillover]) -> Advice:
    """Most files decide, since an unusual sample can mislead."""
    verdicts = {
        str(each.sheet.path): would_overcompensate(each.matrix, each.events()) for each in spilling
    }
    done = [path for path, verdict in verdicts.items() if verdict]
    raw = [path for path, verdict in verdicts.items() if verdict is False]
    if not done:
        return Advice(True, "with the spillover matrix in each file")
    if not raw:
        return Advice(
            False,
            "the values seem to be compensated already",
            f"The spillover matrix of {done[0]} is not applied, because the values seem to be "
            f"compensated already. If they are not, set {_COMPENSATE}.",
        )
    compensate = len(raw) > len(done)
    return Advice(
        compensate,
        f"most files seem to be {'raw' if compensate else 'compensated already'}",
        f"Some files seem to be compensated already ({listing(done)}), and others raw "
        f"({listing(raw)}), but all are treated alike. If so, copy each raw one with "
        "`dibc convert FILE -o COPY.h5 --set input.compensate=true`, and run the copies in their "
        "place with `input.compensate: false`.",
    )
