"""Sweeps that score only each block's candidates, against exact ones."""

import numpy as np
import pytest
from scipy import special

from dibc_mpi import DIBC
from dibc_mpi.kernels.allocation import EXACT, Candidates, Known, allocate
from dibc_mpi.kernels.blocks import take_rows, to_rows, to_table
from dibc_mpi.kernels.mixture import scorer_of
from dibc_mpi.kernels.simd.lanes import WIDTH
from dibc_mpi.model.moments import moments_of, own_columns, packed_size
from dibc_mpi.model.ordering import neighbours_together
from dibc_mpi.model.posterior import to_mixture
from dibc_mpi.paper import chain

NOTHING_KNOWN = Known(np.empty(0, np.int32), np.arange(2))


def panel(n, d):
    """Twelve overlapping populations with heavy tails, and their centres."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(2, 5, (12, d)) * (rng.random((12, d)) < 0.3)
    return centres[rng.integers(12, size=n)] + 0.7 * rng.standard_t(6, (n, d)), centres


def sweep(rows, mixture, candidates):
    labels, d = np.empty(rows.n, np.uint16), rows.blocks.shape[1]
    moments = np.zeros((len(mixture.mean), packed_size(d)))
    allocate(1, rows, NOTHING_KNOWN, scorer_of(mixture), labels, moments, True, candidates)
    return labels, moments


@pytest.mark.parametrize("d", [9, 16, 37])
def test_under_the_same_mixture_they_draw_what_an_exact_sweep_does(d):
    table, centres = panel(4999, d)
    rows = take_rows(to_rows(table), order := neighbours_together(to_rows(table)))
    np.testing.assert_array_equal(np.sort(order), np.arange(len(table)))
    mixture = to_mixture(np.ones(12), centres, np.full((12, 1, d), 0.5))
    noted = np.empty((len(rows.blocks), 12), bool)
    exact = sweep(rows, mixture, EXACT)[0]
    np.testing.assert_array_equal(sweep(rows, mixture, Candidates(noted, True))[0], exact)
    labels, moments = sweep(rows, mixture, Candidates(noted, False))
    assert (labels != exact).sum() <= 1 and noted.mean() < 0.7
    expected = np.array([moments_of(to_table(rows)[labels == g]) for g in range(12)])
    np.testing.assert_allclose(moments[:, own_columns(d)], expected[:, own_columns(d)])


def test_in_a_fit_they_leave_out_under_a_thousandth_of_the_probability(monkeypatch):
    """That is the mean total variation between a row's draw and an exact one."""
    left_out = []

    def spy(key, rows, known, scorer, labels, moments, diagonal, candidates):
        if not candidates.renew and len(left_out) < 60:
            table, precision = to_table(rows), scorer.root[:, 0] ** 2
            squares = table**2 @ precision.T - 2 * table @ (precision * scorer.mean).T
            squares += (precision * scorer.mean**2).sum(axis=1)
            listed = candidates.of_blocks.repeat(WIDTH, axis=0)[: rows.n]
            left_out.append(special.softmax(scorer.peak - squares / 2, 1)[~listed].sum() / rows.n)
        return allocate(key, rows, known, scorer, labels, moments, diagonal, candidates)

    monkeypatch.setattr(chain, "allocate", spy)
    settings = {"refinement": {"draws": 5}, "parameters": {"simplify": False}}
    DIBC(random_state=0, settings=settings).fit(panel(5000, 20)[0])
    assert len(left_out) == 60 and 0 < max(left_out) < 1e-3
