"""The bulk of a column, from the tails of its subsets."""

import numpy as np

from dibc_mpi.density.cleaning import fences


def test_one_wild_subset_among_twelve_moves_no_fence():
    low, high = np.full((12, 1), -1.0), np.full((12, 1), 1.0)
    low[3], high[7] = -1e9, 1e9
    assert np.ravel(fences(low, high)).tolist() == [-7, 7]
