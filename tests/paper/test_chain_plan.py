"""How many chains there are, how long, and where they start."""

import numpy as np
import pytest

from dibc_mpi.config.settings import Settings
from dibc_mpi.kernels.blocks import to_rows
from dibc_mpi.paper.chain import Model, kept_sweeps, start_labels
from dibc_mpi.paper.prior import elicit_prior
from dibc_mpi.paper.sampler import plan_chains


def planned(d, subsets, **sampler):
    settings = Settings.model_validate({"sampler": sampler}).resolved(d)
    return plan_chains(settings.sampler, settings.refinement.draws, subsets)


@pytest.mark.parametrize("d", [1, 2, 3, 8, 40])
@pytest.mark.parametrize("subsets", [1, 2, 6, 24, 960])
@pytest.mark.parametrize("given", [{}, {"chains": 3}, {"iterations": 24}])
def test_every_draw_has_a_sweep_of_its_own_after_the_burn_in(d, subsets, given):
    length, chains = planned(d, subsets, **given)
    assert [t for run in chains for t in run] == list(range(20))
    for run in chains:
        kept = set(kept_sweeps(length.iterations, length.burn_in, len(run)).tolist())
        assert len(kept) == len(run) and kept <= set(range(length.burn_in, length.iterations))


def test_short_chains_are_many_and_long_ones_five():
    assert len(planned(30, 1)[1]) == 20 and len(planned(30, 4)[1]) == 5
    assert len(planned(2, 1)[1]) == len(planned(30, 1, iterations=200)[1]) == 5
    assert len(planned(30, 1, burn_in=400)[1]) == 5


def test_a_start_from_a_sample_gives_every_row_its_own_group():
    rng = np.random.default_rng(0)
    truth = rng.choice(4, 20_000, p=[0.69, 0.2, 0.1, 0.01])
    rows = to_rows(rng.normal(size=(len(truth), 2)) + 50 * np.c_[truth, truth % 2])
    model = Model(4, 1, elicit_prior(np.eye(2), np.zeros(2)), np.ones(2), seeding_rows=2000)
    labels = start_labels(rng, rows, np.empty(0, np.int32), model)
    assert len(set(zip(truth, labels, strict=True))) == len(set(labels)) == 4
