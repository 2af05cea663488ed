"""Large subsets, which keep only the ties of their observed rows."""

import numpy as np

from dibc_mpi import DIBC
from dibc_mpi.paper import subsets


def test_packing_changes_no_result(monkeypatch):
    rng = np.random.default_rng(0)
    table = np.maximum(rng.normal(size=(3000, 3)) + 6 * rng.integers(2, size=(3000, 1)), 0)
    table[:, 2] = table[:, 2].round(1)
    whole = DIBC(subsets=2, random_state=0).fit(table)

    packed, ties = [], subsets.Ties
    monkeypatch.setattr(subsets, "_LARGE_BYTES", 0)
    monkeypatch.setattr(subsets, "Ties", lambda *parts: packed.append(parts) or ties(*parts))
    found = DIBC(subsets=2, random_state=0).fit(table)
    assert packed and whole.uncertainty_.any()
    np.testing.assert_array_equal(found.labels_, whole.labels_)
    np.testing.assert_array_equal(found.uncertainty_, whole.uncertainty_)
