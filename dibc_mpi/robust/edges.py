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
    d, within = len(extent.T), np.empty((len(inner.size), len(edges)))
    is_diagonal, volumes = inner.root.shape[1] == 1, edges**d
    factors = np.eye(d) / inner.root if is_diagonal else np.linalg.inv(inner.root)
    below, above = np.maximum([inner.mean - extent[0], extent[1] - inner.mean], 1e-12)[..., None]
    # A row of `walls` times a ray is the share of the way to that wall in one step.
    for own, walls in zip(within, np.hstack([factors / above, -factors / below]), strict=True):
        reach = 1 / np.maximum((walls @ _rays(d)).max(axis=0), 1 / edges[-1])
        own[:] = np.minimum(reach**d, volumes[:, None]).sum(axis=1) / _RAYS
    return np.maximum(np.diff(within, prepend=0) / np.diff(volumes, prepend=0), 1 / _RAYS)


@cache
def _rays(d: int) -> Floats:
    rays = np.random.default_rng(0).normal(size=(d, _RAYS // 2))
    return np.hstack([rays, -rays]) / np.tile(np.linalg.norm(rays, axis=0), 2)
