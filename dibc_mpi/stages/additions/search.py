"""A search of all the rows for clumps that no subset could see.

Rows are counted in the boxes of ever finer grids, against what the fitted mixture expects. Boxes
are hashed to a bounded table, which is reduced. Those with a great excess start new Gaussians.
"""

import math
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.kernels.grid import box_keys
from dibc_mpi.kernels.mixture import cluster_probabilities
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.streams import Purpose
from dibc_mpi.robust import thresholds
from dibc_mpi.robust.clumps import contrasts, distinct_boxes, heavy_buckets
from dibc_mpi.robust.gaussians import Gaussians, typical_variance
from dibc_mpi.stages.additions.pooled import PooledChain
from dibc_mpi.stages.context import Context, Design, Subset

_UNIT = 1024  # weights are reduced as whole numbers of 1 / _UNIT
_BUCKET_BITS = (12, 21)  # the least and the most


def find_clumps(context: Context, chain: PooledChain, design: Design) -> Floats:
    """On every rank: the moments of the clumps that the chain's Gaussians lack."""
    team, cells = context.team, design.cells
    assert cells
    boxes = _crowded_boxes(context, chain, design)
    if not len(boxes):
        return boxes
    trial = chain.fork(1)
    trial.add(boxes)
    context.progress.step("trying clumps")
    for done in range(thresholds.TRIAL_SWEEPS):
        trial.sweep()
        context.progress.update((done + 1) / thresholds.TRIAL_SWEEPS)

    def survivors() -> Floats:
        stands_out = contrasts(Gaussians.from_moments(trial.totals / design.copies, cells)) > 0
        return trial.totals[stands_out & (trial.origin >= len(chain.origin))]

    return team.on_master(survivors)


@dataclass
class _Grid:
    side: Floats
    shift: Floats
    bits: int  # of a bucket's number

    def buckets(self, subset: Subset) -> tuple[Array, Array]:
        """Two independent ones for each row's box."""
        keys = box_keys(subset.rows, self.side, self.shift)
        first, second = keys >> np.uint64(64 - self.bits), keys & np.uint64(2**self.bits - 1)
        return first.view(np.int64), second.view(np.int64)


def _crowded_boxes(context: Context, chain: PooledChain, design: Design) -> Floats:
    team, subsets, cells = context.team, chain.subsets, design.cells
    assert cells
    context.progress.step("searching for clumps")
    totals = team.share(chain.totals) / design.copies
    gaussians, rows = Gaussians.from_moments(totals, cells), totals[:, 0].sum()
    one = np.zeros(len(totals), np.int64)
    log_density = [
        (cluster_probabilities(each.rows, gaussians.mixture, one, 1)[1] + math.log(rows)).astype(
            np.float32
        )
        for each in subsets
    ]
    densest = gaussians.height.max() - 0.5 * design.d * math.log(2 * math.pi)
    bits = int(np.clip(math.ceil(math.log2(rows)), *_BUCKET_BITS))
    sides, rng = [np.sqrt(typical_variance(totals))], context.stream(Purpose.SEARCH)
    # Down to the grid in which even the fullest box expects under one row.
    while len(sides) < thresholds.MOST_GRIDS and densest + np.log(sides[-1]).sum() >= 0:
        sides.append(sides[-1] / 2)
    found = []
    for side in sides:
        grid = _Grid(side, rng.random(design.d), bits)
        found.append(_search_grid(context, subsets, log_density, grid, design))
        context.progress.update(len(found) / len(sides))
    boxes = np.vstack(found)
    return team.on_master(lambda: distinct_boxes(boxes[:, 1:], boxes[:, 0]))


def _search_grid(
    context: Context, subsets: list[Subset], log_density: list[Singles], grid: _Grid, design: Design
) -> Floats:
    """On the master, for each crowded box: its excess, and then its rows' moments."""
    team, log_volume = context.team, float(np.log(grid.side).sum())

    def heavy(among: Array | None) -> tuple[Array, Floats]:
        """A box weighs its count over the expected one, or over 1 if that is more."""
        mine = np.zeros(2**grid.bits, np.int64)
        for subset, density in zip(subsets, log_density, strict=True):
            first, second = grid.buckets(subset)
            rows = slice(None) if among is None else np.flatnonzero(among[first])
            weight = _UNIT * np.exp(-np.maximum(density[rows] + log_volume, 0))
            np.add.at(mine, (first if among is None else second)[rows], weight.astype(np.int64))
        excess = team.reduce(mine) / (_UNIT * design.copies)
        chosen = team.on_master(lambda: heavy_buckets(excess))
        return chosen, excess[chosen]

    among = np.zeros(2**grid.bits, bool)
    among[heavy(None)[0]] = True
    if not among.any():
        return np.empty((0, 1 + packed_size(design.d)))
    # A second hash of those rows alone parts each heavy box from the others in its bucket.
    boxes, excess = heavy(among)
    number = np.full(len(among), len(boxes), np.uint16)
    number[boxes] = np.arange(len(boxes))
    mine = np.empty((len(subsets), len(boxes), packed_size(design.d)))
    for subset, moments in zip(subsets, mine, strict=True):
        first, second = grid.buckets(subset)
        box = np.where(among[first], number[second], np.uint16(len(boxes)))
        moments[:] = moments_by_label(subset.rows, box, len(boxes) + 1)[:-1]
    return np.column_stack([excess, team.reduce_statistics(mine)])
