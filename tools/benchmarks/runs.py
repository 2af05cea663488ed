"""Whole runs from the command line, and the generated tables that they read."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil
from bench import peak_bytes


def command_line(*arguments: Any, ranks: int = 0, program: Path | None = None) -> list[str]:
    """Of this environment's `dibc`, under its launcher if `ranks` is given."""
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpirun", path=search) or "mpirun", "-n", str(ranks)] if ranks else []
    entry = [program] if program else ["-m", "dibc_mpi"]
    return [*launcher, sys.executable, *map(str, [*entry, *arguments])]


def dibc(*arguments: Any) -> None:
    done = subprocess.run(command_line(*arguments), capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)


def labels_of(result: Path) -> np.ndarray:
    with h5py.File(result / "result.h5") as file:
        return file["labels"][:]


def summary_of(result: Path) -> dict[str, Any]:
    return json.loads((result / "summary.json").read_text())


def example(scratch: Path, rows: int) -> Path:
    """The configuration of that many rows of the four shapes."""
    folder = scratch / f"shapes-{rows}"
    dibc("example", folder, "--rows", rows)
    return folder / "config.yaml"


def panel(scratch: Path, rows: int, d: int = 35) -> Path:
    """Like mass cytometry: each marker is on or off, and populations differ a hundredfold."""
    rng = np.random.default_rng(0)
    centres = rng.uniform(2, 5, (25, d)) * (rng.random((25, d)) < 0.3)
    weights = np.geomspace(1, 0.01, 25)
    truth = rng.choice(25, rows, p=weights / weights.sum())
    folder = scratch / f"panel-{rows}-{d}"
    folder.mkdir(exist_ok=True)
    with h5py.File(folder / "data.h5", "w") as file:
        file["data"] = np.maximum(centres[truth] + 0.6 * rng.standard_normal((rows, d)), 0)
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
    """Each rank's peak bytes, as last seen before it ended."""
    peaks = [0] * ranks
    while launcher.poll() is None:
        for rank, process in ranks_of(launcher).items():
            with suppress(OSError, IndexError):
                peaks[rank] = peak_bytes(process.pid)
        time.sleep(0.1)
    return peaks


@dataclass
class Run:
    seconds: float  # launch to exit
    summary: dict[str, Any]
    labels: np.ndarray
    peaks: list[int]

    @classmethod
    def of(
        cls,
        config: Path,
        ranks: int,
        *settings: str,
        watch_memory: bool = False,
        program: Path | None = None,
        **variables: Path,
    ) -> "Run":
        changes = [f"--set={setting}" for setting in settings]
        command = command_line("run", config, "--overwrite", *changes, ranks=ranks, program=program)
        log, results = config.with_name("launch.log"), config.with_name("results")
        environment = os.environ | {name: str(value) for name, value in variables.items()}
        start = time.perf_counter()
        with (
            log.open("w") as file,
            subprocess.Popen(command, stdout=file, stderr=file, env=environment) as job,
        ):
            peaks = peak_memory(job, ranks) if watch_memory else []
        seconds = time.perf_counter() - start
        if job.returncode:
            raise SystemExit(log.read_text())
        return cls(seconds, summary_of(results), labels_of(results), peaks)
