"""Step 3, Algorithm 1: global cluster refinement.

The draws go through the algorithm in batches, to save round trips. Per-subset arrays are indexed
[subset, draw, item], and the comments give the algorithm's steps. The items' moments stay on their
workers: the groups' statistics are reduced and sent back, and each worker leaves its own item out.
"""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.counts import renumber
from dibc_mpi.kernels.groups import draw_groups, pool_exactly
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.kernels.student import GroupPrior, Items, item_log_likelihoods
from dibc_mpi.model.chain import label_type
from dibc_mpi.model.groups import Seeds, number_clusters, reference_clusters
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.streams import Purpose
from dibc_mpi.parallel.team import FRACTION, Team
from dibc_mpi.robust.new_groups import spare_groups
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.draws import RefinedDraws
from dibc_mpi.stages.starts import MyItems, start_groups

_BATCH_BYTES = 8 << 20  # of a worker's items, and of what the master hears of all of them


def refine(context: Context, subsets: list[Subset], design: Design) -> RefinedDraws:
    team, settings = context.team, context.settings.refinement
    gaussians, size = design.model.gaussians, packed_size(design.d)
    capacity = _capacity(context, gaussians)
    kept = settings.draws if team.is_master else 0
    state = context.checkpoints.load("refinement") if team.is_master else None
    if state and (state["group"].shape[2], state["totals"].shape[1]) != (gaussians, capacity):
        state = None
    state = state or {
        "done": np.zeros(1, np.int64),
        "group": team.whole((settings.draws, gaussians), np.int16),
        "totals": np.zeros((kept, capacity, size)),
        "group_class": np.zeros((kept, capacity), np.int16),
    }
    team.broadcast(state["done"])

    met = capacity if settings.nearest_groups == "all" else settings.nearest_groups
    bytes_a_draw = gaussians * max(8 * size * team.most_subsets, 6 * met * team.subsets)
    batch = max(1, _BATCH_BYTES // bytes_a_draw)
    items_of = lru_cache(1)(partial(_item_statistics, subsets, gaussians, size))
    for first in range(state["done"][0], settings.draws, batch):
        left = range(first, settings.draws)
        draws, get_next = left[:batch], partial(items_of, left[batch : 2 * batch])
        outcomes = _refine_batch(context, subsets, design, draws, items_of(draws), get_next)
        if team.is_master:
            for t, (group, totals, group_class) in zip(draws, outcomes, strict=True):
                state["group"][:, t] = group.reshape(-1, gaussians)
                state["totals"][t, : len(totals)] = totals
                state["group_class"][t] = np.pad(
                    group_class, (0, capacity - len(group_class)), constant_values=-1
                )
            state["done"][0] = draws.stop
            context.checkpoints.offer("refinement", state.copy)
        context.progress.update(draws.stop / settings.draws)
        context.pause_point()

    return _finish(context, subsets, design, state)


def _finish(
    context: Context, subsets: list[Subset], design: Design, state: dict[str, Array]
) -> RefinedDraws:
    """Master: send z̃_b to the worker that has item b, and each group's cluster ⌈z̃ / L⌉."""
    team, model = context.team, design.model
    group_of_item = team.scatter(state["group"])
    live, all_classes = team.share((state["totals"][:, :, 0] > 0, state["group_class"]))
    number = np.maximum(live.cumsum(axis=1) - 1, 0).astype(label_type(live.sum(axis=1).max()))
    groups = []
    for subset, of_item in zip(subsets, group_of_item, strict=True):
        labels = subset.draws.astype(np.uint16, order="C")
        for t, run in enumerate(labels):
            renumber(run, number[t, of_item[t]].astype(np.uint16))
        groups.append(labels.astype(number.dtype))
    cluster, classes = [], []
    for used, known in zip(live, all_classes, strict=True):
        papers = reference_clusters(known, model.clusters, model.subcomponents)
        cluster.append(number_clusters(papers[used], known[used], len(context.classes)))
        classes.append(known[used])
    totals = [moments[moments[:, 0] > 0] for moments in state["totals"]]
    return RefinedDraws(subsets, groups, cluster, classes, totals)


def _capacity(context: Context, gaussians: int) -> int:
    """The most groups that a draw can have."""
    spare = spare_groups(gaussians) if context.settings.refinement.new_groups else 0
    return gaussians + len(context.classes) + spare


def _refine_batch(
    context: Context,
    subsets: list[Subset],
    design: Design,
    draws: range,
    items: MyItems,
    meanwhile: Callable[[], object],
) -> list[tuple[Array, Floats, Array]]:
    """On the master, for each draw: the items' groups, the groups' moments, and their classes."""
    team, settings = context.team, context.settings.refinement
    gaussians, prior = design.model.gaussians, _group_prior(context, design)
    rngs = [context.stream(Purpose.REFINEMENT, t) for t in draws] if team.is_master else []

    def by_subset(of_items: Array) -> Array:
        shape = len(draws), of_items.shape[1] // gaussians, gaussians, *of_items.shape[2:]
        return of_items.reshape(shape).swapaxes(0, 1)

    def by_draw(per_subset: Array) -> Array:
        shape = len(draws), len(per_subset) * gaussians, *per_subset.shape[3:]
        return np.ascontiguousarray(per_subset.swapaxes(0, 1)).reshape(shape)

    def gather(of_items: Array) -> Array:
        return by_draw(team.gather(by_subset(of_items)))

    # Input: each item's (n_b, ȳ_b, S_b), which are in `items`.
    if team.subsets == 1:
        moments, known = gather(items.moments), gather(items.known_class)
        return [_unrefined(moments[i], known[i]) for i in range(len(rngs))]

    # Master: draw the reference r*. Each z_b starts at its closest item there.
    references = team.share([int(rng.integers(team.subsets)) for rng in rngs])
    seeds, own = start_groups(context, items, references, _capacity(context, gaussians), meanwhile)
    groups = max(len(its.moments) for its in seeds)

    # Master: send Q_{b,h}. That is group h's total, except in b's own group, where b is left out.
    totals = _group_totals(team, items, own, groups)
    team.broadcast(totals)

    # Workers: compute p(y_b | Y_{h∖b}), a product of t densities, and send it.
    most = groups if settings.nearest_groups == "all" else min(groups, settings.nearest_groups)
    met, likelihood = np.empty((*own.shape, most), np.int16), np.empty((*own.shape, most), "f4")
    for s, subset in enumerate(subsets):
        for i, t in enumerate(draws):
            at = i, slice(s * gaussians, (s + 1) * gaussians)
            its = Items(subset.items(t), own[at], totals[i, own[at]] - items.moments[at])
            met[at], likelihood[at] = item_log_likelihoods(
                subset.rows_in(t), its, prior, totals[i], most
            )
    sent = items.moments[:, :, 0], items.known_class, own, met, likelihood
    sizes, known, group, met, likelihood = map(gather, sent)

    # Master: multiply by P(z_b = h | z_∖b), and draw every z_b.
    drawn = np.empty_like(group)
    for i, rng in enumerate(rngs):
        barred = _padded(seeds[i], groups).barred(len(context.classes))
        drawn[i] = draw_groups(
            sizes[i],
            known[i],
            group[i],
            totals[i, :, 0].copy(),
            barred,
            prior.alpha0,
            met[i],
            likelihood[i],
            rng.random(len(group[i])),
        )

    # Master: send each z_b to its worker.
    totals = _group_totals(team, items, by_draw(team.scatter(by_subset(drawn))), groups)
    return [(drawn[i], totals[i], seeds[i].known_class) for i in range(len(rngs))]


def _group_totals(team: Team, items: MyItems, group: Array, groups: int) -> Floats:
    """On the master: (draws, groups, ·), the sums of the moments of each group's items."""
    sums = np.zeros((len(group), groups, 2, items.moments.shape[2]), np.int64)
    for moments, own, its in zip(items.moments, group, sums, strict=True):
        pool_exactly(moments, own, FRACTION, its)
    sums = team.reduce(sums)  # in fixed point, so that the number of ranks cannot change a bit
    if not team.is_master:
        return np.empty(sums[:, :, 0].shape)
    return sums[:, :, 0] + sums[:, :, 1] / FRACTION


def _padded(seeds: Seeds, groups: int) -> Seeds:
    room = (0, groups - len(seeds.moments))
    return Seeds(np.pad(seeds.moments[:, :1], (room, (0, 0))), np.pad(seeds.known_class, room))


def _group_prior(context: Context, design: Design) -> GroupPrior:
    settings = context.settings.refinement
    nu0, s0 = settings.nu0 or design.d + 2.0, np.full(design.d, settings.s0)
    if design.micro_clusters and context.settings.prior.in_micro_clusters:
        nu0, s0 = (
            nu0 + design.micro_clusters.strength,
            s0 + design.micro_clusters.strength * design.micro_clusters.variance,
        )
    return GroupPrior(settings.alpha0, nu0, s0)


def _item_statistics(subsets: list[Subset], gaussians: int, size: int, draws: range) -> MyItems:
    moments = np.empty((len(draws), len(subsets) * gaussians, size))
    item_class = np.full(moments.shape[:2], -1, np.int16)
    for s, subset in enumerate(subsets):
        labelled, own = np.flatnonzero(subset.known >= 0), slice(s * gaussians, (s + 1) * gaussians)
        for i, t in enumerate(draws):
            moments[i, own] = moments_by_label(subset.rows_in(t), subset.items(t), gaussians)
            item_class[i, own][subset.draws[t, labelled]] = subset.known[labelled]
    return MyItems(moments, item_class, gaussians)


def _unrefined(items: Floats, item_class: Array) -> tuple[Array, Floats, Array]:
    """A single subset needs no refinement: each of its items is a group."""
    return np.where(items[:, 0] > 0, np.arange(len(items)), -1), items, item_class
