"""Warnings for a transform that does not suit the values, each with the setting to use."""

from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.prepare.cytometry.channels import is_scatter
from dibc_mpi.prepare.cytometry.kinds import on_a_display_scale, seem_transformed
from dibc_mpi.prepare.transforms.scales import (
    COUNTS_COFACTOR,
    are_counts,
    estimate_cofactors,
    finite,
    has_long_tail,
    noise_width,
)
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.readers.sheet import Column
from dibc_mpi.tables.names import listing

_NOTABLE_NEGATIVES = 0.02  # a smaller share of the rows would not make a cluster of its own
_TOLERANCE = 4  # cofactors within this factor of each other give much the same picture


def transform_warnings(
    columns: Sequence[Column], transform: Transform, sample: Floats, cytometry: bool
) -> list[str]:
    def named(positions: Sequence[int]) -> str:
        return listing([columns[at].name for at in positions])

    def cofactor_for(positions: Sequence[int]) -> str:
        if are_counts(sample[:, positions]):
            return f"`input.cofactor: {COUNTS_COFACTOR:g}`"
        typical = float(f"{np.median(estimate_cofactors(sample[:, positions])):.2g}")
        return f"`input.cofactor: auto` (about {typical:g} here)"

    signals = [at for at, each in enumerate(columns) if not is_scatter(each.name, each.marker)]
    plain = [at for at in signals if transform.names[at] == "none"]
    changed = [at for at in signals if at not in plain]
    values = sample[:, signals]
    if cytometry and changed and (seem_transformed(values) or on_a_display_scale(values)):
        return [
            f"By their range, the values of {named(changed)} seem to be transformed already. "
            "If so, set `input.transform: none`."
        ]
    warnings = []
    asinh = [at for at, name in enumerate(transform.names) if name == "asinh"]
    if split := [at for at in asinh if _splits_noise(sample[:, at], transform.cofactors[at])]:
        warnings.append(
            f"The cofactor is far below the noise of {named(split)}, so asinh splits the values "
            f"around zero into false clusters. Set {cofactor_for(split)}."
        )
    if not cytometry:
        return warnings
    scaled = [at for at in asinh if at in signals]
    counts = are_counts(sample[:, scaled])
    if flat := [at for at in scaled if _hides_dim(sample[:, at], transform.cofactors[at], counts)]:
        warnings.append(
            f"The cofactor is too large for {named(flat)}, so dim and negative cells run "
            f"together. Set {cofactor_for(scaled if counts else flat)}."
        )
    raw = [at for at in plain if not seem_transformed(sample[:, at])]
    if skewed := [at for at in raw if has_long_tail(sample[:, at])]:
        warnings.append(
            f"The values of {named(skewed)} span decades and have no transform, so the brightest "
            f"cells decide the clusters. Set `input.transform: asinh` and {cofactor_for(plain)}."
        )
    return warnings


def _splits_noise(values: Floats, cofactor: float) -> bool:
    """There must be values on both sides of zero."""
    fewer = float(min(np.mean(values < 0), np.mean(values > 0)))
    return fewer >= _NOTABLE_NEGATIVES and (noise_width(values) or 0) > _TOLERANCE * cofactor


def _hides_dim(values: Floats, cofactor: float, counts: bool) -> bool:
    if counts:
        return cofactor > _TOLERANCE * COUNTS_COFACTOR
    return has_long_tail(values) and cofactor > float(np.quantile(finite(values), 0.99))
