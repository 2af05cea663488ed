"""What the benchmarks share."""

import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil

from dibc_mpi.arrays import Array, Floats
from dibc_mpi.model import metrics


def print_table(header: list[str], rows: Iterable[list[Any]]) -> None:
    """As Markdown, for the docs."""
    print("|", " | ".join(header), "|\n" + "|---" * len(header) + "|")
    for row in rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()


def scores(truth: Array, labels: Array) -> tuple[float, float]:
    """ARI and macro F1. A peer's noise label counts as one cluster."""
    labels = np.unique(labels, return_inverse=True)[1]
    table = metrics.confusion(truth, labels, truth.max() + 1, labels.max() + 1)
    scored = metrics.score(table, [str(k) for k in range(len(table))])
    return scored["ari"], scored["macro_f1"]


def read_set(path: Path) -> tuple[Floats, Array]:
    with h5py.File(path, "r") as file:
        return file["data"][:], file["truth"][:]


def em_step_seconds(data: Floats, gaussians: int) -> float:
    """One E step and one M step of scikit-learn's GaussianMixture, with no set-up counted."""
    from sklearn.mixture import GaussianMixture

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        model = GaussianMixture(gaussians, max_iter=2, random_state=0).fit(data[:20_000])
    start = time.perf_counter()
    model._m_step(data, model._e_step(data)[1])
    return time.perf_counter() - start


def dibc(*arguments: Any, ranks: int = 0, program: Path | None = None) -> list[str]:
    """The command line of this environment's `dibc`, under its launcher if `ranks` is given."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpirun", path=search) or "mpirun", "-n", str(ranks)] if ranks else []
    entry = [program] if program else ["-m", "dibc_mpi"]
    return [*launcher, sys.executable, *map(str, [*entry, *arguments])]


def example(folder: Path, rows: int) -> Path:
    """The configuration of that many rows of the four shapes."""
    folder = folder / f"shapes-{rows}"
    subprocess.run(dibc("example", folder, "--rows", rows), check=True, capture_output=True)
    return folder / "config.yaml"


def panel(scratch: Path, rows: int) -> Path:
    """Like mass cytometry: each marker is on or off, and populations differ a hundredfold."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(2, 5, (25, 35)) * (rng.random((25, 35)) < 0.3)
    weights = np.geomspace(1, 0.01, 25)
    truth = rng.choice(25, rows, p=weights / weights.sum())
    folder = scratch / f"panel-{rows}"
    folder.mkdir(exist_ok=True)
    with h5py.File(folder / "data.h5", "w") as file:
        file["data"] = np.maximum(centres[truth] + 0.6 * rng.standard_normal((rows, 35)), 0)
        file["truth"] = truth
    config = folder / "config.yaml"
    config.write_text("input: {path: data.h5, truth: /truth}\noutput: results\nseed: 1\n")
    return config


def ranks_of(launcher: subprocess.Popen) -> dict[int, psutil.Process]:
    """The job's running ranks, by number."""
    found = {}
    with suppress(psutil.Error):
        for process in psutil.Process(launcher.pid).children(recursive=True):
            variables = process.environ()
            if rank := variables.get("PMI_RANK") or variables.get("OMPI_COMM_WORLD_RANK"):
                found[int(rank)] = process
    return found


def peak_memory(launcher: subprocess.Popen, ranks: int) -> list[int]:
    """Each rank's peak resident bytes, as Linux last reported them before it ended."""
    peaks = [0] * ranks
    while launcher.poll() is None:
        for rank, process in ranks_of(launcher).items():
            with suppress(OSError, IndexError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks[rank] = 1024 * int(status.split("VmHWM:")[1].split()[0])
        time.sleep(0.1)
    return peaks


@dataclass
class Run:
    seconds: float  # launch to exit
    summary: dict[str, Any]
    labels: Array
    peaks: list[int]

    @classmethod
    def of(
        cls,
        config: Path,
        ranks: int,
        *settings: str,
        watch_memory: bool = False,
        program: Path | None = None,
    ) -> "Run":
        changes = [f"--set={setting}" for setting in settings]
        command = dibc("run", config, "--overwrite", *changes, ranks=ranks, program=program)
        log, results = config.with_name("launch.log"), config.with_name("results")
        start = time.perf_counter()
        with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as job:
            peaks = peak_memory(job, ranks) if watch_memory else []
        seconds = time.perf_counter() - start
        if job.returncode:
            raise SystemExit(log.read_text())
        with h5py.File(results / "result.h5", "r") as result:
            labels = result["labels"][:]
        return cls(seconds, json.loads((results / "summary.json").read_text()), labels, peaks)

    @property
    def outcome(self) -> str:
        return f"{self.summary['n_clusters']}, {self.summary['metrics']['ari']:.3f}"
