"""Roundings that a released seed depends on. A chain amplifies a change in the last bit."""

import numpy as np
import pytest
from support import NO_CLASSES

from dibc_mpi.kernels.allocation import Known, allocate
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.kernels.mixture import Mixture, scorer_of
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model.moments import packed_size
from dibc_mpi.parallel.team import Team


def fused(x, y, z):
    return (x.astype(float) * y + z).astype(np.float32)


def unfused(x, y, z):
    return x * y + z


def released_scores(centred, root, offset, multiply_add):
    d, zero = len(root), np.zeros(WIDTH, np.float32)
    score, distance = zero + offset, zero
    for i in range(d):
        order = list(range(i + 1))
        if (i == 1 and d <= 3) or (d > 8 and (d - i) % 2):
            order.insert(0, order.pop())
        z = zero
        for j in order:
            z = multiply_add(centred[j], root[i, j], z)
        score, distance = multiply_add(-z, z, score), multiply_add(z, z, distance)
    return score if d <= 8 else offset - distance


@pytest.mark.parametrize("d", [*range(1, 13), 35])
def test_scores_round_as_they_did_when_released(d):
    """A processor fuses every multiply-add, or none."""
    rng = np.random.default_rng(d)
    table = rng.normal(size=(WIDTH, d)).astype(np.float32)
    root = np.tril(rng.random((1, d, d))) / 2
    scorer = scorer_of(Mixture(np.zeros(1), rng.normal(size=(1, d)) / 10, root))
    labels, moments = np.empty(WIDTH, np.uint16), np.empty((1, packed_size(d)))
    allocate(0, to_rows(table), Known(NO_CLASSES, np.arange(2)), scorer, labels, moments, False)

    offset, mean, packed = np.split(scorer.terms[0], [1, 1 + d])
    root = np.zeros((d, d), np.float32)
    root[np.tril_indices(d)] = packed
    assert scorer.best.tolist() in [
        released_scores((table - mean).T, root, offset, each).tolist() for each in (fused, unfused)
    ]


def test_each_subsets_statistics_are_rounded_down():
    statistics = np.array([[0.7, -0.2, 12.9], [1 / 3, -0.6, 0.0]])
    expected = np.floor(statistics * 2.0**40).sum(axis=0) / 2.0**40
    np.testing.assert_array_equal(Team().reduce_statistics(statistics), expected)
