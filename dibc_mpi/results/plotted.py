"""What a result keeps only for its report's plots: units, and the columns that were not fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, fields

import h5py
import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.prepare.transforms.transform import Transform
from dibc_mpi.results.safe_names import encodable
from dibc_mpi.tables.names import texts

INPUT_ROW, OF_SAMPLE = "sample/row", "sample/of_sample"
_VALUES, _UNITS, _UNFITTED = "sample/unfitted", "plotted/units", "plotted/unfitted"


@dataclass(frozen=True)
class Heading:
    name: str
    marker: str = ""
    unit: str = ""
    scale: str = ""  # its transform, in words


@dataclass(frozen=True)
class Unfitted:
    headings: list[Heading]
    values: Floats  # (sampled rows, columns), each on its scale

    def to_arrays(self) -> dict[str, Array]:
        if not self.headings:
            return {}
        parts = zip(fields(Heading), zip(*map(astuple, self.headings), strict=True), strict=True)
        return {_VALUES: self.values} | {f"{_UNFITTED}/{f.name}": _stored(v) for f, v in parts}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> "Unfitted":
        if _VALUES not in arrays:
            return cls([], np.empty((len(arrays.get("sample/labels", ())), 0)))
        parts = [texts(arrays[f"{_UNFITTED}/{each.name}"]) for each in fields(Heading)]
        return cls(list(map(Heading, *parts)), arrays[_VALUES])


def units_to_arrays(units: Sequence[str]) -> dict[str, Array]:
    return {_UNITS: _stored(units)} if any(units) else {}


def units_in(arrays: Mapping[str, Array], count: int) -> list[str]:
    """Of the `count` fitted columns."""
    return texts(arrays[_UNITS]) if _UNITS in arrays else [""] * count


def scales_of(transform: Transform) -> list[str]:
    return [
        f"asinh(x / {cofactor:g})" if name == "asinh" else "" if name == "none" else name
        for name, cofactor in zip(transform.names, transform.cofactors, strict=True)
    ]


def _stored(words: Sequence[str]) -> Array:
    return np.array([encodable(each).replace("\0", "") for each in words], h5py.string_dtype())
