"""A search of all the rows for boxes that hold clearly more than the mixture expects.

This is a scan statistic (Kulldorff 1997) over the boxes of random grids. A row weighs
1 / (√e + z / 2)², where its box expects e rows and z is the margin, so a box that weighs over 1 is
crowded beyond chance. Boxes are hashed to a bounded table of weights, which is reduced.
"""

import math

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.blocks import Rows, join_rows, to_table
from dibc_mpi.kernels.mixture import Mixture
from dibc_mpi.kernels.overdensities import add_box_weights, box_keys
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model.classifier import Classifier
from dibc_mpi.model.moments import packed_size, uncorrelated_moments, variances
from dibc_mpi.model.quantiles import column_quantiles
from dibc_mpi.parallel.team import Team
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.seeds import distinct_boxes
from dibc_mpi.stages.context import Context, Design, Subset

_UNIT = 2**20  # weights are reduced as whole numbers of 1 / _UNIT
_NOWHERE = 1e30  # the value of the rows that only fill a block


class BoxSearch:
    """Collective."""

    def __init__(self, context: Context, subsets: list[Subset], design: Design) -> None:
        self._context, self._subsets, self._design = context, subsets, design
        self.rows: Rows = join_rows([each.rows for each in subsets], design.d)
        self._starts = np.cumsum([0, *(len(each.rows.blocks) for each in subsets)]) * WIDTH
        for stop, subset in zip(self._starts[1:], subsets, strict=True):
            self.rows.blocks[stop // WIDTH - 1, :, subset.rows.n % WIDTH or WIDTH :] = _NOWHERE
        self._keys = np.empty((2, self.rows.n), np.uint32)
        self._root_density = np.full(self.rows.n, np.inf, np.float32)  # over a typical row's

    def interquartile_ranges(self) -> Floats:
        """On every rank. Unlike standard deviations, these do not follow a heavy tail."""
        team, tables = self._context.team, (to_table(each.rows) for each in self._subsets)
        mine = [np.ptp(column_quantiles(table, [0.25, 0.75]), axis=0) for table in tables]
        gathered = team.gather(np.array(mine, float).reshape(-1, self._design.d))
        ranges = team.on_master(lambda: np.median(gathered, axis=0))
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

        Corners are random. A typical row's box expects from one row to a small Gaussian's. If the
        shape `is_known`, it is the deviations of what is sought, and boxes go up to twice those.
        """
        team, d, typical = self._context.team, self._design.d, self._measure_densities(mixture)
        bits = thresholds.BUCKET_BITS + int(math.log2(most / thresholds.MOST_SEEDS) / 2)
        bits, found = min(math.ceil(math.log2(rows)) + 1, bits), []
        fitting = (
            rows / self._design.copies * math.exp(typical + np.log(2 * shape).sum())
            if is_known
            else 0
        )
        for done in range(thresholds.GRIDS):
            expected = max(thresholds.ROWS_A_GAUSSIAN, fitting) ** (done / thresholds.GRIDS)
            log_volume = math.log(expected * self._design.copies / rows) - typical
            side = shape * math.exp((log_volume - np.log(shape).sum()) / d)
            salt = rng.integers(2**32, size=(2, d), dtype=np.uint32) | np.uint32(1)
            box_keys(self.rows, side, rng.random(d), salt, self._keys)
            boxes = self._search_grid(expected, bits, most)
            # Two boxes whose second keys collide make one that is too wide.
            found.append(boxes[(variances(boxes[:, 1:]) <= side**2 / 4).all(axis=1)])
            self._context.progress.update((done + 1) / thresholds.GRIDS)
        boxes = np.vstack(found)
        return team.on_master(lambda: distinct_boxes(boxes[:, 1:], boxes[:, 0], most))

    def _measure_densities(self, mixture: Mixture) -> float:
        """Returns the log density of a typical row."""
        team, classifier = self._context.team, Classifier.of_one_cluster(mixture)
        logs = [classifier.label(each.rows, each.errors).log_density for each in self._subsets]
        medians = team.gather(np.array([np.median(each) for each in logs]))
        typical = team.on_master(lambda: float(np.median(medians)))
        for start, own in zip(self._starts, logs, strict=False):
            self._root_density[start : start + len(own)] = np.exp(
                np.minimum((own - typical) / 2, 40)
            )
        return typical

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
        some = np.flatnonzero(chosen.take(bucket >> shift))
        some = some[np.isfinite(density[some])]
        boxes, weight = self._heaviest(box[some], density[some], expected, bits, most)
        some = some[np.isin(box[some] >> shift, boxes)]
        values = self.rows.blocks[some // WIDTH, :, some % WIDTH].astype(float)
        powers = np.column_stack([np.ones(len(some)), values, values**2])
        label = np.searchsorted(boxes, box[some] >> shift)
        sums = self._context.team.reduce_by_label(powers, label, len(boxes))
        return np.column_stack([weight, uncorrelated_moments(sums)])

    def _heaviest(
        self, keys: Array, root_density: Array, expected: float, bits: int, most: int
    ) -> tuple[Integers, Integers]:
        """On every rank: the heaviest of the buckets that weigh over 1, and their weights."""
        team, mine = self._context.team, np.zeros(2**bits, np.int64)
        margin, unit = thresholds.SEARCH_MARGIN / 2, _UNIT / self._design.copies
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
