"""Each subset's rows are put in order of place, so that a block of them meets few Gaussians."""

from dataclasses import replace

import numpy as np

from dibc_mpi.kernels.blocks import take_rows
from dibc_mpi.kernels.sorting import order_in_space
from dibc_mpi.stages.context import Subset
from dibc_mpi.stages.partition import Route


def put_neighbours_together(subsets: list[Subset], route: Route) -> None:
    """In place. The route follows, so that the rows still find their way back."""
    arrivals = np.split(route.arrival, np.cumsum(route.sizes))
    for s, (old, arrival) in enumerate(zip(subsets, arrivals, strict=False)):
        order = order_in_space(old.rows)
        arrival[:], rows = arrival[order], take_rows(old.rows, order)
        subsets[s] = replace(
            old,
            rows=rows,
            observed=rows if old.observed is old.rows else take_rows(old.observed, order),
            known=old.known[order] if len(old.known) else old.known,
            sample=old.sample[order] if len(old.sample) else old.sample,
            errors=old.errors and take_rows(old.errors, order),
        )
        subsets[s].order = order
