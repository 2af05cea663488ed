"""The gap between two sets of Gaussians: how far the rows thin out between them.

Take the Gaussians of each set that lie near their border, and project them on the line that best
separates the two. One population gives a profile with no sag, be it flat, skewed or heavy-tailed.
The gap is the sag in nats, less what chance allows. The fitted Gaussians give a first figure, and
a histogram of the rows has the last word, since a sum of Gaussians ripples where the rows do not.
"""

import math
import sys

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.views import VIEW, Reach, Rule, Terrain, choose_sides, count_views, fit_views
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.cells import Cells
from dibc_mpi.robust.clumps import contrasts
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.tree import ALWAYS

_WHOLE_SETS = sys.float_info.max  # a separation; the Gaussians of other sets are at infinity

# Where two sets meet.
BORDER = np.dtype(
    [
        ("pair", np.int64, 2),  # the closest two Gaussians, one from each
        ("views", np.int64, 2),  # the numbers of the near one and of the wide one
        ("contrast", float),  # the gap, if one set is a clump inside the other
    ]
)


class Surveyor:
    """Finds the border between any two sets of one draw's Gaussians.

    Views are remembered, so that what the rows said outlasts a merge elsewhere.
    """

    def __init__(self, moments: Floats, cells: Cells) -> None:
        d, gaussians = len(cells.span), Gaussians.from_moments(moments, cells)
        self.separation, self._contrast = gaussians.separation, contrasts(gaussians)
        self._rule = Rule(*(getattr(thresholds, name.upper()) for name in Rule._fields))
        blurred = gaussians.blurred(thresholds.HEIGHT_BLUR * cells.variance)
        near = thresholds.NEAR + thresholds.NEAR_A_COLUMN * (d - 2)
        # A view ends because a shape may curve away from its line, which in one column none can.
        may_curve = d > 1
        wide = thresholds.NEAR + thresholds.WIDE_A_COLUMN * (d - 2) if may_curve else _WHOLE_SETS
        self._bend = thresholds.BEND if may_curve else 0.0
        # A host is denser, and near: the deeper a Gaussian lies in a tail, the further from it.
        rise = blurred.peak - blurred.peak[:, None]
        hosts = (rise > math.log(thresholds.DENSER)) & (near * (1 + rise) > gaussians.reach.T)
        uphill = np.where(hosts, gaussians.peak - 0.5 * gaussians.reach.T**2, -np.inf).copy()
        size, rows = gaussians.size.copy(), float(thresholds.ROWS_IN_VIEW)
        self._reach = Reach(self.separation, gaussians.reach, uphill, size, near, wide, rows)
        blur = min(thresholds.BLUR_A_COLUMN * max(d - 1, 1), thresholds.MOST_BLUR)
        swelling = cells.swelling(moments) / thresholds.USUAL_SWELLING
        self._terrain = Terrain(
            moments,
            blurred.height,
            cells.variance.copy(),
            cells.strength,
            blur=blur * cells.variance,
            coarseness=np.maximum(swelling, cells.prior_share(moments)),
            least_coarseness=min(thresholds.SLANT_BLUR / blur, 1.0),
        )
        self._clumps = np.flatnonzero(self._contrast > 0)
        self._numbers: dict[bytes, int] = {}
        self._sides: Array = np.zeros((0, len(moments)), np.int8)
        self._lines: Array = np.zeros((0, 1 + d))
        self._views: Array = np.zeros(0, VIEW)

    def borders(self, owner: Integers, sets: Integers) -> Array:
        """For each pair of `sets`. `owner` is each Gaussian's set."""
        borders = np.empty(len(sets), BORDER)
        borders["pair"], sides = choose_sides(self._reach, owner, sets)
        borders["views"] = self._look(sides.reshape(-1, len(owner))).reshape(-1, 2)
        borders["contrast"] = self._contrasts(owner, sets) if len(self._clumps) else ALWAYS
        return borders

    def figures(self, borders: Array) -> tuple[Floats, Floats, Array]:
        """Each border's gap and sag, and whether they are from the rows.

        The near view follows a curve, and the wide one sees past a long, shallow valley.
        """
        near, wide = self._views[borders["views"].T]
        gap, sag = (
            np.maximum(np.maximum(near[name], wide[name] - self._bend), borders["contrast"])
            for name in ("gap", "sag")
        )
        return gap, sag, near["counted"] & wide["counted"]

    def uncounted(self, borders: Array, deep: float) -> Integers:
        """The views that the rows have not been asked about, at borders with a gap under `deep`."""
        views = np.unique(borders["views"][self.figures(borders)[0] < deep])
        return views[~self._views["counted"][views]]

    def lines(self, views: Integers) -> tuple[Array, Floats]:
        """For each view: whether each Gaussian is in it, and its line."""
        return self._sides[views] > 0, self._lines[views]

    def count(self, views: Integers, histograms: Floats) -> None:
        count_views(self._rule, self._views, views, histograms)

    def _contrasts(self, owner: Integers, sets: Integers) -> Floats:
        """Two pieces of one clump are judged by their profile, as any others are."""
        size, greatest = self._reach.size, np.full(len(owner), ALWAYS)
        in_clumps = np.bincount(owner[self._clumps], size[self._clumps], len(owner))
        is_clump = 2 * in_clumps > np.bincount(owner, size, len(owner))
        np.maximum.at(greatest, owner[self._clumps], self._contrast[self._clumps])
        contrast = np.where(is_clump, greatest, ALWAYS)[sets].max(axis=1)
        return np.where(is_clump[sets].sum(axis=1) == 1, contrast, ALWAYS)

    def _look(self, sides: Array) -> Integers:
        """The number of the view with each of these sides."""
        known = self._numbers
        before, keys = len(known), sides.view(f"V{sides.shape[1]}").ravel().tolist()
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.int64)
        if len(known) > len(self._views):
            self._sides, self._lines, self._views = (
                np.resize(each, (3 * len(known), *each.shape[1:]))
                for each in (self._sides, self._lines, self._views)
            )
        self._sides[numbers], new = sides, slice(before, len(known))
        fit_views(self._rule, self._terrain, self._sides[new], self._lines[new], self._views[new])
        return numbers
