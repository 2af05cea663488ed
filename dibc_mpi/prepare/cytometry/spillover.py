"""Whether to compensate with the matrices that FCS files carry."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dibc_mpi.prepare.columns.numbers import addresses_in, sample_rows
from dibc_mpi.prepare.cytometry.channels import is_compensated_copy
from dibc_mpi.prepare.transforms.scales import noise_width
from dibc_mpi.readers.fcs.spillover import Spillover
from dibc_mpi.readers.sheet import Sheet

_NEGLIGIBLE, _STRONG = 1e-4, 0.05  # spillover
_BRIGHTEST_SHARE, _FEWEST_BRIGHT = 0.05, 20
_REMEDY = "If the values need compensation, set input.compensate to a CSV file of the matrix."


class Advice(NamedTuple):
    compensate: bool
    reason: str
    warning: str = ""


def advise(sheets: Sequence[Sheet]) -> Advice:
    if all(map(_says_compensated, sheets)):
        return Advice(False, "the values are compensated already")
    cytometers = [sheet.cytometer for sheet in sheets]
    if faults := [each.spillover_fault for each in cytometers if each and each.spillover_fault]:
        return Advice(False, "a spillover matrix is unusable", f"{faults[0]}. {_REMEDY}")
    matrices = [each.spillover if each else None for each in cytometers]
    spilling = [
        (sheet, each)
        for sheet, each in zip(sheets, matrices, strict=True)
        if each and np.abs(each.matrix - np.eye(len(each.matrix))).max() > _NEGLIGIBLE
    ]
    if not spilling:
        return Advice(False, "the files record no spillover; or give a matrix as a CSV file")
    if None in matrices:
        lacking = sheets[matrices.index(None)].path
        warning = f"{spilling[0][0].path} has a spillover matrix, but {lacking} has none."
        return Advice(False, "only some files have a spillover matrix", f"{warning} {_REMEDY}")
    if _would_overcompensate(*spilling[0]):
        return Advice(
            False,
            "the values seem to be compensated already",
            f"The spillover matrix of {spilling[0][0].path} is not applied, because the values "
            "seem to be compensated already. If they are not, set `input.compensate: true`.",
        )
    return Advice(True, "with the spillover matrix in each file")


def _says_compensated(sheet: Sheet) -> bool:
    return sheet.compensated or any(is_compensated_copy(each.name) for each in sheet.columns)


def _would_overcompensate(sheet: Sheet, spillover: Spillover) -> bool:
    """Programs often keep the matrix in a file that they have compensated.

    If dye i spills the share s into detector j, a raw event has x_j ≥ s x_i. So if many events
    that are bright in i have under half of that, it was subtracted. Dyes on the same cells hide
    this, so a third of the strong pairs is enough.
    """
    addresses = addresses_in(sheet, [sheet.columns[at] for at in spillover.positions])
    if not addresses[0].rows:
        return False
    rows = sample_rows(addresses).reshape(-1, len(addresses))
    rows = rows[np.isfinite(rows).all(axis=1)]
    if (count := int(_BRIGHTEST_SHARE * len(rows))) < _FEWEST_BRIGHT:
        return False
    dyes = np.linalg.solve(spillover.matrix.T, rows.T).T
    votes = []
    for i, j in np.argwhere(spillover.matrix - np.eye(len(addresses)) >= _STRONG):
        bright = np.argsort(dyes[:, i])[-count:]
        spilt = spillover.matrix[i, j] * dyes[bright, i]
        if np.median(spilt) > 2 * (noise_width(rows[:, j]) or 0):
            votes.append(np.mean(rows[bright, j] < spilt / 2) > 0.25)
    return sum(votes) > len(votes) / 3
