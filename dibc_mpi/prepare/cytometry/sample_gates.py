"""Each sample's gates: from its own events, and where those are few, from samples like it.

A sample borrows only from those whose channels it matches, so another batch's staining or
voltages never set its limits.
"""

from collections.abc import Sequence

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.prepare.cytometry.gates import Channels, find_limits
from dibc_mpi.tables.gates import gated_values

_ENOUGH_EVENTS = 3000  # to place a valley beside a mode of a few percent
_ALIKE = 0.2  # in Kolmogorov's distance; a shift by half a deviation gives that
_BY_CHANCE = 1.36  # over √n: the distance that 5% of samples of n events exceed
_GRID = 128  # places at which distributions are compared
_MOST_LENDERS = 1000  # so that the time grows with the samples, not with their square


def limits_by_sample(
    channels: Channels, events: Sequence[dict[str, Floats]], mass: bool
) -> dict[str, Floats]:
    """For each gate, (samples, 2) lower and upper limits, with NaN where there is none."""
    gates, sizes = channels.gates, np.array([len(next(iter(e.values()))) for e in events])
    alike = _alike_samples(channels, events, sizes)
    own = np.full((len(events), len(gates), 2), np.nan)
    for at in np.flatnonzero(sizes).tolist():
        lacking = np.cumsum(sizes[alike[at]]) - sizes[alike[at]] < _ENOUGH_EVENTS - sizes[at]
        pool = [events[each] for each in (at, *alike[at][lacking])]
        most = max(sizes[at], _ENOUGH_EVENTS)
        pooled = {name: np.concatenate([e[name] for e in pool])[:most] for name in events[at]}
        found = find_limits(channels, pooled, mass)
        own[at] = np.array([found.get(gate, (None, None)) for gate in gates], float)
    # A valley that only just fails to show in one tube must not leave its dead cells in.
    limits = own.copy()
    for at, gate, side in np.argwhere(np.isnan(own)):
        theirs = own[alike[at], gate, side]
        if 2 * np.isfinite(theirs).sum() >= len(theirs) > 0:
            limits[at, gate, side] = np.nanmedian(theirs)
    return dict(zip(gates, limits.transpose(1, 0, 2), strict=True))


def _alike_samples(
    channels: Channels, events: Sequence[dict[str, Floats]], sizes: Integers
) -> list[Integers]:
    """For each sample, the others that it could be taken for in every gate, nearest first."""
    filled = np.flatnonzero(sizes)
    lenders = filled[:: 1 + len(filled) // _MOST_LENDERS]
    curves = np.hstack(
        [
            _distributions([gated_values(np.column_stack([e[c.name] for c in on])) for e in events])
            for on in channels.gates.values()
        ]
    )
    alike, theirs = [], curves[lenders]
    for at, size in enumerate(sizes):
        distance = np.abs(theirs - curves[at]).max(axis=1)
        is_alike = (distance < _ALIKE + _BY_CHANCE / np.sqrt(max(size, 1))) & (lenders != at)
        alike.append(lenders[is_alike][np.argsort(distance[is_alike], kind="stable")])
    return alike


def _distributions(samples: Sequence[Floats]) -> Floats:
    """Each one's distribution function, at the quantiles of them all."""
    grid = np.nanquantile(np.concatenate(samples), np.linspace(0, 1, _GRID), method="lower")
    below = [np.searchsorted(np.sort(each), grid, "right") / max(len(each), 1) for each in samples]
    return np.array(below, np.float32)
