"""What pooling keeps in a checkpoint: the steps of its search, and each draw that it has swept."""

from collections.abc import Callable
from functools import partial

import numpy as np

from dibc_mpi.arrays import Array, Floats, Labels
from dibc_mpi.density.pooled_chain import PooledChain
from dibc_mpi.kernels.blocks import Rows, to_rows, to_table
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.pauses import Arrays, Checkpoints
from dibc_mpi.parallel.team import Team


class Steps:
    """A further attempt asks for the same steps in the same order, and is told how they ended."""

    def __init__(self, chain: PooledChain, checkpoints: Checkpoints, name: str) -> None:
        self._chain, self._checkpoints, self._name, self._count = chain, checkpoints, name, 0

    def take(self, step: Callable[[], Floats | None]) -> Floats:
        """Collective. Afterwards every rank has the chain's totals, but maybe not its labels."""
        chain = self._chain

        def outcome() -> Arrays:
            found = np.empty(0) if (given := step()) is None else given
            state = {"totals": chain.totals, "known": chain.known_class, "origin": chain.origin}
            return state | {"sweeps": np.array(chain.sweeps), "found": found}

        self._count += 1
        saved = self._checkpoints.once(chain.team, f"{self._name}-step-{self._count}", outcome)
        chain.totals, chain.known_class = saved["totals"], saved["known"]
        chain.origin, chain.sweeps = saved["origin"], int(saved["sweeps"])
        return saved["found"]


class SweptDraws:
    """The master has a piece for each draw, and each subset has one of its rows' groups so far."""

    def __init__(
        self, team: Team, draws: RefinedDraws, checkpoints: Checkpoints, name: str
    ) -> None:
        self._team, self._draws, self._checkpoints, self._name = team, draws, checkpoints, name

    def keep(self, t: int) -> None:
        """The draws up to t are swept."""
        draws, offer = self._draws, self._checkpoints.offer
        if self._team.is_master:
            piece = {
                "totals": draws.totals[t],
                "known_class": draws.group_class[t],
                "cluster": draws.cluster[t],
            }
            offer(f"{self._name}-{t}", piece.copy)
        for subset, groups in zip(draws.subsets, draws.groups, strict=True):
            snapshot = partial(
                _as_dealt, subset.order, groups[: t + 1], subset.true_values[: t + 1]
            )
            offer(f"{self._name}-subset-{subset.index}", snapshot)

    def restore(self) -> int:
        """Collective. Returns how many draws there were. Ranks may have saved at different times,
        so a draw counts only if its rows' groups add up to the master's totals.
        """
        team, draws, load = self._team, self._draws, self._checkpoints.load
        mine = [load(f"{self._name}-subset-{each.index}") or {} for each in draws.subsets]
        for t in range(draws.count):
            piece = team.on_master(partial(load, f"{self._name}-{t}"))
            if piece is None or team.any(any(len(each.get("groups", ())) <= t for each in mine)):
                return t
            labels: list[Labels] = [
                own["groups"][t].take(subset.order).astype(np.uint16)
                for subset, own in zip(draws.subsets, mine, strict=True)
            ]
            rows = np.zeros(len(piece["totals"]), np.int64)
            for each in labels:
                rows += np.bincount(each, minlength=len(rows))[: len(rows)]
            if not team.share(np.array_equal(team.reduce(rows), piece["totals"][:, 0])):
                return t
            draws.regroup(t, labels, piece["known_class"], piece["totals"])
            draws.cluster[t] = piece["cluster"]
            for subset, own in zip(draws.subsets, mine, strict=True):
                if "true_values" in own:
                    subset.true_values[t] = to_rows(own["true_values"][t][subset.order])
        return draws.count


def _as_dealt(order: Array, groups: Array, true_values: list[Rows]) -> Arrays:
    place = np.argsort(order)
    tables = [to_table(each)[place].astype(np.float32) for each in true_values]
    return {"groups": groups[:, place]} | ({"true_values": np.array(tables)} if tables else {})
