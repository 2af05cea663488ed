"""Random streams. Each belongs to a purpose and a subset or draw, never to a rank."""

from enum import IntEnum

import numpy as np

from dibc_mpi.arrays import Array


class Purpose(IntEnum):
    PARTITION = 0
    TIES = 1
    PILOT = 2
    CHAIN = 3
    REFINEMENT = 4
    CANDIDATES = 5
    PARAMETERS = 6
    SAMPLE = 8
    POOLED = 9
    SEARCH = 10
    ALIGNMENT = 11
    EQUAL_ERRORS = 12


def stream(seed: int, purpose: Purpose, *index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *index)))


def scramble(x: Array, key: int = 0) -> Array:
    """Output number x of SplitMix64 seeded with `key`: a one-to-one hash of uint64 values."""
    x = x * np.uint64(0x9E3779B97F4A7C15) + np.uint64(key)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1):
        x = (x ^ (x >> np.uint64(shift))) * np.uint64(factor)
    return x


def row_hashes(table: Array) -> Array:
    """A uint64 from the bits of each row of floats."""
    key = np.zeros(len(table), np.uint64)
    for column in table.T:
        key = scramble(key ^ column.view(f"u{table.itemsize}"))
    return key
