"""The levels that the slider offers. Without a tree, each cluster is a leaf, and there is one."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.clusters.tree import NEVER
from dibc_mpi.results.leaves import Leaves

_MOST_ENTRIES = (
    50_000  # levels times their clusters. With many leaves, only near levels are offered.
)


@dataclass(frozen=True)
class Levels:
    """A group is a set of leaves that is a cluster at some level. The result's come first."""

    members: Array  # (groups, leaves), boolean
    groups: dict[
        int, list[int]
    ]  # by the number of clusters; largest first, as `recut` numbers them

    @classmethod
    def of(cls, leaves: Leaves) -> "Levels":
        known: dict[tuple[int, ...], int] = {}

        def number(sets: list[tuple[int, ...]]) -> list[int]:
            return [known.setdefault(each, len(known)) for each in sets]

        # Not always a cut of the tree: a cluster that won no row was handed to another.
        own = number(
            [
                tuple(np.flatnonzero(leaves.cluster == k).tolist())
                for k in range(leaves.cluster.max() + 1)
            ]
        )
        groups = {len(own): own}
        reach = _MOST_ENTRIES // len(leaves.size)
        if leaves.tree:
            sizes: dict[tuple[int, ...], float] = {
                (leaf,): size for leaf, size in enumerate(leaves.size.tolist())
            }
            for one, other, height in leaves.tree.unions():
                if abs(len(sizes) - len(own)) <= reach:
                    groups.setdefault(len(sizes), number(sorted(sizes, key=lambda s: -sizes[s])))
                if height >= NEVER - 1:  # known classes never join
                    break
                a, b = tuple(one.tolist()), tuple(other.tolist())
                sizes[tuple(sorted(a + b))] = sizes.pop(a) + sizes.pop(b)
            else:
                if len(own) - 1 <= reach:
                    groups.setdefault(1, number(list(sizes)))
        members = np.zeros((len(known), len(leaves.cluster)), bool)
        for group, each in enumerate(known):
            members[group, list(each)] = True
        return cls(members, dict(sorted(groups.items())))
