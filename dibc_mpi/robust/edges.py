"""Ripley's edge correction, for shells that reach beyond the range of the data.

Around a Gaussian at the edge of a flat field the density seems to fall and then level off, as it
does around an overdensity. All that falls is the share of each shell that lies inside the field.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats
from dibc_mpi.robust.gaussians import Gaussians

_RAYS = 1024  # a half is then measured to within 3%


class Placement(NamedTuple):
    """Where the shells of some tests lie."""

    inner: Gaussians  # the centre and the metric of each
    extent: Floats  # (2, d): each column's least and greatest value


def shares_inside(inner: Gaussians, extent: Floats, edges: Floats) -> Floats:
    """(tests, shells): of each shell's volume, by how far rays from its centre stay inside."""
    d, shares = len(extent.T), np.empty((len(inner.size), len(edges)))
    hole = np.append(0, edges[:-1] / edges[1:]) ** d
    for share, mean, root in zip(shares, inner.mean, inner.root, strict=True):
        steps = _rays(d) / root if len(root) == 1 else _rays(d) @ np.linalg.inv(root).T
        below, above = np.maximum([mean - extent[0], extent[1] - mean], 1e-12)
        reach = 1 / np.maximum(steps / above, -steps / below).max(axis=1, keepdims=True)
        covered = np.minimum(reach / edges, 1) ** d
        share[:] = (np.maximum(covered - hole, 0) / (1 - hole)).mean(axis=0)
    return np.maximum(shares, 1 / _RAYS)


@cache
def _rays(d: int) -> Floats:
    rays = np.random.default_rng(0).normal(size=(_RAYS // 2, d))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    return np.vstack([rays, -rays])
