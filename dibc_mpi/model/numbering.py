"""The numbers of a partition's clusters."""

import numpy as np

from dibc_mpi.arrays import Array, Integers


def number_clusters(cluster: Integers, known: Array, classes: int) -> Integers:
    """Known class k becomes cluster k, and the others follow with no gaps."""
    number = np.full(cluster.max() + 1, -1)
    number[cluster[known >= 0]] = known[known >= 0]
    unknown = np.unique(cluster[number[cluster] < 0])
    number[unknown] = classes + np.arange(len(unknown))
    return number[cluster]
