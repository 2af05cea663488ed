"""Where in the input some rows of the subsets came from."""

import numpy as np

from dibc_mpi.arrays import Integers
from dibc_mpi.paper.partition import Route


def rows_in_input(route: Route, first_row: int, places: list[Integers]) -> list[Integers]:
    """Collective. `places` are within each of this rank's subsets; its slab starts at `first_row`.

    Each rank asks those that sent it the rows, so the messages do not grow with the table.
    """
    team, none = route.team, np.empty(0, np.int64)
    in_subsets = [start + each for start, each in zip(_starts(route.sizes), places, strict=True)]
    received = route.arrival[np.concatenate([none, *in_subsets])].astype(np.int64)
    order = np.argsort(received)
    sender = np.searchsorted(np.cumsum(route.incoming), received[order], "right")
    asking = np.bincount(sender, minlength=team.size)
    asked = team.exchange_counts(asking)
    in_message = team.exchange(received[order] - _starts(route.incoming)[sender], asking, asked)
    sent = route.departure[in_message + np.repeat(_starts(route.outgoing), asked)]
    rows = np.empty_like(received)
    rows[order] = team.exchange(first_row + sent.astype(np.int64), asked, asking)
    return np.split(rows, np.cumsum([len(each) for each in places], dtype=int))[:-1]


def _starts(sizes: Integers) -> Integers:
    return np.cumsum(sizes) - sizes
