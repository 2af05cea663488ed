"""Groups of Gaussians as linking builds them: the joins that made them, and their borders."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers, Singles
from dibc_mpi.clusters.splitting import Split
from dibc_mpi.clusters.tree import Tree, average_linkage, finer_height
from dibc_mpi.density.gaussians import Gaussians
from dibc_mpi.kernels.accumulation import pool
from dibc_mpi.kernels.sets import Sets, chosen_sets, sets_of
from dibc_mpi.model.moments import means

_NEIGHBOURS = 8  # the Gaussians that each may join
_NOTABLE_CHANGE = 0.05  # in a group's rows, after which its borders are counted again
_NO_BORDER = 4.0  # the depth between groups that do not touch: a valley of 98%
_TIE_BREAK = 1e-4  # so that of clusters with no border, the nearest meet first


class Join(NamedTuple):
    """Of the groups that hold two Gaussians."""

    one: int
    other: int
    forced: float | None = None  # its height in the tree, if it was not tested


class Groups:
    """A group is named by one of its Gaussians. `rows` and `known_class` are by name."""

    def __init__(self, moments: Floats, known_class: Array) -> None:
        self._moments, self._known_class = moments, known_class
        self.rebuild([])

    def rebuild(self, joins: list[Join]) -> None:
        """Start again from single Gaussians, and make only these joins."""
        self.rows, self.known_class = self._moments[:, 0].copy(), self._known_class.copy()
        self.owner = np.arange(len(self.rows))
        self.joins: list[Join] = []
        self._names: list[tuple[int, int]] = []  # of each join's two groups
        for join in joins:
            self.join(join)

    def join(self, join: Join) -> None:
        """The group of `join.other` takes in that of `join.one`."""
        group, host = self.owner[join.one], self.owner[join.other]
        self.joins.append(join)
        self._names.append((group, host))
        self.owner[self.owner == group] = host
        self.rows[host] += self.rows[group]
        self.known_class[host] = max(self.known_class[host], self.known_class[group])

    def among(self, run: range) -> "Groups":
        """Those of one draw's run of Gaussians, numbered from 0."""
        start, stop = run.start, run.stop
        groups = Groups(self._moments[start:stop], self._known_class[start:stop])
        for one, other, forced in self.joins:
            if start <= one < stop:
                groups.join(Join(one - start, other - start, forced))
        return groups

    def centres(self, names: Integers) -> Floats:
        return means(pool(self._moments, self.owner.astype(np.int16), len(self.owner))[names])

    def split(self, sets: list[Integers], separation: Singles) -> None:
        """Take each set in turn out of its group. A part's pieces join where they are nearest."""
        if not sets:
            return
        part = self.owner.copy()
        for number, members in enumerate(sets, len(part)):
            part[members] = number
        self.rebuild([join for join in self.joins if part[join.one] == part[join.other]])
        for number in np.unique(part).tolist():
            members = np.flatnonzero(part == number)
            while not (inside := self.owner[members] == self.owner[members[0]]).all():
                apart = separation[np.ix_(members[~inside], members[inside])]
                g, h = np.unravel_index(apart.argmin(), apart.shape)
                self.join(Join(members[~inside][g], members[inside][h]))

    def squares(self) -> Floats:
        """(joins, d): what each adds to each column's sum of squares, which is Ward's cost."""
        rows, mean = self._moments[:, 0].tolist(), means(self._moments)
        squares = np.empty((len(self.joins), mean.shape[1]))
        for j, (group, host) in enumerate(self._names):
            share, gap = rows[group] / (rows[group] + rows[host]), mean[group] - mean[host]
            squares[j] = share * rows[host] * gap**2
            mean[host] += share * gap
            rows[host] += rows[group]
        return squares

    def members(self, names: Integers) -> Sets:
        first = np.cumsum(np.append(0, np.bincount(self.owner, minlength=len(self.owner))))
        return chosen_sets(Sets(first, np.argsort(self.owner, kind="stable")), names)

    def sides_of_joins(self, chosen: Integers) -> Sets:
        """The joins make a spanning tree of each group. For each of those chosen: the two parts
        that undoing it would leave, the one with the group's name second.
        """
        adjacent, owner = defaultdict(list), self.owner.tolist()
        names = {owner[self.joins[j].one] for j in chosen.tolist()}
        for j, (one, other, _) in enumerate(self.joins):
            if owner[one] in names:
                adjacent[one].append((j, other))
                adjacent[other].append((j, one))
        # In depth-first order a group is a run, and so is each branch of its tree.
        order: list[tuple[int, int, int]] = []  # each Gaussian, its parent, and the join between
        waiting = [(name, name, -1) for name in names]
        while waiting:
            order.append(waiting.pop())
            g, _, above = order[-1]
            waiting += [(h, g, j) for j, h in adjacent[g] if j != above]
        size, top = [1] * len(owner), {j: g for g, _, j in order}
        for g, parent, _ in reversed(order):
            size[parent] += size[g] * (parent != g)
        place, parts = {g: at for at, (g, _, _) in enumerate(order)}, []
        in_order = np.array(list(place))
        for g in map(top.__getitem__, chosen.tolist()):
            start, stop, name = place[g], place[g] + size[g], owner[g]
            rest = in_order[place[name] : start], in_order[stop : place[name] + size[name]]
            parts += [in_order[start:stop], np.concatenate(rest)]
        return sets_of(parts)


