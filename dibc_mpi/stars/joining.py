"""From components to groups: those that share their stars are one."""

import heapq
from typing import Any

import numpy as np

from dibc_mpi.arrays import Floats, Integers
from dibc_mpi.model.streams import Purpose, stream
from dibc_mpi.paper.draws import RefinedDraws
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.chain import Patch
from dibc_mpi.stars.likelihood import NEGLIGIBLE, Components
from dibc_mpi.stars.shares import Terms

SHARED = 0.08  # Σ r r' over the lesser Σ r², beyond which two are joined


def overlaps(terms: Terms, shares: Floats) -> Any:
    """Σ r r' over the stars, for each two components, as a sparse table."""
    from scipy import sparse  # slow to import

    pairs, shares = terms.pairs.take(shares > NEGLIGIBLE), shares[shares > NEGLIGIBLE]
    shape = len(terms.stars.place), len(terms.components.frame)
    table = sparse.csc_array((shares, (pairs.star, pairs.component)), shape)
    return sparse.coo_array(table.T @ table)


def joined(values: Floats, row: Integers, column: Integers, target: Integers) -> Integers:
    """Each component's group, from the entries of their overlaps. The closest two join first.

    Those of two targets never join.
    """
    count, target = len(target), target.copy()
    own, group = np.bincount(row, values * (row == column), count) + 1e-9, np.arange(count)
    shared: list[dict[int, float]] = [{} for _ in range(count)]
    for a, b, value in zip(row.tolist(), column.tolist(), values.tolist(), strict=True):
        if a != b:
            shared[a][b] = shared[a].get(b, 0.0) + value

    def entry(a: int, b: int) -> tuple[float, int, int]:
        return -shared[a][b] / min(own[a], own[b]), a, b

    queue = [entry(a, b) for a in range(count) for b in shared[a] if a < b]
    heapq.heapify(queue)
    while queue and -queue[0][0] > SHARED:
        _, a, b = first = heapq.heappop(queue)
        if b not in shared[a] or entry(a, b) != first or min(target[a], target[b]) >= 0:
            continue
        own[a] += own[b] + 2 * shared[a].pop(b)
        group[group == b], target[a] = a, max(target[a], target[b])
        del shared[b][a]
        for other, value in shared[b].items():
            del shared[other][b]
            shared[a][other] = shared[other][a] = shared[a].get(other, 0.0) + value
        shared[b] = {}
        for other in shared[a]:
            heapq.heappush(queue, entry(a, other))
    return np.unique(group, return_inverse=True)[1]


def draw_partitions(
    team: Team, patches: list[Patch], states: list[Components], target: Integers, seed: int
) -> RefinedDraws:
    """Collective. For each state: every star's component, after the field's 0, and their groups."""
    allocations = [np.zeros((len(states), len(patch.density)), np.uint16) for patch in patches]
    clusters = []
    for t, state in enumerate(states):
        mine = []
        for patch, own in zip(patches, allocations, strict=True):
            terms = patch.terms(state)
            drawn = patch.allocate(terms, stream(seed, Purpose.REFINEMENT, patch.index, t))
            own[t, drawn.star] = 1 + patch.near[drawn.component]
            local = overlaps(terms, terms.shares(patch.density))
            mine.append((local.data, patch.near[local.row], patch.near[local.col]))
        group = np.empty(0, np.int64)
        if parts := [part for of_a_rank in team.collect(mine) for part in of_a_rank]:
            values, a, b = map(np.concatenate, zip(*parts, strict=True))
            group = joined(values, a, b, target)
        clusters.append(team.share(np.append(0, 1 + group)))
        team.progress.update((t + 1) / len(states))
    return RefinedDraws(
        [], allocations, clusters, [np.full(1 + len(target), -1)] * len(states), [], 0
    )
