"""Algorithm 1 with cheaper messages, and with groups for what the reference lacks.

The paper's master holds every item, so its work grows with the subsets. Here the items' moments
stay on their workers. The reference's items go out, the groups' totals are reduced and broadcast,
and each worker leaves its own item out. A batch of draws shares each message.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Singles
from dibc_mpi.config.settings import RefinementSettings
from dibc_mpi.density.item_scores import likeliest_groups
from dibc_mpi.density.new_groups import References
from dibc_mpi.model.moments import own_columns, packed_size
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.groups import Scored, Seeds, exact_sums, from_exact, item_statistics
from dibc_mpi.paper.refinement import Refined, Refiner
from dibc_mpi.paper.student import Items, item_log_likelihoods

_BATCH_BYTES = 8 << 20  # of a worker's items, and of what the master hears of all of them
_SPARE_GROUPS = 128  # at least: the room for those that items found


class _MyItems(NamedTuple):
    """This rank's, in a batch of draws. In a draw they are numbered subset by subset."""

    moments: Floats  # (draws, items, ·)
    known_class: Array  # (draws, items) int16: that of each one's labelled rows, or -1


@dataclass(frozen=True)
class Matcher(Refiner):
    """With no `new_groups` and all groups met, it draws what `Refiner` does."""

    settings: RefinementSettings
    _ahead: dict[range, _MyItems] = field(default_factory=dict)

    @property
    def most_groups(self) -> int:
        spare = max(self.model.gaussians, _SPARE_GROUPS) if self.settings.new_groups else 0
        return super().most_groups + spare

    @property
    def batch_size(self) -> int:
        team, size = self.team, packed_size(len(self.model.unit))
        an_item = max(8 * size * team.most_subsets, 6 * self._met(self.most_groups) * team.subsets)
        return max(1, _BATCH_BYTES // (self.model.gaussians * an_item))

    def refine_batch(self, draws: range) -> list[Refined]:
        team, classes = self.team, self.model.classes
        if team.subsets == 1:
            return super().refine_batch(draws)
        rngs = [stream(self.seed, Purpose.REFINEMENT, t) for t in draws]
        items = self._ahead.pop(draws, None) or self._items(draws)

        # Every rank draws the reference r*. Each z_b starts at its closest item there.
        seeds = self._seeds(items, [int(rng.integers(team.subsets)) for rng in rngs])
        own = np.empty(items.known_class.shape, np.int16)
        for i, its in enumerate(seeds):
            own[i] = its.closest(items.moments[i], items.known_class[i], classes)
        if self.settings.new_groups:
            seeds = self._with_misfits(draws, items, seeds, own)
        groups = max(len(its.moments) for its in seeds)

        # In place of Q_{b,h}: the groups' totals.
        totals = self._totals(items, own, groups)
        team.broadcast(totals)

        # Workers: compute p(y_b | Y_{h∖b}) for the nearest groups, and send it.
        sent = (
            items.moments[:, :, 0],
            items.known_class,
            own,
            *self._score(draws, items, own, totals),
        )
        gathered = [self._by_draw(team.gather(self._by_subset(each))) for each in sent]

        # Master: multiply by P(z_b = h | z_∖b), draw every z_b, and send it to its worker.
        drawn = np.empty_like(gathered[2])
        for i, rng in enumerate(rngs if team.is_master else ()):
            barred = seeds[i].barred(classes)
            barred = np.pad(barred, ((0, 0), (0, groups - barred.shape[1])), constant_values=np.inf)
            scored = Scored(*(each[i] for each in gathered))
            drawn[i] = scored.draw(rng, totals[i], barred, self.prior.alpha0)
        whole = self._by_subset(drawn)
        mine = team.scatter(whole)

        totals = self._totals(items, self._by_draw(mine), groups)
        return [
            Refined(mine[:, i], whole[:, i], totals[i], its.known_class)
            for i, its in enumerate(seeds)
        ]

    def _met(self, groups: int) -> int:
        nearest = self.settings.nearest_groups
        return groups if nearest == "all" else min(groups, nearest)

    def _by_subset(self, of_items: Array) -> Array:
        """From [draw, item] to [subset, draw, Gaussian]."""
        draws, items, *rest = of_items.shape
        gaussians = self.model.gaussians
        return of_items.reshape(draws, items // gaussians, gaussians, *rest).swapaxes(0, 1)

    def _by_draw(self, per_subset: Array) -> Array:
        subsets, draws, gaussians, *rest = per_subset.shape
        by_draw = np.ascontiguousarray(per_subset.swapaxes(0, 1))
        return by_draw.reshape(draws, subsets * gaussians, *rest)

    def _items(self, draws: range) -> _MyItems:
        count = len(self.subsets) * self.model.gaussians
        size = packed_size(len(self.model.unit))
        items = _MyItems(
            np.empty((len(draws), count, size)), np.empty((len(draws), count), np.int16)
        )
        for i, t in enumerate(draws):
            moments, known = item_statistics(self.subsets, t, self.model)
            items.moments[i], items.known_class[i] = moments.reshape(count, size), known.ravel()
        return items

    def _seeds(self, items: _MyItems, references: list[int]) -> list[Seeds]:
        """On every rank, for each draw."""
        team, model, mine = self.team, self.model, []
        for i, reference in enumerate(references):
            if reference in team.mine:
                first = (reference - team.mine.start) * model.gaussians
                at = i, slice(first, first + model.gaussians)
                mine.append((i, Seeds(items.moments[at], items.known_class[at])))
        seeds = [its for _, its in sorted(team.everyones(mine), key=lambda each: each[0])]
        if not model.classes:
            return seeds
        # Each rank offers its largest item of every class that the reference lacks.
        offers = []
        for its, moments, known in zip(seeds, *items, strict=True):
            offer = its.with_lacking_classes(moments, known, model.classes)
            offers.append([each[model.gaussians :] for each in offer])
        for i, of_ranks in enumerate(zip(*team.everyones([offers]), strict=True)):
            moments, known = map(np.concatenate, zip(*of_ranks, strict=True))
            seeds[i] = seeds[i].with_lacking_classes(moments, known, model.classes)
        return seeds

    def _with_misfits(
        self, draws: range, items: _MyItems, seeds: list[Seeds], group: Array
    ) -> list[Seeds]:
        """An item that its group fits poorly starts in the best one instead, or founds its own."""
        team, references = self.team, [References.of(its) for its in seeds]
        divergences, mine = [], []
        for i, its in enumerate(references):
            divergences.append(its.move(items.moments[i], items.known_class[i], group[i]))
            lost = divergences[i] > its.bounds.founding
            mine.append((items.moments[i, lost], items.known_class[i, lost]))
        offers = team.collect(mine)
        # While the master founds groups, the workers prepare the next batch.
        following = range(draws.stop, self.settings.draws)[: len(draws)]
        self._ahead[following] = self._items(following)

        def found() -> dict[int, Seeds]:
            grown = {}
            for i, of_ranks in enumerate(zip(*offers, strict=True)):
                moments, known = map(np.concatenate, zip(*of_ranks, strict=True))
                new = references[i].new_seeds(moments, known, self.most_groups)
                if len(new.moments):
                    grown[i] = new
            return grown

        for i, new in team.on_master(found).items():
            its = references[i] = references[i].joined_by(new)
            poor = divergences[i] > its.bounds.moving
            its.move(items.moments[i, poor], items.known_class[i, poor], moved := group[i, poor])
            group[i, poor] = moved
        return [its.seeds for its in references]

    def _totals(self, items: _MyItems, group: Array, groups: int) -> Floats:
        """On the master: (draws, groups, ·), the sums of the moments of each group's items."""
        mine = [exact_sums(*each, groups) for each in zip(items.moments, group, strict=True)]
        return from_exact(self.team.reduce(np.array(mine)))

    def _score(
        self, draws: range, items: _MyItems, own: Array, totals: Floats
    ) -> tuple[Array, Singles]:
        """The groups that each item meets, and its log likelihood in each."""
        most, gaussians = self._met(totals.shape[1]), self.model.gaussians
        met, likelihood = np.empty((*own.shape, most), np.int16), np.empty((*own.shape, most), "f4")
        if self.settings.nearest_groups != "all":
            d = len(self.model.unit)
            places = own_columns(d) if self.model.prior.diagonal else np.arange(packed_size(d))
            for i, each in enumerate(zip(items.moments, own, totals, strict=True)):
                met[i], likelihood[i] = likeliest_groups(*each, self.prior, places, most)
            return met, likelihood
        met[:] = np.arange(most)
        for s, subset in enumerate(self.subsets):
            for i, t in enumerate(draws):
                at = i, slice(s * gaussians, (s + 1) * gaussians)
                its = Items(subset.items(t), own[at], totals[i, own[at]] - items.moments[at])
                likelihood[at] = item_log_likelihoods(subset.rows_in(t), its, self.prior, totals[i])
        return met, likelihood
