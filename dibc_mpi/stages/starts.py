"""Algorithm 1 up to z_b's start: the master draws the reference, and the workers place their items.

The paper does all of this on the master, whose work would then grow with the subsets. Here the
reference's items go out instead, and an item's moments come in only if it may found a group.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model.groups import Seeds
from dibc_mpi.robust.new_groups import References
from dibc_mpi.stages.context import Context


@dataclass
class MyItems:
    """This rank's, in a batch of draws. In a draw they are numbered subset by subset."""

    moments: Floats  # (draws, items, ·)
    known_class: Array  # (draws, items) int16: that of each one's labelled rows, or -1
    gaussians: int  # a subset's items, with the empty ones


def start_groups(
    context: Context,
    items: MyItems,
    references: list[int],
    capacity: int,
    meanwhile: Callable[[], object],
) -> tuple[list[Seeds], Array]:
    """On every rank: each draw's seeds, and the group in which each of this rank's items starts.

    `meanwhile` is for the workers to do while the master founds groups, if it does.
    """
    seeds = _reference_seeds(context, items, references)
    if context.classes:
        seeds = _with_lacking_classes(context, items, seeds)
    group = np.empty(items.known_class.shape, np.int16)
    for i, its in enumerate(seeds):
        group[i] = its.closest(items.moments[i], items.known_class[i], len(context.classes))
    if context.settings.refinement.new_groups:
        seeds = _with_misfits(context, items, seeds, group, capacity, meanwhile)
    return seeds, group


def _reference_seeds(context: Context, items: MyItems, references: list[int]) -> list[Seeds]:
    team, mine = context.team, []
    for i, reference in enumerate(references):
        if reference in team.mine:
            first = (reference - team.mine.start) * items.gaussians
            its = slice(first, first + items.gaussians)
            mine.append((i, Seeds(items.moments[i, its], items.known_class[i, its])))
    by_draw = dict(team.everyones(mine))
    return [by_draw[i] for i in range(len(references))]


def _with_lacking_classes(context: Context, items: MyItems, seeds: list[Seeds]) -> list[Seeds]:
    """The largest item of a known class that the reference lacks founds a group."""
    classes, offers = len(context.classes), []
    for i, its in enumerate(seeds):
        for k in np.setdiff1d(range(classes), its.known_class).tolist():
            if len(own := items.moments[i, items.known_class[i] == k]):
                offers.append((i, k, own[own[:, 0].argmax()]))
    moments = np.zeros((len(seeds), classes, items.moments.shape[2]))
    for i, k, offer in context.team.everyones(offers):
        if offer[0] > moments[i, k, 0]:
            moments[i, k] = offer
    known = np.where(moments[:, :, 0] > 0, np.arange(classes, dtype=np.int16), np.int16(-1))
    return [
        Seeds(np.vstack([its.moments, moments[i]]), np.append(its.known_class, known[i]))
        for i, its in enumerate(seeds)
    ]


def _with_misfits(
    context: Context,
    items: MyItems,
    seeds: list[Seeds],
    group: Array,
    capacity: int,
    meanwhile: Callable[[], object],
) -> list[Seeds]:
    """An item that its group fits poorly starts in the best one instead, or founds its own."""
    team, references = context.team, [References.of(its) for its in seeds]
    divergences, mine = [], []
    for i, its in enumerate(references):
        divergences.append(its.move(items.moments[i], items.known_class[i], group[i]))
        lost = divergences[i] > its.bounds.founding
        mine.append((items.moments[i, lost], items.known_class[i, lost]))
    offers = team.collect(mine)
    meanwhile()

    def found() -> dict[int, Seeds]:
        grown = {}
        for i, of_ranks in enumerate(zip(*offers, strict=True)):
            moments, known = map(np.concatenate, zip(*of_ranks, strict=True))
            new = references[i].new_seeds(moments, known, capacity)
            if len(new.moments):
                grown[i] = new
        return grown

    for i, new in team.on_master(found).items():
        its = references[i] = references[i].joined_by(new)
        poor = divergences[i] > its.bounds.moving
        its.move(items.moments[i, poor], items.known_class[i, poor], moved := group[i, poor])
        group[i, poor] = moved
    return [its.seeds for its in references]
