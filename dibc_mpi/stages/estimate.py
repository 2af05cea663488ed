"""Step 4, Algorithm 2: the candidate with the least posterior expected loss, from joint counts."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts
from dibc_mpi.model.streams import Purpose, scramble
from dibc_mpi.model.tables import Tables
from dibc_mpi.robust.consensus import typical_draws
from dibc_mpi.stages.context import Context
from dibc_mpi.stages.draws import RefinedDraws, reduce_tables


@dataclass
class Estimate:
    draw: int
    clusters: int  # known classes first
    candidate_loss: float


def estimate(context: Context, draws: RefinedDraws) -> Estimate:
    team, settings, loss = context.team, context.settings.estimate, context.loss
    in_each = draws.clusters_in_each
    order = context.stream(Purpose.CANDIDATES).permutation(len(in_each))
    if settings.typical:
        order = typical_draws(order, in_each)
    candidates = order[: settings.candidates]

    context.progress.step("the rows' labels in every draw")
    labels, copies = _distinct_rows(context, draws)
    expected: list[float] = []

    def joint_counts(candidate: int, t: int) -> Integers:
        counts = np.zeros((in_each.max(), in_each[candidate]), np.int64)
        add_joint_counts(labels[t], labels[candidate], copies, counts)
        return counts

    context.progress.step("candidates")
    for candidate in candidates:
        # Workers: count N_{r,ij} for the candidate t' and each draw t.
        mine = Tables.of(joint_counts(candidate, t) for t in range(draws.count))

        # Master: N_ij = Σ_r N_{r,ij}, and from it the candidate's expected loss.
        counts = reduce_tables(team, mine)
        with team.agreeing():
            expected += [float(loss(counts).mean())] if loss else []
        context.progress.update(len(expected) / len(candidates))

    # Master: c* is the arg min.
    def choose() -> Estimate:
        draw = int(candidates[np.argmin(expected)])
        return Estimate(draw, max(int(in_each[draw]), len(context.classes)), min(expected))

    return team.on_master(choose)


def _distinct_rows(context: Context, draws: RefinedDraws) -> tuple[Labels, Integers]:
    """This rank's labels, (draws, rows), and each row's copies. Most rows are like many others."""
    factors = scramble(np.arange(draws.count, dtype=np.uint64), 1) | np.uint64(1)
    labels, copies = [np.empty((draws.count, 0), np.uint16)], [np.empty(0, np.int64)]
    for _, _, drawn in draws.passes(context, draws.cluster):
        keys = np.einsum("t,ti->i", factors, drawn)
        _, first, count = np.unique(keys, return_index=True, return_counts=True)
        labels.append(drawn[:, first])
        copies.append(count)
    return np.ascontiguousarray(np.hstack(labels)), np.concatenate(copies)
