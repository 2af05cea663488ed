"""From the settings and a sample of the rows to a transform, for files and for rows in memory."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.cytometry.suitability import transform_warnings
from dibc_mpi.prepare.sky.longitudes import find_wraps
from dibc_mpi.prepare.transforms.transform import Transform, each_column
from dibc_mpi.readers.sheet import Column
from dibc_mpi.tables.names import listing

if TYPE_CHECKING:
    from dibc_mpi.config.input import Values


class Choice(NamedTuple):
    transform: Transform
    warnings: list[str]
    notes: list[str]


def choose_transform(
    spec: Values, columns: Sequence[Column], others: Sequence[str], sample: Floats, cytometry: bool
) -> Choice:
    """`others` are the names of the columns that are not fitted."""
    names, markers = [each.name for each in columns], [each.marker for each in columns]
    transform = Transform.for_columns(spec.transform, spec.cofactor, names, sample, markers)
    warnings, notes = transform_warnings(columns, transform, sample, cytometry), []
    asked = each_column(spec.cofactor, None, names, markers, "input.cofactor")
    estimated = [
        f"{names[at]} {transform.cofactors[at]:g}"
        for at, cofactor in enumerate(asked)
        if cofactor == "auto" and transform.names[at] == "asinh"
    ]
    if estimated:
        notes.append(f"Cofactors estimated: {listing(estimated)}")
    wraps = find_wraps(names, others, sample)
    for at, wrap in enumerate(wraps):
        if not wrap:
            continue
        crosses = f"The longitude {names[at]!r} crosses {wrap.origin:g}"
        if transform.names[at] == "none":
            ends = f"{wrap.start:.4g} to {wrap.start + wrap.period:.4g}"
            notes.append(f"{crosses}, so it is fitted and reported from {ends}.")
        else:
            wraps[at] = None
            warnings.append(
                f"{crosses}, and under a transform its clusters are split there. Set "
                "`input.transform: none`, or give a mapping that names only other columns."
            )
    return Choice(replace(transform, wraps=tuple(wraps) if any(wraps) else ()), warnings, notes)
