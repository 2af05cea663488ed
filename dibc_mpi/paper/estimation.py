"""Step 4, Algorithm 2: the candidate with the least posterior expected loss, from joint counts."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Integers, Labels
from dibc_mpi.kernels.counts import add_joint_counts
from dibc_mpi.model.streams import Purpose, scramble, stream
from dibc_mpi.model.tables import Tables
from dibc_mpi.paper.draws import RefinedDraws, reduce_tables
from dibc_mpi.paper.losses import Loss
from dibc_mpi.parallel.team import Team


@dataclass
class Estimate:
    draw: int
    clusters: int  # known classes first
    candidate_loss: float


def draws_in_random_order(seed: int, count: int) -> Integers:
    """The first few are the paper's candidates."""
    return stream(seed, Purpose.CANDIDATES).permutation(count)


def estimate(team: Team, draws: RefinedDraws, candidates: Integers, loss: Loss | None) -> Estimate:
    """Collective. Only the master needs the loss."""
    clusters = draws.clusters_in_each
    labels, copies = _distinct_rows(team, draws)

    def joint_counts(candidate: int, t: int) -> Integers:
        counts = np.zeros((clusters.max(), clusters[candidate]), np.int64)
        add_joint_counts(labels[t], labels[candidate], copies, counts)
        return counts

    team.progress.step("candidates")
    counts = []
    for candidate in candidates:
        # Workers: count N_{r,ij} for the candidate t' and each draw t. N_{r,+j} is their sum.
        mine = Tables.of(joint_counts(candidate, t) for t in range(draws.count))

        # Master: N_ij = Σ_r N_{r,ij}.
        counts.append(reduce_tables(team, mine))
        team.progress.update(len(counts) / len(candidates))

    # Master: each candidate's expected loss, from its counts. c* is the arg min.
    def choose() -> Estimate:
        assert loss
        expected = [float(loss(tables).mean()) for tables in counts]
        draw = int(candidates[np.argmin(expected)])
        return Estimate(draw, max(int(clusters[draw]), draws.classes), min(expected))

    return team.on_master(choose)


def _distinct_rows(team: Team, draws: RefinedDraws) -> tuple[Labels, Integers]:
    """This rank's labels, (draws, rows), and each row's copies. Most rows are like many others."""
    team.progress.step("the rows' labels in every draw")
    factors = scramble(np.arange(draws.count, dtype=np.uint64), 1) | np.uint64(1)
    labels, copies = [np.empty((draws.count, 0), np.uint16)], [np.empty(0, np.int64)]
    for _, _, drawn in draws.passes(team, draws.cluster):
        keys = np.einsum("t,ti->i", factors, drawn)
        _, first, count = np.unique(keys, return_index=True, return_counts=True)
        labels.append(drawn[:, first])
        copies.append(count)
    return np.ascontiguousarray(np.hstack(labels)), np.concatenate(copies)
