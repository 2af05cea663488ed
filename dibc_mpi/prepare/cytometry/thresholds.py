"""Above which value a cell is positive for a state marker.

It comes from the cells of all samples together, with no regard to their groups.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.prepare.cytometry.kinds import on_a_display_scale, seem_transformed
from dibc_mpi.prepare.cytometry.modes import modes_of, robust_deviation
from dibc_mpi.prepare.transforms.scales import estimate_cofactors, finite
from dibc_mpi.prepare.transforms.transform import Transform

BINS = 48
_DEVIATIONS = 3.0  # above the negative cells' mode; about one in a thousand of them lies beyond


@dataclass(frozen=True)
class Thresholds:
    """Each array has an entry for each state marker."""

    values: Floats  # in the file's units; NaN for a marker with no values
    from_panel: Array
    edges: Floats  # (markers, BINS + 1), transformed: those of the markers' histograms

    @classmethod
    def choose(cls, sample: Floats, transform: Transform, given: Sequence[float]) -> "Thresholds":
        """`sample` is not transformed. `given` has the panel's, or NaN."""
        from_panel = np.isfinite(given)
        # Ion counts that were spread around zero look less noisy than their usual cofactor says.
        of_run = np.where(np.array(transform.names) == "asinh", transform.cofactors, 0)
        cofactors = np.maximum(estimate_cofactors(sample), of_run).tolist()
        is_raw = not (seem_transformed(sample) or on_a_display_scale(sample))
        found = [
            threshold_of(values, cofactor if name != "none" or is_raw else None)
            for values, cofactor, name in zip(sample.T, cofactors, transform.names, strict=True)
        ]
        values = np.where(from_panel, given, found)
        columns = zip(transform.apply(sample).T, transform.apply(values[None])[0], strict=True)
        return cls(values, from_panel, np.array([_edges(*column) for column in columns]))


def threshold_of(values: Floats, cofactor: float | None) -> float:
    """The valley between the modes that lie farthest apart, or else the end of the only mode.

    Raw intensities come with their `cofactor`. It is the width of their noise, so they are judged
    on that asinh scale, and nothing below it is positive.
    """
    if not len(values := finite(values)):
        return np.nan
    is_whole = bool((values == np.round(values)).all())
    if is_whole:  # or else each count would be a mode
        values = values + np.random.default_rng(0).uniform(-0.5, 0.5, len(values))
    scaled, noise = (
        (np.arcsinh(values / cofactor), np.arcsinh(1)) if cofactor else (values, -np.inf)
    )
    peaks, valleys = modes_of(scaled)
    if (valleys > noise).any():
        limit = valleys[np.where(valleys > noise, np.diff(peaks), 0).argmax()]
    else:
        # Positive cells widen only the upper side, so the lower one is mirrored.
        mode = peaks[np.bincount(np.searchsorted(valleys, scaled)).argmax()]
        mode = min(mode, np.median(scaled))  # a pile of zeros is not among the peaks
        below = mode - scaled[scaled <= mode]
        limit = max(mode + _DEVIATIONS * robust_deviation(np.concatenate([below, -below])), noise)
    limit = cofactor * np.sinh(limit) if cofactor else limit
    # To a hundredth of the spread, which is short to read and the same on every processor.
    spread = cofactor or robust_deviation(values) or 1.0
    return round(float(limit), 2 - int(np.floor(np.log10(spread))))


def _edges(values: Floats, threshold: float) -> Floats:
    known = finite(np.append(values, threshold))
    low, high = np.quantile(known, [0.0005, 0.9995]) if len(known) else (0.0, 1.0)
    low, high = np.fmin(low, threshold), np.fmax(high, threshold)
    margin = 0.04 * (high - low) or 1.0
    return np.linspace(low - margin, high + margin, BINS + 1)
