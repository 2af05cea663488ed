"""The block Gibbs sampler of Appendix A."""

import numpy as np
from numpy.random import Generator

from dibc_mpi.arrays import Floats, Integers, Labels
from dibc_mpi.kernels.allocation import Known, allocate_with, new_allocator
from dibc_mpi.kernels.blocks import Rows
from dibc_mpi.kernels.conditionals import Prior, State, draw_parameters_with, new_scratch
from dibc_mpi.kernels.jit import as_int, kernel
from dibc_mpi.kernels.mixture import Mixture, new_scorer, pack_mixture


@kernel
def run_sweeps(
    rng: Generator,
    rows: Rows,
    known: Known,
    prior: Prior,
    state: State,
    moments: Floats,
    labels: Labels,
    slots: Integers,
) -> Floats:
    """Run len(slots) sweeps and return their log likelihoods.

    `state` and `moments` are the chain, advanced in place. Sweep t writes its allocation to
    labels[slots[t]].
    """
    gaussians, d = state.mean.shape
    scratch = new_scratch(len(state.centre), d)
    scorer = new_scorer(Mixture(state.log_weight, state.mean, state.root))
    allocator = new_allocator(scorer, prior.diagonal)
    trace = np.empty(len(slots))
    for sweep in range(len(slots)):
        draw_parameters_with(scratch, rng, prior, state, moments)
        key = as_int(rng.random() * 2.0**53)
        pack_mixture(state.log_weight, scorer)
        trace[sweep] = allocate_with(allocator, key, rows, known, labels[slots[sweep]], moments)
        if prior.row_weight != 1.0:
            for g in range(gaussians):
                for p in range(moments.shape[1]):
                    moments[g, p] *= prior.row_weight
    return trace
