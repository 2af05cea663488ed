"""A search of all the rows for boxes that hold clearly more than the mixture expects.

This is a scan statistic (Kulldorff 1997) over the boxes of random grids. A row weighs
1 / (√e + z / 2)², where its box expects e rows and z is the margin, so a box that weighs over 1 is
crowded beyond chance. Boxes are hashed to a bounded table of weights, which is reduced.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.density.design import Design
from dibc_mpi.kernels.blocks import Rows, to_table
from dibc_mpi.kernels.jit import kernel
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import means, packed_size, uncorrelated_moments, variances
from dibc_mpi.model.quantiles import column_quantiles
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.team import Team

FIRST_SEEDS = 24  # the boxes that a first search makes into seed components
_GRIDS = 48  # more find more, and time grows in proportion
_MARGIN = 4.0  # standard errors: one box in 30,000 is crowded by chance
_FULLEST_BOX = 10  # rows that a typical row's box expects, unless what is sought is known
_DENSEST_SHARE = 0.001  # of the rows
_WIDEST_RANGE = 80.0  # of densities, in nats; the root of more would overflow a float32
_BUCKET_BITS = 18  # a grid's table is then a message of 2 MB at most
_FARTHEST_BOX = np.float32(2.0**30)
_MEASURED_ROWS = 4000  # of a subset, for its quartiles
_MEASURED_SUBSETS = 5  # for the shape of the first boxes
_UNIT = 2**20  # weights are reduced as whole numbers of 1 / _UNIT


class BoxSearch:
    """Collective."""

    def __init__(self, team: Team, subsets: list[Subset], design: Design) -> None:
        self._team, self._subsets, self._design = team, subsets, design
        self._starts = np.cumsum([0, *(len(each.rows.blocks) for each in subsets)]) * WIDTH
        self._keys = np.empty((2, self._starts[-1]), np.uint32)
        # Over a typical row's. The rows that only fill a block keep ∞, and so weigh nothing.
        self._root_density = np.full(self._starts[-1], np.inf, np.float32)

    def interquartile_ranges(self) -> Floats:
        """On every rank. Unlike standard deviations, these do not follow a heavy tail."""
        team, step = self._team, -(-self._team.subsets // _MEASURED_SUBSETS)
        some = (each.rows for each in self._subsets if each.index % step == 0)
        tables = (to_table(rows)[:: 1 + rows.n // _MEASURED_ROWS] for rows in some)
        mine = [np.ptp(column_quantiles(table, [0.25, 0.75]), axis=0) for table in tables]
        ranges = np.median(team.everyones(mine), axis=0)
        return np.where(ranges > 0, ranges, 1.0)

    def crowded(
        self,
        mixture: Mixture,
        rows: float,
        shape: Floats,
        is_known: bool,
        most: int,
        rng: np.random.Generator,
    ) -> Floats:
        """On every rank: the moments of the `most` crowded boxes, whose sides follow `shape`.

        Corners are random. The smallest boxes expect one row where the rows are densest, and the
        largest a few around a typical row. If the shape `is_known`, it is the deviations of what is
        sought, and boxes go from one row around a typical row up to twice those.
        """
        team, d, (typical, densest) = self._team, self._design.d, self._measure_densities(mixture)
        bits = _BUCKET_BITS + int(math.log2(most / FIRST_SEEDS) / 2)
        bits, found = min(math.ceil(math.log2(rows)) + 1, bits), []
        fitting = (
            rows / self._design.copies * math.exp(typical + np.log(2 * shape).sum())
            if is_known
            else 0
        )
        emptiest = 1 if is_known else math.exp(max(typical - densest, -_WIDEST_RANGE))
        sizes = np.geomspace(emptiest, max(_FULLEST_BOX, fitting), _GRIDS, endpoint=False)
        for done, expected in enumerate(sizes.tolist()):
            log_volume = math.log(expected * self._design.copies / rows) - typical
            side = shape * math.exp((log_volume - np.log(shape).sum()) / d)
            salt = rng.integers(2**32, size=(2, d), dtype=np.uint32) | np.uint32(1)
            corner = rng.random(d)
            for subset, start in zip(self._subsets, self._starts.tolist(), strict=False):
                box_keys(subset.rows, side, corner, salt, start, self._keys)
            boxes = self._search_grid(expected, bits, most)
            # Two boxes whose second keys collide make one that is too wide.
            found.append(boxes[(variances(boxes[:, 1:]) <= side**2 / 4).all(axis=1)])
            team.progress.update((done + 1) / _GRIDS)
            team.pause()
        boxes = np.vstack(found)
        return team.on_master(lambda: _distinct_boxes(boxes[:, 1:], boxes[:, 0], most))

    def _measure_densities(self, mixture: Mixture) -> Floats:
        """Returns the log density of a typical row, and of the densest."""
        team, classifier = self._team, Classifier.of_one_cluster(mixture)
        logs = [classifier.label(each.rows, each.errors).log_density for each in self._subsets]
        mine = [np.quantile(each, [0.5, 1 - _DENSEST_SHARE]) for each in logs]
        gathered = team.gather(np.reshape(mine, (-1, 2)))
        typical, _ = both = team.on_master(lambda: np.median(gathered, axis=0))
        for start, own in zip(self._starts, logs, strict=False):
            self._root_density[start : start + len(own)] = np.exp(
                np.minimum(own - typical, _WIDEST_RANGE) / 2
            )
        return both

    def _search_grid(self, expected: float, bits: int, most: int) -> Floats:
        """On the master, for each crowded box: its weight, and then its rows' moments.

        Many boxes share a bucket. A second key tells apart those of the few heavy buckets.
        """
        (bucket, box), density, shift = self._keys, self._root_density, 32 - bits
        heavy = self._heaviest(bucket, density, expected, bits, most)[0]
        if not len(heavy):
            return np.empty((0, 1 + packed_size(self._design.d)))
        chosen = np.zeros(2**bits, bool)
        chosen[heavy] = True
        some = rows_in_buckets(bucket, shift, chosen)
        some = some[np.isfinite(density[some])]
        boxes, weight = self._heaviest(box[some], density[some], expected, bits, most)
        some = some[np.isin(box[some] >> shift, boxes)]
        values, ends = np.empty((len(some), self._design.d)), np.searchsorted(some, self._starts)
        for s in np.flatnonzero(np.diff(ends)).tolist():
            block, lane = np.divmod(some[own := slice(*ends[s : s + 2])] - self._starts[s], WIDTH)
            values[own] = self._subsets[s].rows.blocks[block, :, lane]
        powers = np.column_stack([np.ones(len(some)), values, values**2])
        label = np.searchsorted(boxes, box[some] >> shift)
        sums = self._team.reduce_by_label(powers, label, len(boxes))
        return np.column_stack([weight, uncorrelated_moments(sums)])

    def _heaviest(
        self, keys: Array, root_density: Array, expected: float, bits: int, most: int
    ) -> tuple[Integers, Integers]:
        """On every rank: the heaviest of the buckets that weigh over 1, and their weights."""
        team, mine = self._team, np.zeros(2**bits, np.int64)
        margin, unit = _MARGIN / 2, _UNIT / self._design.copies
        add_box_weights(keys, 32 - bits, root_density, math.sqrt(expected), margin, unit, mine)
        buckets = _may_be_heavy(team, mine)
        total = team.reduce(mine if buckets is None else mine[buckets])

        def choose() -> tuple[Integers, Integers]:
            heavy = _largest(total, most)
            return heavy if buckets is None else buckets[heavy], total[heavy]

        return team.on_master(choose)


def _largest(total: Integers, most: int) -> Integers:
    """The places of the `most` largest weights that are over 1, in order of place."""
    # The least of `most` maxima rules out nearly all, and far faster than a partition.
    runs = total[: len(total) // most * most].reshape(most, -1)
    heavy = np.flatnonzero(total >= max(runs.max(axis=1, initial=0).min(), _UNIT + 1))
    if len(heavy) > most:
        heavy = heavy[total[heavy] >= np.partition(total[heavy], -most)[-most]]
    return heavy[:most]


def _may_be_heavy(team: Team, mine: Integers) -> Integers | None:
    """On every rank: the buckets whose sum may be over 1, or None if listing them would not pay.

    Such a bucket has over 1 / R on at least one of the R workers.
    """
    is_candidate = mine > _UNIT // team.workers
    if team.any(int(np.count_nonzero(is_candidate)) * team.workers > len(mine) // 4):
        return None
    for listed in team.collect(np.flatnonzero(is_candidate)):
        is_candidate[listed] = True
    return team.on_master(lambda: np.flatnonzero(is_candidate))


def _distinct_boxes(moments: Floats, weight: Floats, most: int) -> Floats:
    """An overdensity shows in several grids. Of the boxes that overlap, the heaviest stays."""
    moments = moments[np.argsort(-weight, kind="stable")]
    centre, half_side = means(moments).T, np.sqrt(3 * np.maximum(variances(moments), 0)).T
    low, high = np.ascontiguousarray([centre - half_side, centre + half_side])
    free, kept = np.ones(len(moments), bool), list[int]()
    while len(kept) < most and free.any():
        kept.append(box := int(free.argmax()))
        overlapping = box + np.flatnonzero(
            (low[0, box:] <= high[0, box]) & (low[0, box] <= high[0, box:])
        )
        for lows, highs in zip(low[1:], high[1:], strict=True):
            overlapping = overlapping[
                (lows[overlapping] <= highs[box]) & (lows[box] <= highs[overlapping])
            ]
        free[overlapping] = False
    return moments[kept]


@kernel
def box_keys(rows: Rows, side: Floats, shift: Floats, salt: Array, start: int, keys: Array) -> None:
    """keys[:, start:] ← two 32-bit hashes of each row's box, floor(y / side + shift).

    Each is a multiply-shift hash, with the odd multipliers of `salt` (2, d). Its high bits count.
    """
    for b in range(len(rows.blocks)):
        one, other = keys[0, start + b * WIDTH :], keys[1, start + b * WIDTH :]
        for lane in range(WIDTH):
            one[lane] = other[lane] = 0
        for j in range(len(side)):
            inverse, offset, column = (
                np.float32(1.0 / side[j]),
                np.float32(shift[j]),
                rows.blocks[b, j],
            )
            first, second = salt[0, j], salt[1, j]
            for lane in range(WIDTH):
                place = min(max(column[lane] * inverse + offset, -_FARTHEST_BOX), _FARTHEST_BOX)
                corner = np.uint32(np.int32(np.floor(place)))
                one[lane] += corner * first
                other[lane] += corner * second
        for lane in range(WIDTH):  # or two boxes that collide would do so wherever they were moved
            one[lane] = np.uint32(one[lane] ^ (one[lane] >> 15)) * np.uint32(0x85EBCA6B)
            other[lane] = np.uint32(other[lane] ^ (other[lane] >> 15)) * np.uint32(0xC2B2AE35)


@kernel
def rows_in_buckets(keys: Array, shift: int, chosen: Array) -> Integers:
    """Those for which chosen[key >> shift] is set."""
    rows, count = np.empty(len(keys), np.int64), 0
    for i in range(len(keys)):
        rows[np.uint64(count)] = i
        count += chosen[np.uint64(keys[i] >> shift)]
    return rows[:count]


@kernel
def add_box_weights(
    keys: Array,
    shift: int,
    root_density: Singles,
    root_expected: float,
    margin: float,
    unit: float,
    table: Integers,
) -> None:
    """table[key >> shift] += unit / (√expected + margin)², for what the row's box expects."""
    scale, allowance = np.float32(root_expected), np.float32(margin)
    for i in range(len(keys)):
        root = scale * root_density[i] + allowance
        table[np.uint64(keys[i] >> shift)] += np.int64(np.float32(unit) / (root * root))
