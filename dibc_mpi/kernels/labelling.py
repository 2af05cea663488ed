"""Each row's likeliest clusters and leaves under a mixture, with no table of rows by clusters.

A Gaussian that is negligible for a row counts as exactly 0, so the other rows of its block, which
decide what is scored, cannot change a bit of its result.
"""

import math
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.kernels.blocks import Rows, aligned
from dibc_mpi.kernels.jit import allocating_helper, as_int, helper, kernel
from dibc_mpi.kernels.mixture import (
    LOG_2,
    NEGLIGIBLE,
    ORIGIN,
    TRUSTED,
    Scorer,
    score_near,
    weigh_exactly,
)
from dibc_mpi.kernels.simd.lanes import (
    WIDTH,
    exp2,
    fill,
    first_lane,
    lanes_below,
    load,
    store,
    zero_below,
)

_FAINTEST_DRAW = 2.0**-14  # of the best score: a draw with less has lost too much as negligible


class Grouping(NamedTuple):
    leaf: Integers  # of each Gaussian
    cluster: Integers  # of each leaf
    agreement: Floats  # of each leaf: the share of its probability that counts towards `sure`
    family: Integers = np.empty(0, np.int64)  # of each leaf, if there is a power
    power: float = 1.0  # to which each family's probability is raised
    draw: Integers = np.empty(0, np.int64)  # of each Gaussian, if every draw has an equal say


class Ranking(NamedTuple):
    """(n, places), best first. Places that are left over repeat the best, with probability 0."""

    which: Array  # uint16
    probabilities: Singles


class Verdicts(NamedTuple):
    labels: Array  # int32. One that comes in as -1 becomes the likeliest cluster
    sure: Singles  # the chance of that label
    log_density: Floats
    leaves: Ranking  # may have no places
    clusters: Ranking
    probabilities: Singles  # (n, clusters), or (n, 0) if they are not wanted


class _Sums(NamedTuple):
    """Lanes for each leaf or cluster. Those that are not `touched` are 0."""

    lanes: Singles
    touched: Array
    listed: Integers


@allocating_helper
def _new_sums(count: int) -> _Sums:
    lanes = aligned(count * WIDTH, np.float32)
    return _Sums(lanes, np.zeros(count, np.uint8), np.empty(count, np.int64))


@helper
def _list_touched(sums: _Sums) -> int:
    count = 0
    for k in range(len(sums.touched)):
        if sums.touched[k]:
            sums.listed[count], sums.touched[k] = k, 0
            count += 1
    return count


@helper
def _rank(sums: _Sums, count: int, totals: Singles, bar: Singles, out: Ranking, start: int) -> None:
    """`bar` is room for what each row's last place holds."""
    rows, places = min(WIDTH, len(out.which) - start), out.which.shape[1]
    for row in range(WIDTH):
        bar[row] = 0.0 if row < rows and places else math.inf
    for k in sums.listed[:count]:
        higher = lanes_below(load(bar, 0), load(sums.lanes, k))
        while higher:
            row, higher = first_lane(higher), higher & (higher - 1)
            which, chances = out.which[start + row], out.probabilities[start + row]
            place, value = places - 1, sums.lanes[k * WIDTH + row]
            while place and chances[place - 1] < value:
                which[place], chances[place] = which[place - 1], chances[place - 1]
                place -= 1
            which[place], chances[place] = k, value
            bar[row] = chances[places - 1]
    for row in range(rows):
        which, chances = out.which[start + row], out.probabilities[start + row]
        for place in range(places):
            which[place] = which[place] if chances[place] else which[0]
            chances[place] /= totals[row]


