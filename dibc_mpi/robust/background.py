"""Background: thin, wide Gaussians that lie over several denser ones.

They hold clutter, or the tails that several populations share. Such a Gaussian overlaps all that it
covers, so linking it would chain them together.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.gaussians import Gaussians


def find_background(gaussians: Gaussians) -> Array:
    """Whether each Gaussian is background. One that outweighs what it covers is a field."""
    inside = gaussians.reach < thresholds.COVER
    denser = gaussians.peak - gaussians.peak[:, None] > math.log(thresholds.DENSER)
    covers = inside & denser & (gaussians.size >= thresholds.SOLID_ROWS)
    apart = gaussians.separation > thresholds.APART
    covers_two = ((covers.astype(float) @ apart) * covers).any(axis=1)
    most = np.minimum(covers @ gaussians.size, thresholds.BACKGROUND_SHARE * gaussians.size.sum())
    return covers_two & (gaussians.size < most)
