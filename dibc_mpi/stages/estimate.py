"""Step 4, Algorithm 2: the candidate with the least posterior expected loss, from joint counts."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.kernels.counts import add_joint_counts
from dibc_mpi.model.streams import Purpose
from dibc_mpi.robust.consensus import typical_draws
from dibc_mpi.stages.context import Context
from dibc_mpi.stages.draws import RefinedDraws

_COUNTS_A_MESSAGE = 1 << 21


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

    table = (in_each.max(), in_each[candidates].max())
    batch = max(1, _COUNTS_A_MESSAGE // (len(in_each) * table[0] * table[1]))
    expected: list[float] = []
    for first in range(0, len(candidates), batch):
        chosen = candidates[first : first + batch]
        context.progress.step(
            f"candidates {first + 1} to {first + len(chosen)} of {len(candidates)}"
        )

        # Workers: count N_{r,ij} for each candidate t' and each draw t.
        mine = np.zeros((len(chosen), len(in_each), *table), np.int64)
        for _, _, labels in draws.passes(context, draws.cluster):
            add_joint_counts(labels, labels[chosen], mine)

        # Master: N_ij = Σ_r N_{r,ij}, and from it each candidate's expected loss.
        counts = team.reduce(mine)
        with team.agreeing():
            expected += loss(counts).mean(axis=1).tolist() if loss else []

    # Master: c* is the arg min.
    def choose() -> Estimate:
        draw = int(candidates[np.argmin(expected)])
        return Estimate(draw, max(int(in_each[draw]), len(context.classes)), min(expected))

    return team.on_master(choose)
