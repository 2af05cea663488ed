"""Tests of the share of a cluster's cells that are above a state marker's threshold."""

import numpy as np
from scipy import stats

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.study.design import Design
from dibc_mpi.study.regression import Tests, moderated_tests
from dibc_mpi.study.replicates import summed

_FEWEST_CELLS = 3  # on either side of the threshold, for a replicate to show that side
_ADDED = 0.5  # cells, against zeros
_MEANS = np.geomspace(1e-3, 200, 200)


def positive_tests(above: Integers, measured: Integers, design: Design) -> tuple[Floats, Tests]:
    """From (samples, clusters, markers): the shares and their tests, by marker and then cluster."""
    above, measured = (summed(each, design.replicate).T for each in (above, measured))
    shape, effects = above.shape, len(design.levels) - 1
    above, measured = above.reshape(-1, shape[2]), measured.reshape(-1, shape[2])
    sides = np.array([above, measured - above])
    is_seen = ((sides >= _FEWEST_CELLS).sum(axis=2) >= np.bincount(design.group).min() / 2).all(0)
    usual = (sides.sum(axis=2, keepdims=True) + _ADDED) / (
        measured.sum(axis=1)[:, None] + 2 * _ADDED
    )
    # Cells are added in the usual proportion, and what bias the logarithm has left is taken off.
    # Otherwise a cluster that only shrinks in one group would seem to change this share.
    added = _ADDED * usual / usual.min(axis=0)
    logs = np.log(sides + added) - _bias(measured * usual)
    log_odds = (logs[0] - logs[1]) / np.log(2)
    log_odds[(measured < _FEWEST_CELLS) | ~is_seen[:, None]] = np.nan
    information = measured * usual[0] * usual[1]  # 1 / the binomial variance of log odds
    tests = np.array(
        moderated_tests(log_odds, information, design.matrix, effects, np.log(2) ** -2)
    )
    if design.amount is not None:
        tests[:3] /= design.amount.std()
    shares = above / np.where(measured >= _FEWEST_CELLS, measured, np.nan)
    return shares.reshape(shape), Tests(*tests.reshape(4, *shape[:2], effects))


def _bias(means: Floats) -> Floats:
    """E log(Y + ½) − log(E Y + ½) for a Poisson count Y."""
    counts = np.arange(2 * _MEANS[-1])
    expected = stats.poisson.pmf(counts, _MEANS[:, None]) @ np.log(counts + _ADDED)
    return np.interp(means, _MEANS, expected - np.log(_MEANS + _ADDED))
