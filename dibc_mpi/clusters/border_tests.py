"""The two tests of a border between sets of Gaussians: for a valley, and for an overdensity."""

from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.clusters.thinning import levels_in_shells, levels_in_windows
from dibc_mpi.clusters.valleys import (
    WINDOW_SHARE,
    Projector,
    closest_pairs,
    histograms,
    valley_depths,
    window_radius,
    windows,
)
from dibc_mpi.density.gaussians import Gaussians, Separations
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.density.shells import (
    Shells,
    cores,
    nested_sides,
    overdensity_depths,
    placed,
    shell_counts,
    shells_around,
)
from dibc_mpi.kernels.sets import Counted, Sets, chosen_sets, counted_in_pairs
from dibc_mpi.kernels.sorting import NO_THINNING, SortedRows
from dibc_mpi.parallel.sharing import runs_of


class Questions(NamedTuple):
    """What the rows are to be counted in."""

    counted: Counted
    lines: Floats
    shells: Shells

    def counts_of(
        self, rows: SortedRows, strides: Integers = NO_THINNING
    ) -> tuple[Integers, Integers]:
        """The histograms and the shell counts."""
        on_lines = histograms(rows, self.counted, self.lines, strides)
        return on_lines, shell_counts(rows, self.shells, strides)


class BorderTests:
    """Call `ask`, have the rows counted, and then call `depths`.

    Each draw has its Gaussians' `moments`, and a `strictness` that is added to every margin. The
    Gaussians are numbered on from one draw to the next. Test v is between the sets 2 v and 2 v + 1.
    """

    def __init__(
        self,
        moments: list[Floats],
        strictness: list[float],
        micro: MicroClusters,
        strides: Integers = NO_THINNING,
    ) -> None:
        counts = list(map(len, moments))
        self.runs, self.draw = runs_of(counts), np.repeat(np.arange(len(counts)), counts)
        self.moments = micro.resolved(np.vstack(moments))
        self._strictness, self._micro, self._strides = np.array(strictness), micro, strides
        self._gaussians = Gaussians.from_moments(self.moments, micro)
        self.of_draws = [self._gaussians[np.array(run)] for run in self.runs]
        self.apart = Separations.of(self.of_draws)
        self._projector = Projector(self.moments, self.draw, micro)

    def closest(self, sides: Sets) -> tuple[Integers, Floats]:
        """As in `closest_pairs`."""
        return closest_pairs(self.apart, self._gaussians.peak, sides)

    def cores(self, sets: Sets) -> Gaussians:
        return cores(self.moments, self._gaussians, sets, self._micro)

    def ask(self, sides: Sets, known: tuple[Integers, Gaussians] | None = None) -> Questions:
        """The `closest` pairs and the sets' `cores` may be `known` already."""
        closest, of_sides = known or (self.closest(sides)[0], self.cores(sides))
        size, self._draw_of_test = self._gaussians.size.copy(), self.draw[closest[:, 0]]
        radius = window_radius(self._micro.informative.sum())
        near = windows(self.apart, size, sides, closest, radius, WINDOW_SHARE)
        self._projections = self._projector.project(near)
        inner = nested_sides(of_sides, self._gaussians, sides)
        self._nested, self._placement = inner // 2, placed(of_sides[inner], self._micro)
        both = chosen_sets(sides, np.column_stack([inner, inner ^ 1]).ravel())
        levels = levels_in_shells(both, of_sides.mean[inner], self._gaussians, self._strides)
        shells = shells_around(of_sides[inner], counted_in_pairs(both, levels))
        levels = levels_in_windows(near, closest, size, self._strides)
        return Questions(counted_in_pairs(near, levels), self._projections.lines, shells)

    def depths(self, on_lines: Floats, in_shells: Floats, rows: Floats) -> Floats:
        """(2, tests): as counted, and beyond chance. `rows` are those of each test's two sets."""
        strictness, nested = self._strictness[self._draw_of_test], self._nested
        depths = valley_depths(self._projections, on_lines, rows, strictness)
        d = len(self._micro.span)
        across_shells = overdensity_depths(in_shells, d, self._placement, strictness[nested])
        depths[:, nested] = np.maximum(depths[:, nested], across_shells)
        return depths
