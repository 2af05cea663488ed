"""Step 3, Algorithm 1: global cluster refinement.

The draws go through the algorithm in batches, to save round trips. Per-subset arrays are indexed
[subset, draw, item], and the comments give the algorithm's steps.
"""

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.kernels.groups import draw_groups, pool
from dibc_mpi.kernels.moments import moments_by_label
from dibc_mpi.kernels.student import GroupPrior, Items, item_log_likelihoods
from dibc_mpi.model.chain import label_type
from dibc_mpi.model.groups import Start, number_clusters, reference_clusters, start_groups
from dibc_mpi.model.moments import packed_size
from dibc_mpi.model.streams import Purpose
from dibc_mpi.robust.new_groups import restart_misfits, spare_groups
from dibc_mpi.stages.context import Context, Design, Subset
from dibc_mpi.stages.draws import RefinedDraws

_BATCH_BYTES = 16 << 20  # of the master's buffers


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

    bytes_a_draw = team.subsets * gaussians * (16 * size + 4 * gaussians)
    batch = max(1, _BATCH_BYTES // bytes_a_draw)
    for first in range(state["done"][0], settings.draws, batch):
        draws = range(first, min(first + batch, settings.draws))
        outcomes = _refine_batch(context, subsets, design, draws)
        if team.is_master:
            for t, (group, totals, group_class) in zip(draws, outcomes, strict=True):
                state["group"][:, t] = group.reshape(-1, gaussians)
                state["totals"][t, : len(totals)] = totals
                state["group_class"][t] = group_class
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
    groups = [
        np.array([number[t][of_item[t]][items] for t, items in enumerate(subset.draws)])
        for subset, of_item in zip(subsets, group_of_item, strict=True)
    ]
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
    context: Context, subsets: list[Subset], design: Design, draws: range
) -> list[tuple[Array, Floats, Array]]:
    """On the master, for each draw: the items' groups, the groups' moments, and their classes."""
    team, settings = context.team, context.settings.refinement
    d, gaussians, classes = design.d, design.model.gaussians, len(context.classes)
    capacity = _capacity(context, gaussians)
    prior = _group_prior(context, design)
    rngs = [context.stream(Purpose.REFINEMENT, t) for t in draws] if team.is_master else []

    # Input: workers send each item's (n_b, ȳ_b, S_b).
    my_items, my_classes = _item_statistics(subsets, draws, gaussians, packed_size(d))
    items = team.gather(my_items).swapaxes(0, 1)
    item_class = team.gather(my_classes).swapaxes(0, 1) if classes else np.full(items.shape[:3], -1)
    items = np.ascontiguousarray(items).reshape(len(draws), -1, packed_size(d))
    item_class = np.ascontiguousarray(item_class, np.int16).reshape(len(draws), -1)
    if team.subsets == 1:
        return [_unrefined(items[i], item_class[i], capacity) for i in range(len(rngs))]

    # Master: draw the reference r*, and start each z_b at its closest item there.
    starts: list[Start] = []
    for i, rng in enumerate(rngs):
        first = int(rng.integers(team.subsets)) * gaussians
        reference = range(first, first + gaussians)
        starts.append(start_groups(items[i], item_class[i], reference, classes, capacity))
        if settings.new_groups:
            restart_misfits(starts[i], items[i], gaussians)
    groups = team.share(max([gaussians, *(int(start.group.max()) + 1 for start in starts)]))

    # Master: send Q_{b,h}. That is group h's total, except in b's own group, where b is left out.
    totals = np.empty((len(draws), groups, packed_size(d)))
    own = team.whole((len(draws), gaussians), np.int16)
    without = team.whole((len(draws), gaussians, packed_size(d)))
    for i, start in enumerate(starts):
        totals[i] = pool(items[i], start.group, groups)
        own[:, i] = start.group.reshape(-1, gaussians)
        without[:, i] = (totals[i].take(start.group, axis=0) - items[i]).reshape(
            without[:, i].shape
        )
    team.broadcast(totals)
    my_own, my_without = team.scatter(own), team.scatter(without)

    # Workers: compute p(y_b | Y_{h∖b}), a product of t densities, and send it.
    my_likelihoods = np.empty((*my_own.shape, groups), np.float32)
    most = groups if settings.nearest_groups == "all" else settings.nearest_groups
    for s, subset in enumerate(subsets):
        for i, t in enumerate(draws):
            its = Items(subset.items(t), my_own[s, i], my_without[s, i])
            my_likelihoods[s, i] = item_log_likelihoods(
                subset.rows_in(t), its, prior, totals[i], most
            )
    likelihoods = team.gather(my_likelihoods)

    # Master: multiply by P(z_b = h | z_∖b), and draw every z_b.
    outcomes = []
    for i, (start, rng) in enumerate(zip(starts, rngs, strict=True)):
        group = draw_groups(
            items[i, :, 0].copy(),
            item_class[i],
            start.group,
            totals[i, :, 0].copy(),
            start.barred,
            prior.alpha0,
            np.ascontiguousarray(likelihoods[:, i]).reshape(-1, groups),
            rng.random(len(start.group)),
        )
        outcomes.append((group, pool(items[i], group, groups), start.group_class))
    return outcomes


def _group_prior(context: Context, design: Design) -> GroupPrior:
    settings = context.settings.refinement
    nu0, s0 = settings.nu0 or design.d + 2.0, np.full(design.d, settings.s0)
    if design.micro_clusters and context.settings.prior.in_micro_clusters:
        nu0, s0 = (
            nu0 + design.micro_clusters.strength,
            s0 + design.micro_clusters.strength * design.micro_clusters.variance,
        )
    return GroupPrior(settings.alpha0, nu0, s0)


def _item_statistics(
    subsets: list[Subset], draws: range, gaussians: int, size: int
) -> tuple[Floats, Array]:
    """Each item's moments, and the class of its labelled rows if it has any."""
    moments = np.empty((len(subsets), len(draws), gaussians, size))
    item_class = np.full(moments.shape[:3], -1, np.int16)
    for s, subset in enumerate(subsets):
        labelled = np.flatnonzero(subset.known >= 0)
        for i, t in enumerate(draws):
            moments[s, i] = moments_by_label(subset.rows_in(t), subset.items(t), gaussians)
            item_class[s, i, subset.draws[t, labelled]] = subset.known[labelled]
    return moments, item_class


def _unrefined(items: Floats, item_class: Array, capacity: int) -> tuple[Array, Floats, Array]:
    """A single subset needs no refinement: each of its items is a group."""
    group_class = np.full(capacity, -1)
    group_class[: len(items)] = item_class
    return np.where(items[:, 0] > 0, np.arange(len(items)), -1), items, group_class
