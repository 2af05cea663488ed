"""The paper's synthetic data: a triangle, an L, a cross and an ellipse, from eight Gaussians."""

import numpy as np

from dibc_mpi.arrays import Floats, Integers

SHAPES = ("triangle", "L", "cross", "ellipse")
SHAPE_OF = np.array([0, 0, 0, 1, 1, 2, 2, 3])
WEIGHTS = 1 / (len(SHAPES) * np.bincount(SHAPE_OF)[SHAPE_OF])
MEANS = np.array([[6, 4, 8, 22.5, 20, 22, 22, 6.5], [1.5, 6, 6, 1.5, 8, 31, 31, 29]]).T
COVARIANCES = np.array(
    [
        [[4.84, 0], [0, 2.89]],
        [[3.61, 5.05], [5.05, 14.44]],
        [[3.61, -5.05], [-5.05, 14.44]],
        [[12.25, 0], [0, 3.24]],
        [[3.24, 0], [0, 12.25]],
        [[14.44, 0], [0, 2.25]],
        [[2.25, 0], [0, 17.64]],
        [[2.25, 4.20], [4.20, 16.00]],
    ]
)


def four_shapes(rng: np.random.Generator, n: int) -> tuple[Floats, Integers]:
    """n rows, and the shape of each."""
    gaussian = rng.choice(len(WEIGHTS), size=n, p=WEIGHTS)
    noise = rng.standard_normal((n, 2))
    offsets = np.einsum("nij,nj->ni", np.linalg.cholesky(COVARIANCES)[gaussian], noise)
    return MEANS[gaussian] + offsets, SHAPE_OF[gaussian]