def neighbours(separation: Singles) -> Integers:
    """Pairs: each Gaussian's nearest, and a minimum spanning tree (Prim's) to connect them all."""
    count = len(separation)
    most = min(_NEIGHBOURS, count - 1)
    nearest = np.argpartition(separation, most)[:, : most + 1]
    inside, parent = np.zeros(count, bool), np.zeros(count, np.int64)
    distance, g = np.full(count, np.inf, np.float32), 0
    for _ in range(count - 1):
        inside[g], distance[g] = True, np.inf
        closer = (separation[g] < distance) & ~inside
        parent[closer], distance[closer] = g, separation[g, closer]
        g = int(distance.argmin())
    others = np.column_stack([nearest, parent]).ravel()
    pairs = np.column_stack([np.repeat(np.arange(count), most + 2), others])
    return pairs[pairs[:, 0] != pairs[:, 1]]


@dataclass
class Borders:
    """In order of `pairs`. A depth over 0 keeps the two groups apart."""

    pairs: Integers  # (borders, 2): the groups' names, the lower first
    touching: Integers  # the pairs of neighbouring Gaussians across it
    rows: Floats  # (borders, 2): theirs, when it was last tested; 0 if it never was
    closest: Integers  # (borders, 2): a Gaussian of each
    log_density: Floats
    seen: Floats  # the depth as counted
    depth: Floats  # and beyond chance

    @classmethod
    def between(cls, neighbours: Integers, owner: Integers) -> "Borders":
        """Of the groups that own those pairs of Gaussians. None has been tested."""
        one, other = owner[neighbours].T
        keys = np.minimum(one, other) * len(owner) + np.maximum(one, other)
        keys, touching = np.unique(keys[one != other], return_counts=True)
        pairs = np.column_stack(np.divmod(keys, len(owner)))
        return cls(
            pairs, touching, np.zeros(pairs.shape), np.zeros_like(pairs), *np.zeros((3, len(pairs)))
        )

    def recall(self, earlier: "Borders", gaussians: int) -> None:
        """Take over what is known of the borders with the same names, and no new neighbours."""
        keys, old = (each.pairs @ [gaussians, 1] for each in (self, earlier))
        _, ours, theirs = np.intersect1d(keys, old, assume_unique=True, return_indices=True)
        same = self.touching[ours] == earlier.touching[theirs]
        for field in fields(self):
            getattr(self, field.name)[ours[same]] = getattr(earlier, field.name)[theirs[same]]

    def among(self, run: range) -> "Borders":
        """As in `Groups.among`."""
        own = slice(*np.searchsorted(self.pairs[:, 0], [run.start, run.stop]))
        cut = Borders(*(getattr(self, field.name)[own] for field in fields(self)))
        return replace(cut, pairs=cut.pairs - run.start, closest=cut.closest - run.start)

    def depths_of(self, pairs: Integers, gaussians: int) -> Floats:
        """Each pair of names must have a border."""
        keys = np.sort(pairs, axis=1) @ [gaussians, 1]
        return self.depth[np.searchsorted(self.pairs @ [gaussians, 1], keys)]

    def outdated(self, rows: Floats) -> Array:
        return np.asarray(has_changed(rows[self.pairs], self.rows).any(axis=1))

    def urgent(self, rows: Floats) -> Array:
        """One that held can wait until a side has doubled, so that a large group which is still
        growing is not counted against every neighbour in every round.
        """
        doubled = (rows[self.pairs] >= 2 * self.rows).any(axis=1)
        return doubled | ((self.depth <= 0) & (rows[self.pairs] != self.rows).any(axis=1))


def has_changed(rows: Floats, before: Floats) -> Array:
    """By enough to be worth counting again."""
    return np.abs(rows - before) > _NOTABLE_CHANGE * before


class Linked(NamedTuple):
    """One draw, once no join is left to make or undo."""

    gaussians: Gaussians
    groups: Groups
    borders: Borders
    neighbours: Integers
    variance: Floats  # within a micro-cluster

    def tree(self, splits: Sequence[Split] = ()) -> Tree:
        """Clusters meet at the mean depth of their borders. Ward's cost orders their parts."""
        groups, whole = self.groups, self.groups.owner.copy()
        groups.split([each.other for each in splits], self.gaussians.separation)
        costs = (groups.squares() / self.variance).sum(axis=1).tolist()
        made = list(zip(groups.joins, costs, strict=True))
        top = max((cost for join, cost in made if join.forced is None), default=0.0)
        joins = [
            (one, other, finer_height(cost, top) if forced is None else forced)
            for (one, other, forced), cost in made
        ]
        names, number = np.unique(groups.owner, return_inverse=True)
        depth = _NO_BORDER + _TIE_BREAK * np.log1p(self._squared_distances(names))
        # A part has the borders of its whole, where it touches them.
        pairs = Borders.between(self.neighbours, groups.owner).pairs
        a, b = number[pairs := pairs[whole[pairs[:, 0]] != whole[pairs[:, 1]]]].T
        depth[a, b] = depth[b, a] = self.borders.depths_of(whole[pairs], len(whole))
        for one, other, across in splits:
            a, b = np.ix_(np.unique(number[one]), np.unique(number[other]))
            depth[a, b] = depth[b, a] = across
        above = average_linkage(depth, groups.rows[names], groups.known_class[names])
        return Tree.of(joins + list(zip(*names[above.pairs].T, above.heights, strict=True)))

    def _squared_distances(self, names: Integers) -> Floats:
        """Between the means of those groups, in the deviations of a micro-cluster."""
        squares = np.zeros((len(names), len(names)))
        for column in (self.groups.centres(names) / np.sqrt(self.variance)).T:
            squares += np.subtract.outer(column, column) ** 2
        return squares
