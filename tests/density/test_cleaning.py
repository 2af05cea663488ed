"""The bulk of a column, and its ties."""

import numpy as np
import pytest

from dibc_mpi.density.cleaning import bulk_of, fences, spread_ties


def test_one_wild_subset_among_twelve_moves_no_fence():
    low, high = np.full((12, 1), -1.0), np.full((12, 1), 1.0)
    low[3], high[7] = -1e9, 1e9
    assert np.ravel(fences(low, high)).tolist() == [-7, 7]


@pytest.mark.parametrize("turns", [2, 5, 10])
def test_a_class_that_takes_turns_is_in_the_bulk_and_a_wild_row_is_not(turns):
    table = np.random.default_rng(0).normal(size=(40_000, 2))
    table[1::turns, 0] += 1000
    table[0, 1] = 1e9
    np.testing.assert_array_equal(bulk_of(table), table[1:])


@pytest.mark.parametrize(("rows", "heavy"), [(500, 10), (40_000, 40)])
def test_a_column_is_spread_from_the_first_heavy_tie_on_whatever_the_sign_of_zero(rows, heavy):
    rng = np.random.default_rng(1)
    table = rng.normal(size=(rows, 3))
    tied = rng.choice(rows, heavy, replace=False)
    table[tied[1:], 1] = np.resize([0.0, -0.0], heavy - 1)
    assert spread_ties(rng, table) is table
    table[tied[0], 1] = 0.0
    changed = np.argwhere(spread_ties(rng, table) != table)
    assert changed.tolist() == [[row, 1] for row in sorted(tied)]
