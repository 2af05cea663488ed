"""Random streams. Each belongs to a purpose and a subset or draw, never to a rank."""

from enum import IntEnum

import numpy as np


class Purpose(IntEnum):
    PARTITION = 0
    TIES = 1
    PILOT = 2
    CHAIN = 3
    REFINEMENT = 4
    CANDIDATES = 5
    PARAMETERS = 6
    REALLOCATION = 7
    SAMPLE = 8


def stream(seed: int, purpose: Purpose, *index: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(purpose, *index)))
