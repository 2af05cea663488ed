"""Messages of over 2 GiB, on three ranks. `tools/check-large-messages` runs it."""

import numpy as np

from dibc_mpi.arrays import Array
from dibc_mpi.parallel.team import Team

SUBSETS = 960
ENTRY = 256 * 1326  # the moments of 256 Gaussians in 50 columns
# One worker's own count passes 2³¹ bytes, and so does the other's offset.
OWNERS = [range(0), range(900), range(900, SUBSETS)]


def entries(subsets: range) -> Array:
    """Every value is its own position in the whole."""
    return np.arange(subsets.start * ENTRY, subsets.stop * ENTRY, dtype=float).reshape(-1, ENTRY)


def verify(team: Team, name: str, found: Array, subsets: range) -> None:
    right = len(found) == len(subsets) and all(
        np.array_equal(row, entries(range(subset, subset + 1))[0])
        for row, subset in zip(found, subsets, strict=True)
    )
    if team.any(not right):
        raise SystemExit(f"{name} gave wrong values")
    sizes = team.collect(found.nbytes)
    if team.is_master:
        print(f"ok: {name} of {max(sizes) / 2**30:.2f} GiB under {Team.library()}", flush=True)


def gather_and_scatter(team: Team) -> None:
    mine = OWNERS[team.rank]
    whole = team.gather(entries(mine), OWNERS)
    verify(team, "gather", whole, range(SUBSETS if team.is_master else 0))
    verify(team, "scatter", team.scatter(whole, OWNERS), mine)


def broadcast(team: Team) -> None:
    subsets = range(800)
    array = entries(subsets) if team.is_master else np.empty((len(subsets), ENTRY))
    team.broadcast(array)
    verify(team, "broadcast", array, subsets)


def exchange(team: Team) -> None:
    """The two workers swap all that they have, as single bytes."""
    values = entries(OWNERS[team.rank]).ravel().view(np.uint8)
    other = -team.rank % 3
    outgoing = np.where(np.arange(3) == other, len(values), 0)
    received = team.exchange(values, outgoing, team.exchange_counts(outgoing))
    verify(team, "exchange", received.view(float).reshape(-1, ENTRY), OWNERS[other])


if __name__ == "__main__":
    world = Team.world()
    for check in gather_and_scatter, broadcast, exchange:
        check(world)
