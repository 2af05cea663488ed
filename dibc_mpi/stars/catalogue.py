"""From each rank's slab to the stars of its patches."""

from dataclasses import dataclass

import numpy as np

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.config.settings import PartitionSettings
from dibc_mpi.errors import InputError
from dibc_mpi.paper.partition import Route, Slab, deal
from dibc_mpi.parallel.team import Team
from dibc_mpi.stars.patches import Cuts, count_patches, cut_the_sky
from dibc_mpi.stars.sphere import Layout, Stars, unit


@dataclass
class Catalogue:
    layout: Layout
    n_stars: int
    cuts: Cuts
    centres: Floats  # of all patches
    extents: Floats
    route: Route
    stars: list[Stars]  # these are for each of this rank's patches
    degrees: list[Floats]  # the positions as the table has them
    known: list[Array]


def placed_rows(layout: Layout, values: Floats) -> Array:
    """Those that have a position."""
    position = layout.standard(values)[:, :2]
    if (beyond := np.abs(position[:, 1]) > 90 + 1e-4).any():
        raise InputError(
            f"A star has the latitude {position[beyond, 1][0]:g} degrees. Check that its column "
            "is in degrees, or set method: robust."
        )
    return np.flatnonzero(~np.isnan(position).any(axis=1))


def deal_stars(team: Team, slab: Slab, layout: Layout, settings: PartitionSettings) -> Catalogue:
    """Collective."""
    team.progress.step("cutting the sky")
    with team.agreeing():
        usable = placed_rows(layout, slab.values)
    n_stars, d = sum(team.everyones([len(usable)])), slab.values.shape[1]
    team.assign(count_patches(settings, n_stars, d, team.workers))
    place = layout.places(layout.standard(slab.values[usable])[:, :2])
    cuts = cut_the_sky(team, place)
    parts, route = deal(team, slab, usable, cuts.patch_of(place).astype(np.uint16))

    patches, caps = [], []
    for part in parts:
        stars = layout.stars(part.values, part.errors, part.velocities)
        centre = unit(stars.place.sum(axis=0))
        patches.append(stars.seen_from(centre).with_noise())
        caps.append((centre, np.linalg.norm(stars.place - centre, axis=1).max()))
    centres, extents = map(np.array, zip(*team.everyones(caps), strict=True))
    degrees = [layout.standard(part.values)[:, :2] for part in parts]
    known = [part.known for part in parts]
    return Catalogue(layout, n_stars, cuts, centres, extents, route, patches, degrees, known)
