"""Stretches of a tube where the rate of events or a channel's signal leaves its usual level.

A tube is cut into stretches of equally many events. A channel's level in a stretch is the mean
rank of its events among the tube's, from 0 to 1. That needs no transform, and neither a wild value
nor a second mode upsets it.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.prepare.cytometry.modes import robust_deviation
from dibc_mpi.tables.ranges import blocks, spread_ranges

Read = Callable[[int, int], Array]

_SHORTEST_STRETCH = 100  # events
_FEWEST_STRETCHES, _MOST_STRETCHES = 10, 1000
_REFERENCE_EVENTS = 4096  # that give the ranks
_DEVIATIONS = 5.0  # a steady tube has thousands of levels, and chance must flag none
_LEAST_SHIFT = 0.1  # in rank, about a third of a deviation: less makes no cluster
_LEAST_RATE_CHANGE = np.log(2)
_FEWEST_TICKS = 10  # of the clock in a stretch, to tell a rate
_LASTING = 5  # stretches, over which a milder shift shows
_NOISE_OF_LASTING = 0.54  # the deviation of a median of five, over that of one
_RESTART = 0.99  # of the time so far; a clock that goes back less has only jitter


def tubes_in(rows: range, read_clock: Read, read_samples: Read) -> Iterator[range]:
    """Runs of one sample that are in the order of their acquisition, and long enough to judge.

    Rows that were shuffled, sorted or joined from several tubes are told by their clock.
    """
    first = rows.start
    for start, stop in blocks(rows.start, rows.stop - 1, 4):
        clock, sample = read_clock(start, stop + 1), read_samples(start, stop + 1)
        goes_on = clock[1:] >= np.minimum(_RESTART * clock[:-1], clock[:-1])
        ends = start + 1 + np.flatnonzero(~goes_on | (sample[1:] != sample[:-1]))
        edges = np.array([first, *ends, *[rows.stop] * (stop == rows.stop - 1)])
        for at in np.flatnonzero(np.diff(edges) >= _FEWEST_STRETCHES * _SHORTEST_STRETCH):
            yield range(edges[at], edges[at + 1])
        first = edges[-1]


def unstable_rows(tube: range, read_clock: Read, read: Read) -> Integers:
    """(runs, 2): the first row and the end of each run of unstable stretches."""
    count = min(len(tube) // _SHORTEST_STRETCH, _MOST_STRETCHES)
    edges = tube.start + np.arange(count + 1) * len(tube) // count
    levels, durations, ticks = _measure(edges, read_clock, read)
    events = len(tube) / count
    flagged = _strays(levels, np.sqrt(1 / 12 / events), _LEAST_SHIFT)
    if np.median(ticks) >= _FEWEST_TICKS:
        slowness = np.log(np.maximum(durations, np.median(durations) / 100))
        flagged |= _strays(slowness[:, None], 1 / np.sqrt(events), _LEAST_RATE_CHANGE)
    # A disturbance starts and fades within the stretches beside those that show it.
    flagged = np.convolve(flagged, np.ones(3), "same") > 0
    return edges[np.flatnonzero(np.diff(flagged, prepend=False, append=False))].reshape(-1, 2)


def _measure(edges: Integers, read_clock: Read, read: Read) -> tuple[Floats, Floats, Floats]:
    """For each stretch: its channels' levels, its time for an event, and its clock's steps."""
    runs = spread_ranges(range(edges[0], edges[-1]), _REFERENCE_EVENTS)
    reference = np.concatenate([read(run.start, run.stop)[:: run.step] for run in runs])
    reference = np.sort(reference.T, axis=1)
    sizes, levels, durations, ticks = np.diff(edges), [], [], []
    for first, last in blocks(0, len(sizes), int(sizes.max()) * len(reference)):
        start, stop, cuts = edges[first], edges[last], edges[first:last] - edges[first]
        ranks = [  # ties share their ranks
            np.searchsorted(known, values, "left") + np.searchsorted(known, values, "right")
            for known, values in zip(reference, read(start, stop).T, strict=True)
        ]
        levels.append(np.add.reduceat(ranks, cuts, axis=1).T / (2 * reference.shape[1]))
        clock = read_clock(max(start - 1, edges[0]), stop)
        steps = np.diff(clock, prepend=clock[: int(start == edges[0])])
        durations.append(np.add.reduceat(steps, cuts))
        ticks.append(np.add.reduceat(np.sign(steps), cuts))
    return np.vstack(levels) / sizes[:, None], np.hstack(durations) / sizes, np.hstack(ticks)


def _strays(levels: Floats, counting_noise: float, least: float) -> Array:
    """The stretches in which any column is far from its median, alone or with its neighbours."""
    off = levels - np.median(levels, axis=0)
    # A steady drift widens this spread, and so is no disturbance.
    noise = np.maximum([robust_deviation(column) for column in off.T], counting_noise)
    lasting = np.median(sliding_window_view(off, _LASTING, axis=0), axis=-1)
    lasting = np.pad(lasting, [(_LASTING // 2,) * 2, (0, 0)], "edge")
    is_far = np.abs(off) > np.maximum(_DEVIATIONS * noise, least)
    is_far |= np.abs(lasting) > np.maximum(_DEVIATIONS * _NOISE_OF_LASTING * noise, least)
    return np.asarray(is_far.any(axis=1))
