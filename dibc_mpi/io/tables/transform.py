"""The transform of each column, between the user's units and those of the fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.io.tables.names import listing, match_columns

DEFAULT_COFACTOR = 5.0
Formula = Callable[[NDArray[np.float64], float], Any]


class _Formulas(NamedTuple):
    apply: Formula
    invert: Formula
    log_slope: Formula


def _positive(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.where(x > 0, x, np.nan)


_FORMULAS = {
    "none": _Formulas(lambda x, _: x, lambda y, _: y, lambda x, _: np.zeros_like(x)),
    "log": _Formulas(
        lambda x, _: np.log(_positive(x)),
        lambda y, _: np.exp(y),
        lambda x, _: -np.log(_positive(x)),
    ),
    "log10": _Formulas(
        lambda x, _: np.log10(_positive(x)),
        lambda y, _: 10.0**y,
        lambda x, _: -np.log(_positive(x)) - np.log(np.log(10)),
    ),
    "asinh": _Formulas(
        lambda x, cofactor: np.arcsinh(x / cofactor),
        lambda y, cofactor: cofactor * np.sinh(y),
        lambda x, cofactor: -np.log(np.hypot(x, cofactor)),
    ),
}


@dataclass(frozen=True)
class Transform:
    """One name and one cofactor a column. The methods take arrays whose last axis is columns."""

    names: tuple[str, ...]
    cofactors: tuple[float, ...]

    @classmethod
    def for_columns(
        cls,
        transform: str | Sequence[str] | Mapping[str, str],
        cofactor: float | Sequence[float] | Mapping[str, float],
        columns: Sequence[str],
    ) -> "Transform":
        """Each setting is one value for all, a list in column order, or a mapping by name."""
        names = _each_column(transform, "none", columns, "input.transform")
        cofactors = _each_column(cofactor, DEFAULT_COFACTOR, columns, "input.cofactor")
        for name in names:
            if name not in _FORMULAS:
                raise InputError(f"{name!r} is no transform. Use one of: {', '.join(_FORMULAS)}.")
        if not all(0 < each < np.inf for each in cofactors):
            raise InputError(f"The cofactor is {cofactor}. Give numbers above 0.")
        return cls(tuple(names), tuple(map(float, cofactors)))

    def apply(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """The values in the fit's units. A log of a value ≤ 0 is NaN."""
        return self._by_column("apply", values)

    def invert(self, values: NDArray[Any]) -> NDArray[np.float64]:
        return self._by_column("invert", values)

    def log_jacobian(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """log |d apply / d values| of each row of untransformed values."""
        return self._by_column("log_slope", values).sum(axis=-1)

    def _by_column(self, formula: str, values: NDArray[Any]) -> NDArray[np.float64]:
        result = np.array(values, dtype=np.float64, order="C")
        steps = zip(range(result.shape[-1]), self.names, self.cofactors, strict=True)
        with np.errstate(all="ignore"):
            for at, name, cofactor in steps:
                # Contiguous, because NumPy's strided and SIMD loops may differ in the last bit.
                column = result[..., at].copy()
                result[..., at] = getattr(_FORMULAS[name], formula)(column, cofactor)
        return result


def _each_column(setting: Any, default: Any, columns: Sequence[str], key: str) -> list[Any]:
    if isinstance(setting, Mapping):
        positions = match_columns(list(setting), columns, f"the columns used, for {key}")
        given = dict(zip(positions, setting.values(), strict=True))
        return [given.get(position, default) for position in range(len(columns))]
    if np.ndim(setting) == 0:
        return [setting] * len(columns)
    if len(setting) != len(columns):
        raise InputError(
            f"{key} has {len(setting)} entries for {len(columns)} columns ({listing(columns)}). "
            "Give one for all, one a column, or a mapping by name."
        )
    return list(setting)
