"""Parting a component whose members lie in separate places.

A likelihood that is conditional on position cannot see empty sky. So in a table with no field, one
component could hold two clusters that merely move alike.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.stars.likelihood import CENTRE, LOG_RADIUS, MOTION, Components
from dibc_mpi.stars.prior import REACH
from dibc_mpi.stars.shares import Terms
from dibc_mpi.stars.sphere import local_axes, unit

# Between two parts' means, in the sum of their deviations. An even spread's halves have 1.7.
_APART = 2.4
_MEMBER = 0.3  # the least share of a star that counts


def parted(terms: Terms, shares: Floats, fewest: float) -> tuple[Array, Components]:
    """Which components stay whole, and the parts of the others."""
    whole, parts = np.ones(len(terms.components.frame), bool), []
    for c in range(len(whole)):
        own = terms.run_of(c)
        place = terms.stars.place[terms.pairs.star[own][shares[own] > _MEMBER]]
        if (beyond := _beyond_a_gap(place, max(int(fewest), 2))) is not None:
            whole[c], alone = False, terms.components.take(np.array([c]))
            parts += [_moved(alone, place[side]) for side in (beyond, ~beyond)]
    return whole, terms.components.take(np.empty(0, int)).joined(*parts)


def _beyond_a_gap(place: Floats, fewest: int) -> Array | None:
    """Along their longest axis, the cut whose sides are farthest apart, if that is far."""
    if (n := len(place)) < 2 * fewest:
        return None
    offset = place - place.mean(axis=0)
    along = offset @ np.linalg.eigh(offset.T @ offset)[1][:, -1]
    ordered, count = np.sort(along), np.arange(fewest, n - fewest + 1)

    def moments(values: Floats, count: Array) -> tuple[Floats, Floats]:
        mean = np.cumsum(values)[count - 1] / count
        return mean, np.sqrt(np.maximum(np.cumsum(values**2)[count - 1] / count - mean**2, 0))

    (low, low_spread), (high, high_spread) = (
        moments(ordered, count),
        moments(ordered[::-1], n - count),
    )
    # Few stars can lie apart by chance, so each side's spread is taken at its upper bound.
    spreads = low_spread * (1 + 1 / np.sqrt(count)) + high_spread * (1 + 1 / np.sqrt(n - count))
    apart = (high - low) / (spreads + 1e-12)
    return along >= ordered[count[apart.argmax()]] if apart.max() > _APART else None


def _moved(component: Components, place: Floats) -> Components:
    """To the middle of those stars, with the same motion in space."""
    anchor = unit(np.median(place, axis=0, keepdims=True))
    frame = np.concatenate([local_axes(anchor), anchor[:, None]], axis=1)
    kinematics, profile = component.kinematics.copy(), component.profile.copy()
    motion = kinematics[0, MOTION : MOTION + 3]
    motion[:] = frame[0] @ (motion @ component.frame[0])
    distance = np.linalg.norm(place - anchor, axis=1).mean() + 1e-5
    profile[:, LOG_RADIUS], profile[:, CENTRE:] = np.log(distance), 0.0
    return component._replace(
        frame=frame, kinematics=kinematics, profile=profile, reach=np.array([REACH * distance])
    )
