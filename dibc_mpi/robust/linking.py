"""Which Gaussians of one draw form a cluster: the two sets with the least gap join, over and over.

Joining pauses at the standard level. The rows are then asked about every border that is left, and
it goes on wherever they show no gap. When nothing more joins, the rest of the tree is built.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.cells import Cells
from dibc_mpi.robust.gaps import Border, Surveyor, View
from dibc_mpi.robust.tree import ALWAYS, NEVER, Tree


class Linker:
    """A set is named by its first Gaussian. Two known classes never join."""

    def __init__(self, moments: Floats, known_class: Array, cells: Cells, min_rows: int) -> None:
        count = len(moments)
        self._surveyor, self._min_rows = Surveyor(moments, cells), min_rows
        self._members = {g: np.array([g]) for g in range(count)}
        self._rows, self._class = moments[:, 0].copy(), known_class.copy()
        self._top = np.full(count, ALWAYS)  # the height of each set's highest join
        self._touch = _neighbours(self._surveyor.separation)
        self._gap = np.full((count, count), NEVER)
        self._turn = np.full((count, count), NEVER)  # the sag, for the pairs that may join now
        self._trusting = False  # whether a border may close with no word from the rows
        self._borders: dict[tuple[int, int], Border] = {}
        self._joins: list[tuple[int, int, float]] = []
        for k in np.unique(known_class[known_class >= 0]):
            first, *others = np.flatnonzero(known_class == k).tolist()
            for other in others:
                self._join(first, other, (first, other), ALWAYS)
        self._survey_all()

    def doubtful_views(self) -> list[View]:
        """Join all that has no gap. Returns the views that the rows should now be counted in."""
        self._survey_all()
        while self._turn.min() < NEVER:
            self._join_first(self._turn, lowest=ALWAYS)
        views = {
            id(view): view
            for border in self._borders.values()
            for view in (border.near, border.wide)
            if not view.counted
        }
        return list(views.values())

    def tree(self) -> Tree:
        self._trusting = True
        self.doubtful_views()
        while len(self._members) > 1:
            if self._gap.min() == NEVER and not self._touch_everywhere():
                break
            self._join_first(self._gap, lowest=thresholds.STANDARD_LEVEL + 1e-6)
        first, *rest = self._members
        self._joins += [(first, other, NEVER) for other in rest]
        return Tree.of(self._joins)

    def _touch_everywhere(self) -> bool:
        """For sets that have no near neighbours left. Returns whether any two may still join."""
        sets = list(self._members)
        self._touch[np.ix_(sets, sets)] = ~np.eye(len(sets), dtype=bool)
        self._survey_all()
        return bool(self._gap.min() < NEVER)

    def _survey_all(self) -> None:
        for a, b in np.argwhere(np.triu(self._touch)).tolist():
            self._survey(a, b, afresh=(a, b) not in self._borders)

    def _survey(self, a: int, b: int, afresh: bool) -> None:
        if afresh:
            self._borders[a, b] = self._surveyor.border(self._members[a], self._members[b])
        border = self._borders[a, b]
        gap, sag = border.gap, border.sag
        if min(self._class[a], self._class[b]) >= 0:
            gap = NEVER
        elif self._too_small(a) or self._too_small(b):  # such a set goes to its nearest, and first
            gap = sag = ALWAYS + np.log1p(self._surveyor.separation[border.pair])
        settled = border.counted or self._trusting or sag <= thresholds.CLEARLY_FLAT
        self._gap[a, b] = gap
        self._turn[a, b] = sag if settled and gap <= thresholds.STANDARD_LEVEL else NEVER

    def _too_small(self, a: int) -> bool:
        return bool(self._rows[a] < self._min_rows and self._class[a] < 0)

    def _join_first(self, order: Floats, lowest: float) -> None:
        a, b = divmod(int(order.argmin()), len(order))
        height = float(self._gap[a, b])
        if lowest > ALWAYS:  # a union of clusters blurs the view, so it cannot undercut its parts
            height = max(height, lowest, self._top[a] + 1e-6, self._top[b] + 1e-6)
        self._join(a, b, self._borders[a, b].pair, height)
        for c in np.flatnonzero(self._touch[a]).tolist():
            self._survey(min(a, c), max(a, c), afresh=True)

    def _join(self, a: int, b: int, pair: tuple[int, int], height: float) -> None:
        self._joins.append((*pair, height))
        self._members[a] = np.concatenate([self._members[a], self._members.pop(b)])
        self._rows[a] += self._rows[b]
        self._class[a] = max(self._class[a], self._class[b])
        self._top[a] = max(self._top[a], self._top[b], height)
        for c in np.flatnonzero(self._touch[b]).tolist():
            self._borders.pop((min(b, c), max(b, c)), None)
        self._touch[a] = self._touch[:, a] = self._touch[a] | self._touch[b]
        self._touch[b] = self._touch[:, b] = self._touch[a, a] = False
        self._gap[b] = self._gap[:, b] = self._turn[b] = self._turn[:, b] = NEVER


def _neighbours(separation: Floats) -> Array:
    touch = np.zeros(separation.shape, bool)
    nearest = np.argsort(separation, kind="stable")[:, : thresholds.NEIGHBOURS + 1]
    np.put_along_axis(touch, nearest, True, axis=1)
    np.fill_diagonal(touch, False)
    return touch | touch.T