@helper
def _add_leaves(
    scorer: Scorer,
    rows: Rows,
    errors: Singles | None,
    b: int,
    grouping: Grouping,
    sums: _Sums,
    by_draw: Singles,
    out: Floats,
) -> None:
    """Each leaf's probability at the rows of block b, but for a factor, and their log densities."""
    count, trusted = score_near(scorer, rows.blocks, errors, b), scorer.levels[TRUSTED]
    best, leaf, draw, density = load(scorer.best, 0), grouping.leaf, grouping.draw, fill(0.0)
    floor = zero_below(-NEGLIGIBLE - 1.0, best, trusted) + 1.0  # a far row gets nothing here
    for t in range(len(by_draw) // WIDTH):
        store(by_draw, t, fill(_FAINTEST_DRAW))
    for near in scorer.near[:count]:
        below, t = load(scorer.scores, near) - best, draw[near] if len(draw) else 0
        own = zero_below(exp2(below), below, floor)
        store(scorer.scores, near, own)
        store(by_draw, t, load(by_draw, t) + own)
    for t in range(len(by_draw) // WIDTH):
        density += load(by_draw, t) - _FAINTEST_DRAW
        store(by_draw, t, 1.0 / load(by_draw, t))
    for near in scorer.near[:count]:
        k, t = leaf[near], draw[near] if len(draw) else 0
        store(sums.lanes, k, load(sums.lanes, k) + load(scorer.scores, near) * load(by_draw, t))
        sums.touched[k] = 1
    store(by_draw, 0, density)
    for row in range(len(out)):
        top = scorer.best[row]
        out[row] = scorer.levels[ORIGIN] + LOG_2 * top + math.log(by_draw[row])
        if top < trusted:
            out[row] = weigh_exactly(
                scorer, rows.blocks, errors, b * WIDTH + row, as_int(0), len(leaf)
            )
            for g in range(len(leaf)):
                if scorer.exact[g] > 2.0**-NEGLIGIBLE / len(leaf):
                    sums.lanes[leaf[g] * WIDTH + row] += scorer.exact[g]
                    sums.touched[leaf[g]] = 1


@helper
def _temper(by_leaf: _Sums, leaves: int, grouping: Grouping, by_family: _Sums) -> None:
    """Raise each family's density to the power. Its leaves keep their shares of it."""
    for leaf in by_leaf.listed[:leaves]:
        k = grouping.family[leaf]
        store(by_family.lanes, k, load(by_family.lanes, k) + load(by_leaf.lanes, leaf))
        by_family.touched[k] = 1
    families = _list_touched(by_family)
    for k in by_family.listed[:families]:
        for at in range(k * WIDTH, (k + 1) * WIDTH):
            if by_family.lanes[at] > 0.0:
                by_family.lanes[at] = by_family.lanes[at] ** (grouping.power - 1.0)
    for leaf in by_leaf.listed[:leaves]:
        factor = load(by_family.lanes, grouping.family[leaf])
        store(by_leaf.lanes, leaf, load(by_leaf.lanes, leaf) * factor)
    for k in by_family.listed[:families]:
        store(by_family.lanes, k, fill(0.0))


@allocating_helper
def _label(
    rows: Rows,
    errors: Singles | None,
    scorer: Scorer,
    grouping: Grouping,
    clusters: int,
    out: Verdicts,
) -> None:
    by_leaf, by_cluster = _new_sums(len(grouping.cluster)), _new_sums(clusters)
    by_family = _new_sums(len(grouping.family))
    draws = 1
    for t in grouping.draw:
        draws = max(draws, t + 1)
    by_draw = aligned(draws * WIDTH, np.float32)
    agreed = aligned(clusters * WIDTH, np.float32)
    totals, bar = aligned(WIDTH, np.float32), aligned(WIDTH, np.float32)
    for b in range(len(rows.blocks)):
        start = b * WIDTH
        log_density = out.log_density[start : start + WIDTH]
        _add_leaves(scorer, rows, errors, b, grouping, by_leaf, by_draw, log_density)
        leaves = _list_touched(by_leaf)
        if grouping.power != 1.0:
            _temper(by_leaf, leaves, grouping, by_family)
        summed = fill(0.0)
        for leaf in by_leaf.listed[:leaves]:
            k, density = grouping.cluster[leaf], load(by_leaf.lanes, leaf)
            store(by_cluster.lanes, k, load(by_cluster.lanes, k) + density)
            store(agreed, k, load(agreed, k) + density * grouping.agreement[leaf])
            by_cluster.touched[k] = 1
            summed += density
        store(totals, 0, summed)
        count = _list_touched(by_cluster)
        _rank(by_leaf, leaves, totals, bar, out.leaves, start)
        _rank(by_cluster, count, totals, bar, out.clusters, start)
        for row in range(len(log_density)):
            i = start + row
            if out.labels[i] < 0:
                out.labels[i] = out.clusters.which[i, 0]
            out.sure[i] = agreed[out.labels[i] * WIDTH + row] / totals[row]
            for k in by_cluster.listed[: count if out.probabilities.shape[1] else 0]:
                out.probabilities[i, k] = by_cluster.lanes[k * WIDTH + row] / totals[row]
        for leaf in by_leaf.listed[:leaves]:
            store(by_leaf.lanes, leaf, fill(0.0))
        for k in by_cluster.listed[:count]:
            store(by_cluster.lanes, k, fill(0.0))
            store(agreed, k, fill(0.0))


@kernel
def label_rows(
    rows: Rows, scorer: Scorer, grouping: Grouping, clusters: int, out: Verdicts
) -> None:
    """The rankings and probabilities of `out` must be 0."""
    _label(rows, None, scorer, grouping, clusters, out)


@kernel
def label_rows_with_errors(
    rows: Rows, errors: Singles, scorer: Scorer, grouping: Grouping, clusters: int, out: Verdicts
) -> None:
    """The same, with each row's errors in its likelihood."""
    _label(rows, errors, scorer, grouping, clusters, out)
