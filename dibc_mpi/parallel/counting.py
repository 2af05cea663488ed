"""Progress through work that the workers do on their own, and that the master only waits for."""

from collections.abc import Iterator, Sequence
from typing import TypeVar

from dibc_mpi.parallel.team import Team

T = TypeVar("T")
_REPORTS = 10


def counted(team: Team, mine: Sequence[T]) -> Iterator[T]:
    """Collective, and to be run to its end: the ranks meet after each tenth of their items."""
    for done in range(_REPORTS):
        yield from mine[done * len(mine) // _REPORTS : (done + 1) * len(mine) // _REPORTS]
        team.pause()
        team.progress.update((done + 1) / _REPORTS)
