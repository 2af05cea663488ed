"""The groups that a user asks for: by a rough place and motion, or by some of their members."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.config.settings import TargetSettings
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.likelihood import CENTRE, LOG_RADIUS, MOTION, PARALLAX, Components
from dibc_mpi.stars.prior import typical_radius, warmest_group
from dibc_mpi.stars.sphere import FRAMES, UNMEASURED, Layout, Stars, local_axes, unit

FIELD_NAMES = "field", "background"  # known classes that are no group
_ROUGH_PLACE, _ROUGH_RADII = np.radians(0.2), 5.0  # how far off a place may be, whichever is more
_ROUGH_SHARE, _ROUGH_PARALLAX = 0.15, 0.3  # likewise a motion or a parallax; the last is in mas


class Target(NamedTuple):
    code: int  # its place among the known classes
    place: Floats
    motion: Floats  # a vector across the sky
    parallax: float  # or NaN

    def stars_like(self, stars: Stars) -> Array:
        motion = np.einsum("nkx,nk->nx", stars.axes, stars.values[:, 1:])
        parallax = stars.values[:, 0]
        alike = self._is_like(stars.place, 0.0, motion, parallax)
        return np.flatnonzero(alike & (stars.errors[:, 1, 1] < UNMEASURED / 2))

    def components_like(self, components: Components) -> Array:
        frame, kinematics, profile = components[:3]
        centre = frame[:, 2] + np.einsum("ckx,ck->cx", frame[:, :2], profile[:, CENTRE:])
        motion = np.einsum("ckx,ck->cx", frame[:, :2], kinematics[:, MOTION : MOTION + 2])
        radius = np.exp(profile[:, LOG_RADIUS])
        return np.flatnonzero(self._is_like(centre, radius, motion, kinematics[:, PARALLAX]))

    def _is_like(
        self, place: Floats, radius: Floats | float, motion: Floats, parallax: Floats
    ) -> Array:
        reach = radius + np.maximum(_ROUGH_PLACE, _ROUGH_RADII * typical_radius(parallax))
        slack = np.maximum(warmest_group(parallax, 0.0), _ROUGH_SHARE * np.linalg.norm(self.motion))
        depth = max(_ROUGH_PARALLAX, _ROUGH_SHARE * self.parallax)
        return (
            (np.linalg.norm(place - self.place, axis=1) < reach)
            & (np.linalg.norm(motion - self.motion, axis=1) < slack)
            & ~(np.abs(parallax - self.parallax) > depth)
        )


def is_field(name: str) -> bool:
    return name.casefold() in FIELD_NAMES


def find_targets(
    team: Team,
    patches: list[Stars],
    known: list[Array],
    names: Sequence[str],
    hint: TargetSettings | None,
    layout: Layout,
) -> list[Target]:
    """Collective. One for each known class, at its stars' mean. The last name is the hint's."""
    sums = np.zeros((len(patches), len(names), 8))
    for stars, codes, mine in zip(patches, known, sums, strict=True):
        rows = np.flatnonzero(codes >= 0)
        own = stars.take(rows)
        motion = np.einsum("nkx,nk->nx", own.axes, own.values[:, 1:])
        values = np.c_[np.ones(len(rows)), own.place, motion, own.values[:, 0]]
        np.add.at(mine, codes[rows], values * (own.errors[:, 1, 1:2] < UNMEASURED / 2))
    targets = [
        Target(code, unit(total[1:4]), total[4:7] / total[0], total[7] / total[0])
        for code, total in enumerate(team.share(team.reduce_statistics(sums)))
        if total[0] and not is_field(names[code])
    ]
    if hint and hint.members is None:
        place = Layout((), ()).places(np.array([[hint.ra, hint.dec]]))
        motion, turn = (
            np.array([hint.pmra, hint.pmdec]) @ local_axes(place)[0],
            FRAMES[layout.motion_frame],
        )
        parallax = np.nan if hint.parallax is None else hint.parallax
        targets.append(Target(len(names) - 1, turn @ place[0], turn @ motion, parallax))
    return targets if layout.has_parallax else [each._replace(parallax=np.nan) for each in targets]
