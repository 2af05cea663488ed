"""The logicle scale of Parks, Roederer and Moore: linear about zero, and logarithmic beyond."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats

_DECADES = 4.5
_USUAL_WIDTH = 0.5
_STEP = 1e-6  # of a scale that runs from 0 to 1
_REACH = 1e30  # times the top of the scale. Far beyond, the library's root finder fails silently


class Logicle(NamedTuple):
    """The parameters of Gating-ML 2.0."""

    t: float  # the value that maps to 1
    w: float  # the decades that are nearly linear
    m: float  # all decades
    a: float  # further negative decades

    @classmethod
    def suiting(cls, top: float, noise: float | None) -> "Logicle":
        """Parks's rule, W = (M − log₁₀(T / |r|)) / 2, where r = −`noise` ends the negatives."""
        t = 2.0 ** np.ceil(np.log2(max(top, noise or 0) or 1))
        w = _USUAL_WIDTH if noise is None else (_DECADES - np.log10(t / noise)) / 2
        # At W = 0 the scale is an asinh, and the negatives are still within its linear part.
        return cls(float(t), round(float(np.clip(w, 0, _DECADES / 2)), 2), _DECADES, 0.0)

    def apply(self, x: Floats) -> Floats:
        """A value out of all reach becomes infinite, so that its row counts as unusable."""
        from flowutils.transforms import logicle

        within = np.abs(x) <= _REACH * self.t
        y = logicle(np.where(within, x, 0).ravel(), None, **self._asdict())
        return np.where(within, y.reshape(x.shape), np.copysign(np.inf, x))

    def invert(self, y: Floats) -> Floats:
        from flowutils.transforms import logicle_inverse

        finite = np.isfinite(y)
        x = logicle_inverse(np.where(finite, y, 0).ravel(), None, **self._asdict())
        return np.where(finite, x.reshape(y.shape), y)

    def log_slope(self, x: Floats) -> Floats:
        """The library has no derivative. A central difference of its inverse is good to 1e-9."""
        y = self.apply(x)
        return -np.log((self.invert(y + _STEP) - self.invert(y - _STEP)) / (2 * _STEP))
