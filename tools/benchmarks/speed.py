"""The time of a whole fit: beside FlowSOM, and with an empty cache."""

import json
from collections.abc import Iterator

import numpy as np
import peers
from bench import Bench, fit, timed
from page import table
from quality import WIDE
from runs import Run, example


def _race(data: np.ndarray, truth: np.ndarray, seeds: range) -> np.ndarray:
    """Our time, and FlowSOM's. They take turns, so that a noisy spell slows both."""

    def turn(rows: slice, seed: int) -> list[float]:
        ours = timed(fit, data[rows], seed)[1]
        return [ours, timed(peers.run, "FlowSOM*", data[rows], truth[rows], seed)[1]]

    turn(slice(20_000), 0)  # so that no compilation is timed
    return np.median([turn(slice(None), seed) for seed in seeds], axis=0)


def _resampled(bench: Bench) -> tuple[np.ndarray, np.ndarray]:
    (data, truth), rng = bench.read(bench.file(WIDE[0])), np.random.default_rng(0)
    rows = rng.integers(len(data), size=bench.rows(10**6))
    noise = rng.standard_normal((len(rows), data.shape[1]), np.float32)
    return data[rows] + 0.2 * data.std(axis=0) * noise, truth[rows]


def speed(bench: Bench) -> Iterator[str]:
    """Whole fits of the [wide](#wide) panels and the paper's four shapes through the Python API,
    with default settings, on one warm thread each. FlowSOM is told the number of classes. The
    million cells are resampled from `himc_pbmc`, with noise of a fifth of each marker's deviation.
    """
    seeds = bench.seeds(3)

    def raced(name: str, data: np.ndarray, truth: np.ndarray) -> tuple[str, str, np.ndarray]:
        return name, "{:,} × {}".format(*data.shape), _race(data, truth, seeds)

    lines = [raced(path.stem, *bench.read(path)) for path in bench.some(bench.files(*WIDE))]
    lines.append(("All panels", "", sum(times for *_, times in lines)))
    lines.append(raced("A million cells", *_resampled(bench)))
    shapes = example(bench.scratch, bench.rows(10**6)).with_name("data.h5")
    lines.append(raced("The four shapes", *bench.read(shapes)))
    yield table(
        ["Set", "Rows × d", "dibc-mpi", "FlowSOM", "Ratio"],
        ([*names, f"{a:.1f} s", f"{b:.1f} s", f"{a / b:.2f}"] for *names, (a, b) in lines),
    )
    yield f"Each time is the median of {len(seeds)} turns."


def first_run(bench: Bench) -> Iterator[str]:
    """`dibc run` on `mem_pbmc` from launch to exit, when it must compile the kernels and when it
    need not. Medians of three turns.
    """
    config, given = bench.scratch / "config.yaml", {"path": str(bench.file("wide/mem_pbmc.h5"))}
    config.write_text(json.dumps({"input": given, "output": "results", "seed": bench.seed}))

    def line(ranks: int) -> list[object]:
        caches = [bench.scratch / f"cache-{ranks}-{turn}" for turn in bench.seeds(3)]
        turns = [
            [Run.of(config, ranks, DIBC_CACHE_DIR=c).seconds for _ in range(2)] for c in caches
        ]
        cold, warm = np.median(turns, axis=0)
        return [max(ranks, 1), f"{cold:.1f} s", f"{warm:.1f} s", f"{cold / warm:.1f}"]

    yield table(["Ranks", "Empty cache", "Warm", "Ratio"], map(line, bench.some([0, 3])))
