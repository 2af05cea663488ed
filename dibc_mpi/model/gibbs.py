"""The block Gibbs sampler of Appendix A.

A sweep calls its kernels from Python. As one kernel it would compile them all a second time.
"""

from numpy.random import Generator

from dibc_mpi.arrays import Floats, Labels
from dibc_mpi.kernels.allocation import Known, allocate, allocate_with_errors
from dibc_mpi.kernels.blocks import Rows, new_blocks
from dibc_mpi.kernels.conditionals import Prior, State, draw_parameters
from dibc_mpi.kernels.mixture import Mixture, Scorer, scorer_of
from dibc_mpi.kernels.moments import moments_by_label


def sweep(
    rng: Generator,
    rows: Rows,
    errors: Rows | None,
    known: Known,
    prior: Prior,
    state: State,
    moments: Floats,
    labels: Labels,
) -> tuple[float, Rows]:
    """Advance `state`, `moments` and `labels` in place. Returns the log likelihood, and the rows'
    true values.
    """
    draw_parameters(rng, prior, state, moments, 1)
    scorer = scorer_of(Mixture(state.log_weight, state.mean, state.root))
    if errors is None:
        key = int(rng.random() * 2.0**53)
        fit = allocate(key, rows, known, scorer, labels, moments, prior.diagonal)
    else:
        fit, rows = allocate_true_values(rng, rows, errors, known, scorer, labels, moments)
    if prior.row_weight != 1.0:
        moments *= prior.row_weight
    return fit, rows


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
