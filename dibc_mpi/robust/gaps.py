"""The gap between two sets of Gaussians: how far the rows thin out between them.

Take the Gaussians of each set that lie near their border, and project them on the line that best
separates the two. One population gives a profile with no sag, be it flat, skewed or heavy-tailed.
The gap is the sag in nats, less what chance allows. The fitted Gaussians give a first figure, and
a histogram of the rows has the last word, since a sum of Gaussians ripples where the rows do not.
"""

import math
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.profiles import (
    counted_profile,
    depth,
    effective_dimension,
    fisher_line,
    fitted_profile,
)
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.cells import Cells
from dibc_mpi.robust.clumps import contrasts
from dibc_mpi.robust.gaussians import Gaussians
from dibc_mpi.robust.tree import ALWAYS


@dataclass
class View:
    """One look across a border."""

    side: Array  # (G,) int8: 1 or 2 for the Gaussians in view, else 0
    line: Floats  # the intercept and slopes that put the two sides' means at 0 and 1
    blur: float  # a variance on the line
    denser: float  # the first side's highest density over the second's; 0 if that has no say
    margin: float  # the standard errors that chance is allowed
    least_sag: float = 0.0  # that the shape alone can make
    sag: float = 0.0
    gap: float = 0.0  # the sag, less what chance allows
    counted: bool = False  # whether these are from the rows

    def fit(self, profile: Floats) -> None:
        blur = max(self.blur, thresholds.WINDOWS[1] ** 2)
        self.sag = self._depth(profile, blur, thresholds.LEAST_MARGIN)
        self.gap = self._gap(profile, blur)

    def count(self, histogram: Floats) -> None:
        """A narrow gap shows best under a narrow window, and a faint one under a wide one."""
        blurs = [max(self.blur, width**2) for width in thresholds.WINDOWS]
        profiles = [counted_profile(histogram, blur) for blur in blurs]
        self.sag = self._depth(profiles[1], blurs[1], thresholds.LEAST_MARGIN)
        self.gap = max(map(self._gap, profiles, blurs))
        self.counted = True

    def _gap(self, profile: Floats, blur: float) -> float:
        beyond_shape = self._depth(profile, blur, thresholds.LEAST_MARGIN) - self.least_sag
        return min(self._depth(profile, blur, self.margin), beyond_shape)

    def _depth(self, profile: Floats, blur: float, margin: float) -> float:
        window = 2 * math.sqrt(math.pi * blur)  # the box that is as noisy as a bell of this width
        return depth(profile, window, self.denser, thresholds.TAIL, margin)


@dataclass(frozen=True)
class Border:
    """Where two sets meet."""

    pair: tuple[int, int]  # the closest two Gaussians, one from each
    near: View
    wide: View
    contrast: float  # the gap, if one set is a clump inside the other

    @property
    def gap(self) -> float:
        """The near view follows a curve, and the wide one sees past a long, shallow valley."""
        return max(self.near.gap, self.wide.gap - thresholds.BEND, self.contrast)

    @property
    def sag(self) -> float:
        return max(self.near.sag, self.wide.sag - thresholds.BEND, self.contrast)

    @property
    def counted(self) -> bool:
        return self.near.counted and self.wide.counted


class Surveyor:
    """Finds the border between any two sets of one draw's Gaussians."""

    def __init__(self, moments: Floats, cells: Cells) -> None:
        d, gaussians = len(cells.span), Gaussians.from_moments(moments, cells)
        self.moments, self.cells, self.size = moments, cells, gaussians.size
        self.separation = gaussians.separation
        self.height = gaussians.blurred(thresholds.HEIGHT_BLUR * cells.variance).height
        share = min(thresholds.BLUR_A_COLUMN * max(d - 1, 1), thresholds.MOST_BLUR)
        self.blur = share * cells.variance
        self.near = thresholds.NEAR + thresholds.NEAR_A_COLUMN * (d - 2)
        self.wide = thresholds.NEAR + thresholds.WIDE_A_COLUMN * (d - 2)
        self.contrast = contrasts(gaussians)
        self._any_clump = bool((self.contrast > 0).any())
        self._views: dict[bytes, View] = {}

    def border(self, one: Integers, other: Integers) -> Border:
        across = self.separation[one][:, other]
        i, j = divmod(int(across.argmin()), len(other))
        g, h = int(one[i]), int(other[j])
        near, wide = np.zeros((2, len(self.size)), np.int8)
        for number, members, own, opposite in (1, one, g, h), (2, other, h, g):
            from_own = self.separation[own, members]
            from_both = np.maximum(from_own, self.separation[opposite, members])
            near[self._within_reach(members, from_both, self.near)], near[own] = number, number
            wide[self._within_reach(members, from_own, self.wide)] = number
        contrast = self._contrast(one, other) if self._any_clump else ALWAYS
        return Border((g, h), self._view(near), self._view(wide), contrast)

    def _contrast(self, one: Integers, other: Integers) -> float:
        """Two pieces of one clump are judged by their profile, as any others are."""
        clumps = [
            members
            for members in (one, other)
            if 2 * self.size[members] @ (self.contrast[members] > 0) > self.size[members].sum()
        ]
        return float(self.contrast[clumps[0]].max()) if len(clumps) == 1 else ALWAYS

    def _within_reach(self, members: Integers, separation: Floats, reach: float) -> Integers:
        """And as many more as it takes to have rows enough to judge by."""
        chosen = members[separation <= reach]
        if self.size[chosen].sum() >= thresholds.ROWS_IN_VIEW:
            return chosen
        members = members[np.argsort(separation, kind="stable")]
        enough = np.searchsorted(self.size[members].cumsum(), thresholds.ROWS_IN_VIEW)
        return members[: enough + 1]

    def _view(self, side: Array) -> View:
        """Views are remembered, so that what the rows said outlasts a merge elsewhere."""
        if view := self._views.get(key := side.tobytes()):
            return view
        line = fisher_line(self.moments, side, self.cells.variance, self.cells.strength, self.blur)
        blur = float(line[1:] ** 2 @ self.blur) + 1e-12
        dimension = effective_dimension(self.moments, side, self.cells.variance)
        if dimension >= thresholds.BODY:
            view = View(side, line, blur, 0.0, thresholds.BODY_MARGIN)
        else:  # a thin shape, whose profile also steps where an arm meets a trunk
            rise = self.height[side == 1].max() - self.height[side == 2].max()
            margin = min(thresholds.MARGIN_DIMENSIONS / dimension, thresholds.MARGIN)
            view = View(
                side, line, blur, math.exp(min(max(rise, -50), 50)), margin, thresholds.THIN_SAG
            )
        view.fit(fitted_profile(self.moments, side, line, blur))
        self._views[key] = view
        return view
