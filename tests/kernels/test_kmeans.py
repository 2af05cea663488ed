"""k-means against plain distances."""

import numpy as np
import pytest

from dibc_mpi.kernels.blocks import to_rows, to_table
from dibc_mpi.kernels.kmeans import kmeans
from dibc_mpi.kernels.simd.lanes import WIDTH


@pytest.mark.parametrize("n", [WIDTH - 1, 2 * WIDTH, 6 * WIDTH + 1])
@pytest.mark.parametrize(("given", "steps"), [(0, 0), (0, 3), (2, 0), (2, 3)])
def test_each_row_has_its_nearest_centre(n, given, steps):
    rng = np.random.default_rng(n)
    rows, first = to_rows(rng.normal(size=(n, 3))), rng.normal(size=(7, 3)).astype(np.float32)
    centres = first.copy()
    labels = kmeans(rng, rows, centres, given, steps)
    nearest = ((to_table(rows)[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    assert labels.tolist() == nearest.tolist()
    np.testing.assert_array_equal(centres[:given], first[:given])
