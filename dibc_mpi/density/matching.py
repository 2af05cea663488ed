"""Algorithm 1 with cheaper messages, and with groups for what the reference lacks.

The paper's master holds every item, so its work grows with the subsets. Here the items' moments
stay on their workers. The reference's items go out, the groups' totals are reduced and broadcast,
and each worker leaves its own item out. A batch of draws shares each message.

Likelihoods come from each item's moments, with no pass over its rows. A row's t density is
constant - power · log(1 + q), and the mean of q is linear in the moments. Putting that mean for
each row's q gives a lower bound (Jensen), which is close once a group has many rows.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.config.settings import RefinementSettings
from dibc_mpi.density.new_groups import References
from dibc_mpi.kernels.accumulation import column_sum, product_sum
from dibc_mpi.kernels.jit import as_int, helper, kernel
from dibc_mpi.kernels.linalg import cholesky, gram, invert_lower, log_diagonal, triangle
from dibc_mpi.model.moments import own_columns, packed_size
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.groups import Scored, Seeds, exact_sums, from_exact, item_statistics
from dibc_mpi.paper.refinement import Refined, Refiner
from dibc_mpi.paper.student import GroupPrior, Items, item_log_likelihoods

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
        # A pooled sweep will find the correlations, and nothing reads them before that.
        given = self.settings
        correlated = not (
            self.model.prior.diagonal and given.pooled_sweeps and given.nearest_groups != "all"
        )
        for i, t in enumerate(draws):
            moments, known = item_statistics(self.subsets, t, self.model, correlated)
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


@helper
def _predictive(
    prior: GroupPrior, moments: Floats, diagonal: bool, work: Floats, coefficients: Floats, h: int
) -> tuple[float, float]:
    """Column h ← the coefficients of Σ q in an item's moments. Returns the constant and power."""
    d, kappa, nu = len(prior.s0), 1.0 + moments[0], prior.nu0 + moments[0]
    mean, matrix, root = work[0], work[1 : 1 + d], work[1 + d :]
    for i in range(d):
        mean[i] = column_sum(moments, i) / kappa
        for j in range(i if diagonal else 0, i + 1):
            matrix[i, j] = product_sum(moments, i, j) - kappa * mean[i] * mean[j]
        matrix[i, i] = max(matrix[i, i], 0.0) + prior.s0[i]
    log_volume = 0.0
    if diagonal:
        for i in range(d):
            log_volume += 0.5 * math.log(matrix[i, i])
            matrix[i, i] = 1.0 / matrix[i, i]
    else:
        cholesky(matrix)
        log_volume = log_diagonal(matrix)
        invert_lower(matrix, root)
        gram(root, matrix)
    share, coefficients[0, h] = kappa / (kappa + 1.0), 0.0
    for i in range(d):
        pull = 0.0
        for j in range(i if diagonal else 0, i + 1 if diagonal else d):
            precision = share * matrix[max(i, j), min(i, j)]
            pull += precision * mean[j]
            if j <= i:
                coefficients[triangle(i + 1) + j + 1, h] = precision * (2.0 if j < i else 1.0)
        coefficients[triangle(i + 1), h] = -2.0 * pull
        coefficients[0, h] += pull * mean[i]
    gammas = math.lgamma(0.5 * (nu + 1.0)) - math.lgamma(0.5 * (nu - d + 1.0))
    return gammas - 0.5 * d * math.log(math.pi / share) - log_volume, 0.5 * (nu + 1.0)


@helper
def _choose(promise: Floats, home: int, chosen: Integers) -> int:
    """chosen ← the item's own group, and then the most promising. Returns how many there are."""
    chosen[0], count = home, 1
    for h in range(len(promise)):
        if h != home and promise[h] > -math.inf:
            place = count
            while place > 1 and promise[chosen[place - 1]] < promise[h]:
                chosen[place] = chosen[place - 1]
                place -= 1
            chosen[place], count = h, min(count + 1, len(chosen) - 1)
    return count


@kernel
def likeliest_groups(
    items: Floats, own: Array, totals: Floats, prior: GroupPrior, places: Integers, most: int
) -> tuple[Array, Singles]:
    """The `most` likeliest groups of each item, its `own` first, and log p(y_b | Y_{h∖b}) less its
    best. Places that are left over have -∞.

    Only the moments at `places` are read. If those are not all, the groups are diagonal.
    """
    d, groups, diagonal = len(prior.s0), len(totals), len(places) < items.shape[1]
    work, without = np.empty((1 + 2 * d, d)), np.empty(items.shape[1])
    coefficients = np.zeros((items.shape[1], groups + 1))  # the last: its own group, without it
    constant, power, log_rows = np.zeros(groups + 1), np.zeros(groups + 1), np.empty(groups)
    for h in range(groups):
        log_rows[h] = math.log(totals[h, 0])
        if totals[h, 0] > 0.0:
            constant[h], power[h] = _predictive(prior, totals[h], diagonal, work, coefficients, h)
    q, a_row, promise = np.empty(groups + 1), np.empty(groups), np.empty(groups)
    chosen, met = np.empty(most + 1, np.int64), np.zeros((len(items), most), np.int16)
    likelihood = np.full((len(items), most), -math.inf, np.float32)
    for b in range(len(items)):
        home = as_int(own[b])
        if home < 0:
            continue
        for p in places:
            without[p] = totals[home, p] - items[b, p]
        constant[-1], power[-1] = _predictive(prior, without, diagonal, work, coefficients, groups)
        for h in range(len(q)):
            q[h] = 0.0
        for p in places:
            moment, row = items[b, p] / items[b, 0], coefficients[p]
            for h in range(len(q)):
                q[h] += row[h] * moment
        for h in range(groups):
            its = groups if h == home else h
            a_row[h] = constant[its] - power[its] * math.log(1.0 + max(q[its], 0.0))
            promise[h] = a_row[h] + log_rows[h]
        count, best = _choose(promise, home, chosen), -math.inf
        for h in chosen[:count]:
            best = max(best, a_row[h])
        for s in range(count):
            met[b, s], likelihood[b, s] = chosen[s], items[b, 0] * (a_row[chosen[s]] - best)
    return met, likelihood
