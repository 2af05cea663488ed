"""The fitted model of a field and its groups, and what it says of any star."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats, Integers
from dibc_mpi.kernels.labelling import Ranking
from dibc_mpi.stars.chain import Patch
from dibc_mpi.stars.likelihood import Components, Field
from dibc_mpi.stars.patches import Cuts
from dibc_mpi.stars.sphere import FRAMES, Layout, Stars

STARS = "stars"  # its group in a result
_MARGIN = 1.5  # times a patch's extent, beyond which nothing is known of the field


class Chances(NamedTuple):
    """Each star's probabilities that are not 0. A star's lie together, the greatest first."""

    star: Integers
    cluster: Integers
    probability: Floats

    def ranking(self, places: int) -> Ranking:
        """Places that are left over repeat the first, with probability 0."""
        first = np.flatnonzero(np.diff(self.star, prepend=-1))
        rank = np.arange(len(self.star)) - first[self.star]
        which = np.repeat(self.cluster[first, None], places, axis=1).astype(np.uint16)
        probabilities, kept = np.zeros(which.shape, np.float32), rank < places
        which[self.star[kept], rank[kept]] = self.cluster[kept]
        probabilities[self.star[kept], rank[kept]] = self.probability[kept]
        return Ranking(which, probabilities)


class Shares(NamedTuple):
    """Those of a patch's stars in the field and in the components, averaged over draws."""

    star: Integers
    component: Integers  # -1 for the field
    share: Floats
    log_density: Floats  # of each star

    @classmethod
    def of(cls, patch: Patch, states: list[Components]) -> "Shares":
        n, share = len(patch.density), np.zeros(len(patch.live.star))
        field, density = np.zeros(n), np.zeros(n)
        for state in states:
            terms = patch.terms(state)
            share += terms.shares(patch.density) / len(states)
            field += patch.density / (patch.density + terms.rivals) / len(states)
            density += (patch.density + terms.rivals) / patch.norm(state) / len(states)
        kept = share > 1e-7
        return cls(
            np.append(np.arange(n), patch.live.star[kept]),
            np.append(np.full(n, -1), patch.near[patch.live.component[kept]]),
            np.append(field, share[kept]),
            np.log(density) + patch.stars.log_unmeasured,
        )

    def chances(self, cluster: Integers) -> Chances:
        """`cluster` has the field's, and then each component's."""
        count = cluster.max() + 1
        keys, which = np.unique(
            self.star * count + cluster[1 + self.component], return_inverse=True
        )
        probability = np.bincount(which, self.share).astype(float)
        order = np.lexsort((-probability, keys // count))
        return Chances(keys[order] // count, keys[order] % count, probability[order])


@dataclass(frozen=True)
class StarModel:
    layout: Layout
    cuts: Cuts
    centres: Floats  # (patches, 3)
    extents: Floats  # the chord from each to its farthest star
    fields: list[Field]
    states: list[Components]  # draws, which differ in their kinematics and profiles
    cluster: Integers  # the field's, and then each component's

    def renumbered(self, new_number: Integers) -> "StarModel":
        return replace(self, cluster=new_number[self.cluster])

    def membership(self, stars: Stars) -> tuple[Chances, Floats, Array]:
        """Also each star's log density given its place, and whether it lies off the fitted sky."""
        index, log_density = self.cuts.patch_of(stars.place), np.empty(len(stars.place))
        parts = [Chances(index[:0], index[:0], log_density[:0])]
        order = np.argsort(index, kind="stable")
        for rows in np.split(order, np.unique(index[order], return_index=True)[1])[1:]:
            own = stars.take(rows).seen_from(self.centres[at := int(index[rows[0]])])
            shares = Shares.of(Patch.of(at, own, self.fields[at], self.states[0]), self.states)
            chances, log_density[rows] = shares.chances(self.cluster), shares.log_density
            parts.append(chances._replace(star=rows[chances.star]))
        star, cluster, probability = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(star, kind="stable")
        is_off = (
            np.linalg.norm(stars.place - self.centres[index], axis=1)
            > _MARGIN * self.extents[index]
        )
        return Chances(star[order], cluster[order], probability[order]), log_density, is_off

    def to_arrays(self) -> dict[str, Array]:
        layout, first = self.layout, self.states[0]
        arrays = {
            "columns": np.array(layout.columns),
            "factors": np.array(layout.factors),
            "frames": np.array([list(FRAMES).index(each) for each in layout[2:]]),
            "patches/centre": self.centres,
            "patches/extent": self.extents,
            **{f"patches/{name}": values for name, values in self.cuts._asdict().items()},
            **{
                f"field/{name}": np.array([getattr(f, name) for f in self.fields])
                for name in Field._fields
            },
            **{f"components/{name}": values for name, values in first._asdict().items()},
            "components/kinematics": np.array([state.kinematics for state in self.states]),
            "components/profile": np.array([state.profile for state in self.states]),
            "cluster": self.cluster,
        }
        return {f"{STARS}/{name}": values for name, values in arrays.items()}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, Array]) -> "StarModel":
        def read(name: str) -> Array:
            return stored[f"{STARS}/{name}"][()]

        frames = (list(FRAMES)[at] for at in read("frames"))
        layout = Layout(tuple(read("columns").tolist()), tuple(read("factors").tolist()), *frames)
        every = Components(*(read(f"components/{name}") for name in Components._fields))
        draws = zip(every.kinematics, every.profile, strict=True)
        return cls(
            layout,
            Cuts(*(read(f"patches/{name}") for name in Cuts._fields)),
            read("patches/centre"),
            read("patches/extent"),
            [
                Field(*each)
                for each in zip(*(read(f"field/{n}") for n in Field._fields), strict=True)
            ],
            [
                every._replace(kinematics=kinematics, profile=profile)
                for kinematics, profile in draws
            ],
            read("cluster"),
        )
