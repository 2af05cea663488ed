"""From the top: each cluster of a draw is split at the valleys of its own rows, again and again.

The rows are counted along every column, and along a few pursued directions. Those are chosen from
the moments of some rows, and tested on the others. A projection also cuts rings and chains, so a
valley stands only if the mixture has no way round it. Rows beyond it are carved from the
Gaussians on this side, and become a new one.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.clusters.carving import Carving
from dibc_mpi.clusters.thinning import AMPLE_ROWS, levels_for
from dibc_mpi.clusters.tree import ALWAYS
from dibc_mpi.density.gaps import BINS, VALLEY_HEIGHT, deepest_valleys
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.density.micro_clusters import MicroClusters
from dibc_mpi.density.shells import is_nested
from dibc_mpi.kernels.blocks import new_blocks, to_rows
from dibc_mpi.kernels.jit import helper, kernel
from dibc_mpi.kernels.sets import Sets, sets_of
from dibc_mpi.kernels.simd.lanes import WIDTH, load, store, zero_below
from dibc_mpi.kernels.sorting import NO_THINNING, SortedRows
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import covariances, means
from dibc_mpi.model.posterior import diagonals

_PURSUED = 4  # directions for each cluster
_TURNS = 2  # of a cut towards its own discriminant
_TRIED = 3  # of a cluster's valleys, the deepest first
_OVERDENSE = 20.0  # times the peak of the Gaussian around it; a thin part of a shape has less
_GAUSSIANS_REACH, _CLUSTERS_REACH = 2.5, 5.0  # of a histogram, in deviations: the nearer holds
_NARROWING = 0.22  # the share of a dip that may be the cluster's growing thinner
_STRADDLING = 1.5  # deviations from a valley, within which a Gaussian is cut there
_PILE_BINS = 2  # next to a column's limit: an instrument saturates before it stops


class Split(NamedTuple):
    one: Integers  # the Gaussians on one side
    other: Integers
    depth: float


class Lines(NamedTuple):
    """Of some clusters: first the columns, and then the pursued directions."""

    members: Sets
    level: Integers  # of the sample of each cluster's rows
    directions: Singles  # (clusters, pursued, d)
    main_column: Integers  # (clusters, pursued): the one that varies most along each
    low: Singles  # (clusters, d + pursued): the first edge
    width: Singles  # likewise, of a bin
    limits: Singles  # (clusters, 2, d): a row beyond one is not counted along that column


class Splitter:
    """Call `questions` and `answer` in turn until it has `finished`, and then read what it found.

    `choosing` has each Gaussian's moments over the rows that choose directions. `strictness` is
    added to every test's margin.
    """

    def __init__(
        self,
        gaussians: Gaussians,
        choosing: Floats,
        cluster: Integers,
        known_class: Array,
        micro: MicroClusters,
        min_rows: int,
        strictness: float = 0.0,
        strides: Integers = NO_THINNING,
    ) -> None:
        self._gaussians, self._choosing, self._known_class = gaussians, choosing, known_class
        self._micro, self._min_rows = micro, min_rows
        self._strictness, self._strides = strictness, strides
        self.splits: list[Split] = []
        self.carvings: list[Carving] = []
        order = np.argsort(cluster, kind="stable")
        self._waiting = np.split(order, np.unique(cluster[order], return_index=True)[1][1:])

    @property
    def finished(self) -> bool:
        return not self._waiting

    def questions(self) -> Lines:
        variance, d = self._micro.variance, len(self._micro.variance)
        pursued = np.array([pursue(self._choosing[each], variance) for each in self._waiting])
        self._normals = np.hstack([np.tile(np.eye(d), (len(pursued), 1, 1)), pursued])
        clusters = [self._gaussians[each] for each in self._waiting]
        low, high = np.swapaxes(list(map(_reach, clusters, pursued)), 0, 1)
        self._low, self._width = low, np.maximum(high - low, 1e-12) / BINS
        rows = np.array([each.size.sum() for each in clusters])
        ends = [[-np.inf], [np.inf]] if self._micro.limits is None else self._micro.limits
        limits = ends + self._width[:, None, :d] * [[_PILE_BINS], [-_PILE_BINS]]
        return Lines(
            sets_of(self._waiting),
            levels_for(rows / AMPLE_ROWS, self._strides),
            pursued.astype(np.float32),
            (np.abs(pursued) * (high - low)[:, None, :d]).argmax(axis=2),
            self._low.astype(np.float32),
            self._width.astype(np.float32),
            limits.astype(np.float32),
        )

    def answer(self, counts: Floats) -> None:
        """Split each cluster at the deepest valley that stands, if there is one."""
        histograms = counts.reshape(*self._low.shape, BINS)
        depth, dip, places = deepest_valleys(histograms, VALLEY_HEIGHT, self._strictness)
        below = np.take_along_axis(histograms.cumsum(axis=2), places[..., 1:2].astype(int) - 1, 2)
        smaller_side = np.minimum(below[..., 0], histograms.sum(axis=2) - below[..., 0])
        depth[smaller_side < self._min_rows] = 0
        places = self._low[..., None] + self._width[..., None] * places
        tested, self._waiting = self._waiting, []
        for c in np.flatnonzero(depth.max(axis=1) > 0).tolist():
            gaussians, normals = self._gaussians[tested[c]], self._normals[c]
            deepest = np.argsort(-depth[c], kind="stable")[:_TRIED]
            standing = (
                (normals[line], places[c, line, 1], depth[c, line])
                for line in deepest[depth[c, deepest] > 0]
                if narrowing(gaussians, normals[line], places[c, line]) < _NARROWING * dip[c, line]
            )
            self._part(tested[c], standing)

    def _part(self, members: Integers, valleys: Iterator[tuple[Floats, float, float]]) -> None:
        """At the first valley with Gaussians on both sides, or else by carving at the first."""
        size, is_known = self._gaussians.size[members], self._known_class[members] >= 0
        carvings = []
        for normal, place, depth in valleys:
            above = self._gaussians.mean[members] @ normal > place
            if 2 * size[above].sum() > size.sum():
                normal, place, above = -normal, -place, ~above
            host = members[size.argmax()]
            carvings.append(Carving(members[~above & ~is_known], normal, place, host, depth))
            # A known class stays whole.
            above[is_known] = 2 * size[is_known & above].sum() > size[is_known].sum()
            if min(size[above].sum(), size[~above].sum()) >= self._min_rows:
                self.splits.append(Split(members[~above], members[above], depth))
                self._waiting += [members[~above], members[above]]
                self._trim(members[~above & ~is_known], members[above], normal, place)
                self._trim(members[above & ~is_known], members[~above], -normal, -place)
                return
        self.carvings += carvings[:1]

    def _trim(self, below: Integers, above: Integers, normal: Floats, place: float) -> None:
        """A Gaussian that lies across the valley would take the border with it, to either side."""
        own = self._gaussians[below]
        reach = _STRADDLING * np.sqrt(_along(own, normal[None])[:, 0] @ normal)
        for g in below[(own.mean @ normal + reach > place) & (own.size > self._min_rows)]:
            host = above[self._gaussians.separation[g, above].argmin()]
            self.carvings.append(Carving(np.array([g]), normal, place, host, ALWAYS))


def pursue(moments: Floats, variance: Floats) -> Floats:
    """(_PURSUED, d): Fisher's discriminants for the cuts of these Gaussians that explain most.

    A cut starts along each column. `variance` counts as one more row, so that few rows still give
    a line. Where there are fewer cuts, the other directions are 0.
    """
    moments, d = moments[moments[:, 0] > 0], len(variance)
    directions = np.zeros((_PURSUED, d))
    if len(moments) < 2 or d == 1:
        return directions
    total = moments.sum(axis=0)
    share, offset = moments[:, 0] / total[0], means(moments) - means(total)
    covariance = covariances(total) + np.diag(variance) / total[0]
    white = np.linalg.solve(covariance, offset.T).T
    above = _best_cuts(offset, share)
    for _ in range(_TURNS):
        above = _best_cuts(offset @ (white.T @ (above * share[:, None])), share)
    weights = above * share[:, None]
    explained = ((white.T @ weights) * (offset.T @ weights)).sum(axis=0)
    explained /= weights.sum(axis=0) * (1 - weights.sum(axis=0))
    best = np.unique(-explained.round(9), return_index=True)[1][:_PURSUED]
    sides = np.array([above[:, best].T @ moments, ~above[:, best].T @ moments])
    within = (covariances(sides) + np.diag(variance) / sides[..., :1, None]).sum(axis=0)
    steps = -np.diff(means(sides), axis=0)[0]
    directions[: len(best)] = np.linalg.solve(within, steps[..., None])[..., 0]
    return directions / np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-300)


def _best_cuts(offsets: Floats, share: Floats) -> Array:
    """For each column of centred `offsets`, which lie above its best cut in two (Otsu 1979)."""
    order, columns = offsets.argsort(axis=0, kind="stable"), np.arange(offsets.shape[1])
    shares, above = share[order[:-1]], np.empty(offsets.shape, bool)
    below, moment = shares.cumsum(axis=0), (shares * offsets[order[:-1], columns]).cumsum(axis=0)
    last_below = (moment**2 / (below * (1 - below))).argmax(axis=0)
    above[order, columns] = np.arange(len(order))[:, None] > last_below
    return above


def _along(gaussians: Gaussians, normals: Floats) -> Floats:
    """(G, normals, d): each covariance times each normal."""
    covariance = gaussians.covariance
    return covariance * normals if covariance.shape[1] == 1 else normals @ covariance


def _reach(gaussians: Gaussians, pursued: Floats) -> Floats:
    """(2, lines): where the histograms along the columns and along those directions end."""
    mean = np.hstack([gaussians.mean, gaussians.mean @ pursued.T])
    along = (_along(gaussians, pursued) * pursued).sum(axis=2)
    variance = np.hstack([diagonals(gaussians.covariance), along])
    share = gaussians.size / gaussians.size.sum()
    centre = share @ mean
    whole = _CLUSTERS_REACH * np.sqrt(share @ (variance + (mean - centre) ** 2))
    own = _GAUSSIANS_REACH * np.sqrt(variance)
    return np.clip([(mean - own).min(0), (mean + own).max(0)], centre - whole, centre + whole)


def narrowing(gaussians: Gaussians, normal: Floats, places: Floats) -> float:
    """How much of a dip along `normal` is only that the cluster is thinner there, in nats.

    `places` are a peak, the valley and the other peak. On the plane through each, the Gaussians
    have some mass, and their centres there have some density. Between two populations both fall
    alike. Across a ring or a chain the mass falls, and the density does not. An overdensity says
    nothing of how thick the cluster is, so those are left out.
    """
    gaussians = gaussians[~_are_overdensities(gaussians)]
    reach = _along(gaussians, normal[None])[:, 0]
    variance, offset = reach @ normal, places[:, None] - gaussians.mean @ normal
    log_mass = np.log(gaussians.size / np.sqrt(variance)) - 0.5 * offset**2 / variance
    on_planes = np.logaddexp.reduce(log_mass, axis=1)
    centres = gaussians.mean + (offset / variance)[..., None] * reach
    rows = to_rows(centres.reshape(-1, len(normal)))
    log_density = Classifier.of_one_cluster(gaussians.mixture).label(rows).log_density
    local = (np.exp(log_mass - on_planes[:, None]) * log_density.reshape(3, -1)).sum(axis=1)
    return float(local[1] - local[::2].min() - (on_planes[1] - on_planes[::2].min()))


def _are_overdensities(gaussians: Gaussians) -> Array:
    each = np.arange(len(gaussians.size))
    around = gaussians.densest(sets_of([each]), np.zeros_like(each), gaussians.mean, each)
    is_dense = gaussians.peak - gaussians.peak[around] > np.log(_OVERDENSE)
    return is_nested(gaussians, gaussians, around) & is_dense


def count_on(lines: Lines, rows: SortedRows, marks: SortedRows) -> Integers:
    """(clusters, lines, BINS). `marks` has NaN for a row that chose directions, and else 0."""
    counts = np.zeros((*lines.low.shape, 1 + BINS), np.int64)
    _count(lines, rows, marks.blocks, new_blocks(1, lines.low.shape[1])[0], counts)
    return counts[..., 1:]


@kernel
def _count(lines: Lines, rows: SortedRows, marks: Singles, bins: Singles, counts: Integers) -> None:
    """Bin 0 takes the rows that are not counted."""
    for c in range(len(counts)):
        for at in range(lines.members.first[c], lines.members.first[c + 1]):
            g = lines.members.members[at]
            size = rows.sizes[lines.level[c], g]
            for start in range(0, size, WIDTH):
                b = rows.first[g] + start // WIDTH
                _count_block(
                    lines, c, rows.blocks, marks, b, min(WIDTH, size - start), bins, counts
                )


@helper
def _count_block(
    lines: Lines,
    c: int,
    blocks: Singles,
    marks: Singles,
    b: int,
    rows: int,
    bins: Singles,
    counts: Integers,
) -> None:
    block, own, d = blocks[b], counts[c], blocks.shape[1]
    for line in range(len(own)):
        main = line if line < d else lines.main_column[c, line - d]
        value = load(block, main)
        along = value if line < d else load(marks[b], 0)
        for j in range(0 if line < d else d):
            along += load(block, j) * lines.directions[c, line - d, j]
        place = (along - lines.low[c, line]) * (1 / lines.width[c, line]) + 1.0
        place = zero_below(zero_below(place, place, 1.0), BINS + 0.999, place)
        place = zero_below(place, value, lines.limits[c, 0, main])
        store(bins, line, zero_below(place, lines.limits[c, 1, main], value))
    for lane in range(rows):  # line by line, since adding to one bin twice in a row is slow
        for line in range(len(own)):
            own[line, np.uint32(np.int32(bins[line, lane]))] += 1
