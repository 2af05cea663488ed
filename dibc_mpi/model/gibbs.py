"""The block Gibbs sampler of Appendix A.

A sweep calls its kernels from Python. As one kernel it would compile them all a second time.
"""

from collections.abc import Iterable, Iterator

from numpy.random import Generator

from dibc_mpi.arrays import Floats, Labels
from dibc_mpi.kernels.allocation import Known, allocate, allocate_with_errors
from dibc_mpi.kernels.blocks import Rows, new_blocks
from dibc_mpi.kernels.conditionals import Prior, State, draw_parameters
from dibc_mpi.kernels.mixture import Mixture, Scorer, new_scorer, pack_mixture
from dibc_mpi.kernels.moments import moments_by_label


def run_sweeps(
    rng: Generator,
    rows: Rows,
    errors: Rows | None,
    known: Known,
    prior: Prior,
    state: State,
    moments: Floats,
    allocations: Iterable[Labels],
) -> Iterator[tuple[float, Rows]]:
    """A sweep fills each of the `allocations`, and yields its log likelihood and the true values.

    `state` and `moments` are the chain, advanced in place.
    """
    scorer, values = new_scorer(Mixture(state.log_weight, state.mean, state.root)), rows
    for labels in allocations:
        draw_parameters(rng, prior, state, moments, 1)
        pack_mixture(state.log_weight, scorer)
        if errors is None:
            key = int(rng.random() * 2.0**53)
            fit = allocate(key, rows, known, scorer, labels, moments, prior.diagonal)
        else:
            fit, values = allocate_true_values(rng, rows, errors, known, scorer, labels, moments)
        if prior.row_weight != 1.0:
            moments *= prior.row_weight
        yield fit, values


def allocate_true_values(
    rng: Generator,
    rows: Rows,
    errors: Rows,
    known: Known,
    scorer: Scorer,
    labels: Labels,
    moments: Floats,
) -> tuple[float, Rows]:
    """`allocate` for rows with errors: the moments are those of their true values, drawn too."""
    drawn = Rows(new_blocks(*rows.blocks.shape[:2]), rows.n)
    fit = allocate_with_errors(rng, rows, errors.blocks, known, scorer, labels, drawn.blocks)
    moments[:] = moments_by_label(drawn, labels, len(moments))
    return fit, drawn
