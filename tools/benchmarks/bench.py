"""What a part is given: its data, its seeds and sizes, and processes to work in."""

import multiprocessing
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import dibc_mpi

TRIAL_ROWS = 1500
SPAWN = multiprocessing.get_context("spawn")  # a fork would inherit numba's threads and locks


class MissingData(Exception):
    pass


@dataclass(frozen=True)
class Bench:
    data: Path
    scratch: Path  # emptied after the part
    seed: int
    count: int | None
    jobs: int
    trial: bool

    def seeds(self, count: int, least: int = 1) -> range:
        return range(self.seed, self.seed + max(self.count or (1 if self.trial else count), least))

    def rows(self, count: int) -> int:
        return min(count, TRIAL_ROWS) if self.trial else count

    def some(self, cases: Iterable) -> list:
        return list(cases)[: 1 if self.trial else None]

    def files(self, *patterns: str) -> list[Path]:
        found = {pattern: sorted(self.data.glob(pattern)) for pattern in patterns}
        for pattern, paths in found.items():
            if not paths:
                raise MissingData(self.data / pattern)
        return [path for paths in found.values() for path in paths]

    def file(self, name: str) -> Path:
        return self.files(name)[0]

    def read(self, path: Path, names: Sequence[str] = ("data", "truth")) -> list[np.ndarray]:
        with h5py.File(path) as file:
            step = len(file["data"]) // self.rows(len(file["data"]))
            return [file[name][::step] for name in names]

    def each(self, task: Callable, cases: Sequence, seeds: Sequence[int]) -> list[list]:
        """task(bench, case, seed), by case and then by seed. Not for timings, as it is parallel."""
        pairs = zip(*((case, seed) for case in cases for seed in seeds), strict=True)
        if self.jobs == 1:
            results = list(map(partial(task, self), *pairs))
        else:
            with ProcessPoolExecutor(self.jobs, SPAWN) as pool:
                results = list(pool.map(partial(task, self), *pairs))
        return [results[at : at + len(seeds)] for at in range(0, len(results), len(seeds))]


def fit(data: np.ndarray, seed: int, settings: dict | None = None, **given: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return dibc_mpi.DIBC(settings=settings or {}, random_state=seed).fit(data, **given)


def timed(task: Callable, *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return task(*arguments, **options), time.perf_counter() - start


def in_new_process(task: Callable, *arguments: Any) -> Any:
    """For a peak of memory, which never falls in a process."""
    with ProcessPoolExecutor(1, SPAWN) as pool:
        return pool.submit(task, *arguments).result()


def peak_bytes(process: int | str = "self") -> int:
    """Resident, as Linux reports it."""
    return 1024 * int(Path(f"/proc/{process}/status").read_text().split("VmHWM:")[1].split()[0])
