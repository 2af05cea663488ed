"""Chains over all the rows."""

import numpy as np
import pytest
from handmade import random_draws, set_up

from dibc_mpi.density.pooled_chain import PooledChain, run_in_turns
from dibc_mpi.kernels.accumulation import moments_by_label


@pytest.mark.parametrize(("count", "sweeps"), [(1, 2), (2, 1), (3, 4)])
def test_chains_that_take_turns_draw_what_they_would_alone(count, sweeps):
    team, subsets, design = set_up(*random_draws(0, 2, 60, 2, 6, count), 6, 1)

    def chain(t):
        totals = sum(moments_by_label(each.rows, each.items(t), 6) for each in subsets)
        totals = totals[totals[:, 0] > 0]
        return PooledChain(team, 0, subsets, design, (t,), totals, np.full(len(totals), -1))

    in_turns = [chain(t) for t in range(count)]
    run_in_turns(in_turns, sweeps, 0.0, 1.0)
    for t, found in enumerate(in_turns):
        alone = chain(t)
        for _ in range(sweeps):
            alone.sweep()
        np.testing.assert_array_equal(found.labels, alone.labels)
        np.testing.assert_array_equal(found.totals, alone.totals)
