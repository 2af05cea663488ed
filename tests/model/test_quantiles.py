"""Columns' quantiles against NumPy's. Stored checkpoints need them to the last bit."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dibc_mpi.model.quantiles import column_ends, column_quantiles


@given(st.integers(1, 500), st.floats(0, 1), st.sampled_from("CF"))
def test_they_are_numpys_and_leave_the_table_as_it_was(n, level, order):
    table = np.array(np.random.default_rng(n).normal(size=(n, 3)), order=order)
    before, levels = table.copy(), [0.0, 0.05, level, 0.95, 1.0]
    found = column_quantiles(table, levels)
    np.testing.assert_array_equal(found, np.quantile(before, levels, axis=0))
    np.testing.assert_array_equal(table, before)


@given(st.integers(1, 5000), st.floats(0, 0.02), st.sampled_from(["random", "sorted", "tied"]))
def test_the_ends_are_numpys_quantiles(n, share, kind):
    table = np.random.default_rng(n).normal(size=(n, 3))
    table = {"random": table, "sorted": np.sort(table, axis=0), "tied": table.round()}[kind]
    expected = np.quantile(table, [share, 1 - share], axis=0)
    np.testing.assert_allclose(column_ends(table, share), expected, atol=1e-9)
