"""An order of the rows in which a block of them is near to few Gaussians."""

import numpy as np

from dibc_mpi.arrays import Array, Integers, Singles
from dibc_mpi.kernels.blocks import Rows, take_rows
from dibc_mpi.kernels.kmeans import kmeans
from dibc_mpi.kernels.sorting import order_in_space

_MOST_TREE_COLUMNS = 8  # with more, a k-d tree runs out of rows before it has cut each column
_CELLS = 128
_ROWS_A_CELL = 32  # that place the centres
_LLOYD_STEPS = 2


def neighbours_together(rows: Rows) -> Array:
    """By a k-d tree in few columns, and by the cells of k-means in many."""
    d, enough = rows.blocks.shape[1], _CELLS * _ROWS_A_CELL
    if d <= _MOST_TREE_COLUMNS or rows.n < enough:
        return order_in_space(rows)
    rng, centres = np.random.default_rng(0), np.zeros((_CELLS, d), np.float32)
    kmeans(rng, take_rows(rows, np.arange(enough) * rows.n // enough), centres, 0, _LLOYD_STEPS)
    cell = kmeans(rng, rows, centres[_tour(centres)], _CELLS, 0)
    return np.argsort(cell.astype(np.uint8), kind="stable").astype(np.uint32)


def _tour(centres: Singles) -> Integers:
    """From each to the nearest that is left, since a block may span two cells."""
    distance = ((centres[:, None].astype(float) - centres) ** 2).sum(axis=2)
    tour = [0]
    while len(tour) < len(centres):
        distance[:, tour[-1]] = np.inf
        tour.append(int(distance[tour[-1]].argmin()))
    return np.array(tour)
