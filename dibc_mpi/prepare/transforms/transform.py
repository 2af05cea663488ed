"""The transform of each column, between the user's units and those of the fit."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.transforms.logicle import Logicle
from dibc_mpi.prepare.transforms.scales import estimate_cofactors, estimate_logicle
from dibc_mpi.prepare.transforms.wrap import Wrap
from dibc_mpi.tables.names import listing, match_spellings

DEFAULT_COFACTOR = 5.0
Formula = Callable[[NDArray[np.float64], Any], Any]  # of values, and a cofactor or a Logicle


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
    "logicle": _Formulas(
        lambda x, scale: scale.apply(x),
        lambda y, scale: scale.invert(y),
        lambda x, scale: scale.log_slope(x),
    ),
}


@dataclass(frozen=True)
class Transform:
    """One name and one cofactor a column. The methods take arrays whose last axis is columns."""

    names: tuple[str, ...]
    cofactors: tuple[float, ...]
    logicles: tuple[Logicle | None, ...] = ()  # empty if no column has that transform
    wraps: tuple[Wrap | None, ...] = ()  # likewise; only for a column with no other transform

    @classmethod
    def for_columns(
        cls,
        transform: str | Sequence[str] | Mapping[str, str],
        cofactor: float | str | Sequence[float | str] | Mapping[str, float | str],
        columns: Sequence[str],
        sample: NDArray[np.float64] | None = None,
        markers: Sequence[str] = (),
    ) -> "Transform":
        """Each setting is one value for all, a list in column order, or a mapping by name.

        Logicle, and a cofactor of "auto", are estimated from `sample`: the `sampled_ranges`.
        """
        names = each_column(transform, "none", columns, markers, "input.transform")
        cofactors = each_column(cofactor, DEFAULT_COFACTOR, columns, markers, "input.cofactor")
        for name in names:
            if name not in _FORMULAS:
                raise InputError(f"{name!r} is no transform. Use one of: {', '.join(_FORMULAS)}.")
        if not all(each == "auto" or 0 < each < np.inf for each in cofactors):
            raise InputError(f"The cofactor is {cofactor}. Give numbers above 0, or auto.")
        asinh = [at for at, name in enumerate(names) if name == "asinh"]
        estimates: dict[int, float] = {}
        logicles: tuple[Logicle | None, ...] = ()
        if "logicle" in names or any(cofactors[at] == "auto" for at in asinh):
            if sample is None:
                raise InputError("logicle and auto need rows to estimate from. Give a cofactor.")
            estimates = dict(zip(asinh, estimate_cofactors(sample[:, asinh]), strict=True))
            if "logicle" in names:
                logicles = tuple(
                    estimate_logicle(values) if name == "logicle" else None
                    for name, values in zip(names, sample.T, strict=True)
                )
        chosen = [
            estimates.get(at, DEFAULT_COFACTOR) if each == "auto" else float(each)
            for at, each in enumerate(cofactors)
        ]
        return cls(tuple(names), tuple(chosen), logicles)

    def of_columns(self, positions: Sequence[int]) -> "Transform":
        def pick(values: tuple) -> tuple:
            return tuple(values[at] for at in positions) if values else ()

        return Transform(*map(pick, (self.names, self.cofactors, self.logicles, self.wraps)))

    def apply(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """The values in the fit's units. A log of a value ≤ 0 is NaN."""
        return self._by_column("apply", values)

    def invert(self, values: NDArray[Any]) -> NDArray[np.float64]:
        return self._by_column("invert", values)

    def log_slopes(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """log |d apply / d values| of each untransformed value."""
        return self._by_column("log_slope", values)

    def _by_column(self, formula: str, values: NDArray[Any]) -> NDArray[np.float64]:
        result = np.array(values, dtype=np.float64, order="C")
        steps = zip(range(result.shape[-1]), self.names, self.cofactors, strict=True)
        with np.errstate(all="ignore"):
            for at, name, cofactor in steps:
                if name == "none" and formula != "log_slope" and not self.wraps:
                    continue
                # Contiguous, because NumPy's strided and SIMD loops may differ in the last bit.
                column = result[..., at].copy()
                parameter = self.logicles[at] if name == "logicle" else cofactor
                result[..., at] = getattr(_FORMULAS[name], formula)(column, parameter)
                if self.wraps and self.wraps[at] and formula != "log_slope":
                    result[..., at] = getattr(self.wraps[at], formula)(column)
        return result


def each_column(
    setting: Any, default: Any, columns: Sequence[str], markers: Sequence[str], key: str
) -> list[Any]:
    """A setting in any of its three forms, as one value a column."""
    if isinstance(setting, Mapping):
        pairs = zip(columns, markers or [""] * len(columns), strict=True)
        spellings = [(name, marker) if marker else (name,) for name, marker in pairs]
        positions = match_spellings(list(setting), spellings, f"the columns used, for {key}")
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
