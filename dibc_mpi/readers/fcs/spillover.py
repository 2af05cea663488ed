"""Compensation with the spillover matrix of an FCS file."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dibc_mpi.errors import InputError
from dibc_mpi.readers.fcs.keywords import Keywords
from dibc_mpi.tables.names import find_name

MAX_CONDITION = 1e12
_KEYWORDS = ("$SPILLOVER", "SPILLOVER", "SPILL", "$SPILL")


def has_spillover(keywords: Keywords) -> bool:
    return any(keyword in _KEYWORDS for keyword in keywords)


@dataclass(frozen=True)
class Spillover:
    """observed = true @ matrix, over the channels at `positions`."""

    positions: list[int]
    matrix: NDArray[np.float64]

    @classmethod
    def parse(cls, keywords: Keywords, detectors: Sequence[str], where: str) -> "Spillover":
        """From `n, n detector names, n² values by row`."""

        def refusal(problem: str) -> InputError:
            return InputError(
                f"Cannot compensate {where}: {problem}. "
                "Remove input.compensate, give it the path of a matrix, or export compensated "
                "values."
            )

        text = next(filter(None, map(keywords.get, _KEYWORDS)), "")
        if not text:
            raise refusal("it has no spillover matrix ($SPILLOVER or SPILL)")
        count, *entries = (entry.strip() for entry in text.split(","))
        try:
            size = int(count)
            matrix = np.array(entries[size:], dtype=np.float64).reshape(size, size)
        except ValueError:
            raise refusal("its spillover matrix is malformed") from None
        positions = []
        for name in entries[:size]:
            position = find_name(name, [(each,) for each in detectors], where)
            if position is None and name.isdecimal() and 1 <= int(name) <= len(detectors):
                position = int(name) - 1  # some instruments give channel numbers
            if position is None or position in positions:
                raise refusal(f"{name!r} in its spillover matrix is no channel, or is there twice")
            positions.append(position)
        if not size or not np.isfinite(matrix).all() or np.linalg.cond(matrix) > MAX_CONDITION:
            raise refusal("its spillover matrix has no inverse")
        return cls(positions, matrix)

    def compensated(self, events: NDArray[np.float64]) -> NDArray[np.float64]:
        events[:, self.positions] = np.linalg.solve(self.matrix.T, events[:, self.positions].T).T
        return events
