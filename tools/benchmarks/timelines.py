"""What a run would take with a core for each rank, from the timelines of a run that had fewer.

Every collective is taken as a barrier, so a step lasts as long as its slowest rank computes, and
then as long as its message takes.
"""

import json
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dibc_mpi.parallel.team import LIGHT_SLEEP


class Step(NamedTuple):
    """As DIBC_TIMELINE's files have it."""

    stage: str
    seconds: float
    collective: str
    size: int


class Network(NamedTuple):
    latency: float  # seconds
    bandwidth: float  # bytes a second

    def seconds(self, collective: str, size: int, ranks: int) -> float:
        """By the usual algorithms (Thakur, Rabenseifner and Gropp 2005), and a barrier before."""
        rounds = math.ceil(math.log2(ranks))
        if collective == "exchange":
            return (rounds + ranks) * self.latency + size / self.bandwidth
        if collective in ("gather", "scatter"):
            return 2 * rounds * self.latency + size / self.bandwidth
        # A binomial tree. Long messages can do better, but not every library's non-blocking ones.
        return rounds * (2 * self.latency + size / self.bandwidth)


INFINIBAND = Network(5e-6, 10e9)
ETHERNET = Network(50e-6, 1.25e9)


@dataclass
class Timelines:
    steps: list[Step]  # the master's, but with the largest size of any rank
    seconds: np.ndarray  # (ranks, steps)

    @classmethod
    def read(cls, folder: Path, ranks: int) -> "Timelines":
        texts = [(folder / f"rank-{rank}.json").read_text() for rank in range(ranks)]
        every = [[Step(*step) for step in json.loads(text)["steps"]] for text in texts]
        steps = [
            same[0]._replace(size=max(step.size for step in same))
            for same in zip(*every, strict=True)
        ]
        return cls(steps, np.array([[step.seconds for step in own] for own in every]))

    def with_more_subsets(self, factor: int) -> "Timelines":
        """What is gathered or scattered grows with them. Sums and broadcasts do not."""
        steps = [
            step._replace(size=step.size * factor)
            if step.collective in ("gather", "scatter")
            else step
            for step in self.steps
        ]
        return Timelines(steps, self.seconds)

    def computing(self) -> Counter[str]:
        return self._by_stage(self.seconds.max(axis=0))

    def of_master(self) -> Counter[str]:
        """Its part of `computing`: the steps in which it is the slowest."""
        return self._by_stage(self.seconds[0] * (self.seconds.argmax(axis=0) == 0))

    def messages(self, network: Network, ranks: int) -> Counter[str]:
        """With the time that waiting ranks oversleep: half a sleep in each round of a tree."""
        sleep = np.minimum(np.ptp(self.seconds, axis=0) * LIGHT_SLEEP.share, LIGHT_SLEEP.longest)
        sending = [network.seconds(step.collective, step.size, ranks) for step in self.steps]
        return self._by_stage(sending + sleep / 2 * math.ceil(math.log2(ranks)))

    def total(self, network: Network) -> float:
        return (self.computing() + self.messages(network, len(self.seconds))).total()

    def _by_stage(self, seconds: np.ndarray) -> Counter[str]:
        stages: Counter[str] = Counter()
        for step, its in zip(self.steps, seconds, strict=True):
            stages[step.stage] += its
        return stages
