"""Which Gaussians of one draw form a cluster: the two sets with the least gap join, over and over.

Joining pauses at the standard level. The rows are then asked about every border that is left, and
it goes on wherever they show no gap. When nothing more joins, the rest of the tree is built.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.cells import Cells
from dibc_mpi.robust.gaps import BORDER, Surveyor
from dibc_mpi.robust.tree import ALWAYS, NEVER, Tree


class Linker:
    """A set is named by its first Gaussian. Two known classes never join."""

    def __init__(
        self,
        moments: Floats,
        known_class: Array,
        cells: Cells,
        min_rows: int,
        has_halos: bool = False,
    ) -> None:
        """`has_halos` tells that the moments lack the background's rows, which may fill any gap."""
        self._deep = np.inf if has_halos else thresholds.CLEARLY_DEEP
        count = len(moments)
        self._surveyor, self._min_rows = Surveyor(moments, cells), min_rows
        self._owner = np.arange(count)  # each Gaussian's set
        self._rows, self._class = moments[:, 0].copy(), known_class.copy()
        self._top = np.full(count, ALWAYS)  # the height of each set's highest join
        self._touch = _neighbours(self._surveyor.separation)
        self._borders = np.zeros((count, count), BORDER)  # above the diagonal, as the next two are
        self._gap = np.full((count, count), NEVER)
        self._turn = np.full((count, count), NEVER)  # the sag, for the pairs that may join now
        self._trusting = False  # whether a border may close with no word from the rows
        self._joins: list[tuple[int, int, float]] = []
        self._doubtful = np.empty(0, np.int64)
        for k in np.unique(known_class[known_class >= 0]):
            first, *others = np.flatnonzero(known_class == k).tolist()
            for other in others:
                self._join(first, other, (first, other), ALWAYS)
        self._survey(*self._touching())

    def doubtful_lines(self) -> tuple[Array, Floats]:
        """Join all that has no gap. Returns the views that the rows should now be counted in."""
        self._rate(*self._touching())
        while self._turn.min() < NEVER:
            self._join_first(self._turn, lowest=ALWAYS)
        self._doubtful = self._surveyor.uncounted(self._borders[self._touching()], self._deep)
        return self._surveyor.lines(self._doubtful)

    def count(self, histograms: Floats) -> None:
        """Take the rows' word on those views."""
        self._surveyor.count(self._doubtful, histograms)

    def tree(self) -> Tree:
        self._trusting = True
        self.doubtful_lines()
        while len(self._joins) < len(self._owner) - 1:
            if self._gap.min() == NEVER and not self._touch_everywhere():
                break
            self._join_first(self._gap, lowest=thresholds.STANDARD_LEVEL + 1e-6)
        first, *rest = np.unique(self._owner).tolist()
        self._joins += [(first, other, NEVER) for other in rest]
        return Tree.of(self._joins)

    def _touching(self) -> tuple[Integers, ...]:
        return np.nonzero(np.triu(self._touch))

    def _touch_everywhere(self) -> bool:
        """For sets that have no near neighbours left. Returns whether any two may still join."""
        sets = np.unique(self._owner)
        self._touch[np.ix_(sets, sets)] = ~np.eye(len(sets), dtype=bool)
        self._survey(*self._touching())
        return bool(self._gap.min() < NEVER)

    def _survey(self, a: Integers, b: Integers) -> None:
        self._borders[a, b] = self._surveyor.borders(self._owner, np.column_stack([a, b]))
        self._rate(a, b)

    def _rate(self, a: Integers, b: Integers) -> None:
        borders, known = self._borders[a, b], self._class >= 0
        gap, sag, counted = self._surveyor.figures(borders)
        too_small = (self._rows < self._min_rows) & ~known
        if (small := too_small[a] | too_small[b]).any():  # it goes to its nearest, and first
            nearness = ALWAYS + np.log1p(self._surveyor.separation[tuple(borders["pair"][small].T)])
            gap[small] = sag[small] = nearness
        gap[known[a] & known[b]] = NEVER
        settled = counted | self._trusting | (sag <= thresholds.CLEARLY_FLAT)
        self._gap[a, b] = gap
        self._turn[a, b] = np.where(settled & (gap <= thresholds.STANDARD_LEVEL), sag, NEVER)

    def _join_first(self, order: Floats, lowest: float) -> None:
        a, b = divmod(int(order.argmin()), len(order))
        height = float(self._gap[a, b])
        if lowest > ALWAYS:  # a union of clusters blurs the view, so it cannot undercut its parts
            height = max(height, lowest, self._top[a] + 1e-6, self._top[b] + 1e-6)
        self._join(a, b, self._borders["pair"][a, b].tolist(), height)
        others = np.flatnonzero(self._touch[a])
        self._survey(np.minimum(a, others), np.maximum(a, others))

    def _join(self, a: int, b: int, pair: tuple[int, int], height: float) -> None:
        self._joins.append((*pair, height))
        self._owner[self._owner == b] = a
        self._rows[a] += self._rows[b]
        self._class[a] = max(self._class[a], self._class[b])
        self._top[a] = max(self._top[a], self._top[b], height)
        self._touch[a] = self._touch[:, a] = self._touch[a] | self._touch[b]
        self._touch[b] = self._touch[:, b] = self._touch[a, a] = False
        self._gap[b] = self._gap[:, b] = self._turn[b] = self._turn[:, b] = NEVER


def _neighbours(separation: Floats) -> Array:
    touch = np.zeros(separation.shape, bool)
    nearest = np.argsort(separation, kind="stable")[:, : thresholds.NEIGHBOURS + 1]
    np.put_along_axis(touch, nearest, True, axis=1)
    np.fill_diagonal(touch, False)
    return touch | touch.T
