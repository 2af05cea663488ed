"""Step 3, Algorithm 1: global cluster refinement. The comments have its lines.

An item b is the rows that one Gaussian has in one subset. Its moments hold (n_b, ȳ_b, S_b).
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.chain import Model
from dibc_mpi.paper.groups import Scored, Seeds, exact_sums, from_exact, item_statistics
from dibc_mpi.paper.student import GroupPrior, Items, item_log_likelihoods
from dibc_mpi.paper.subsets import Subset
from dibc_mpi.parallel.team import Team

_BATCH_DRAWS = 10  # between two chances to save a checkpoint


class Refined(NamedTuple):
    """One draw. All but the first are on the master."""

    own_group: Array  # (this rank's subsets, G): z̃_b, or -1 for an empty item
    group: Array  # the same for all subsets
    totals: Floats  # (H, ·): each group's moments
    group_class: Array  # (H,): each group's known class, or -1


@dataclass(frozen=True)
class Refiner:
    team: Team
    subsets: list[Subset]
    model: Model
    prior: GroupPrior
    seed: int

    def refine(self, t: int) -> Refined:
        """Collective. Algorithm 1, for draw t."""
        team, rng = self.team, stream(self.seed, Purpose.REFINEMENT, t)
        G, H, classes = self.model.gaussians, self.most_groups, self.model.classes

        # Input: the workers send each item's statistics to the master.
        moments, known = map(team.gather, item_statistics(self.subsets, t, self.model))
        items, item_class = moments.reshape(-1, moments.shape[2]), known.ravel()

        # Master: draw the reference r*, and start each z_b at its closest item there.
        # Then compute Q_{b,h}, and send it to the worker that has item b.
        z, Q = team.whole((G,), np.int16), team.whole((H + G, items.shape[1]))
        if team.is_master:
            reference = rng.integers(team.subsets)
            seeds = Seeds(moments[reference], known[reference])
            seeds = seeds.with_lacking_classes(items, item_class, classes)
            z[:] = seeds.closest(items, item_class, classes).reshape(z.shape)
            totals = from_exact(exact_sums(items, z.ravel(), H))
            # Q_{b,h} is group h's total, but for b's own group, from which b is left out.
            Q[:, :H], Q[:, H:] = totals, totals[z] - moments
        own_Q, own_z = team.scatter(Q), team.scatter(z)

        # Workers: compute p(y_b | Y_{h∖b}) for each item and group, and send it to the master.
        likelihood = team.gather(self._log_likelihoods(t, own_z, own_Q))

        # Master: multiply it by P(z_b = h | z_∖b), and draw each z_b.
        if team.is_master:
            every_group = np.tile(np.arange(H, dtype=np.int16), (len(items), 1))
            scored = Scored(
                items[:, 0].copy(), item_class, z.ravel(), every_group, likelihood.reshape(-1, H)
            )
            drawn = scored.draw(rng, totals, seeds.barred(classes), self.prior.alpha0)
            z[:] = drawn.reshape(z.shape)

        # Master: send each z̃_b to the worker that has item b.
        own_z = team.scatter(z)
        if not team.is_master:
            return Refined(own_z, z, np.empty(0), np.empty(0))
        return Refined(own_z, z, from_exact(exact_sums(items, z.ravel(), H)), seeds.known_class)

    @property
    def most_groups(self) -> int:
        """H, with room for each known class that the reference lacks."""
        return self.model.gaussians + self.model.classes

    @property
    def batch_size(self) -> int:
        return _BATCH_DRAWS

    def refine_batch(self, draws: range) -> list[Refined]:
        return [self.refine(t) if self.team.subsets > 1 else self._unrefined(t) for t in draws]

    def _log_likelihoods(self, t: int, z: Array, Q: Floats) -> Singles:
        """(subsets, G, H). It is -∞ for an empty item or group."""
        G, H = self.model.gaussians, self.most_groups
        table = np.empty((len(self.subsets), G, H), np.float32)
        for s, subset in enumerate(self.subsets):
            items = Items(subset.items(t), z[s], Q[s, H:])
            table[s] = item_log_likelihoods(subset.rows_in(t), items, self.prior, Q[s, :H])
        return table

    def _unrefined(self, t: int) -> Refined:
        """A single subset needs no refinement: each of its items is a group."""
        mine = item_statistics(self.subsets, t, self.model)
        moments, known = map(self.team.gather, mine)
        own, group = (
            np.where(each[:, :, 0] > 0, np.arange(each.shape[1]), -1) for each in (mine[0], moments)
        )
        return Refined(own, group, moments.reshape(-1, moments.shape[2]), known.ravel())
