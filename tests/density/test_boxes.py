"""The master's choice among the box search's buckets."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dibc_mpi.density.boxes import _UNIT, _largest


@given(st.integers(0, 300), st.integers(1, 30), st.integers(1, 999))
def test_the_largest_weights_are_those_that_sorting_finds(buckets, most, spread):
    total = _UNIT + np.random.default_rng(spread).integers(-spread, spread + 1, buckets)
    heavy = sorted(total[total > _UNIT], reverse=True)[:most]
    expected = [at for at in range(buckets) if heavy and total[at] >= heavy[-1]][:most]
    assert _largest(total, most).tolist() == expected
