"""Ways to make data and to run the program, for all tests."""

import json
import os
import shutil
import signal
import subprocess
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
import yaml

from dibc_mpi import DIBC
from dibc_mpi.cli import main
from dibc_mpi.model.synthetic import four_shapes

QUICK = {
    "sampler": {"iterations": 200},
    "refinement": {"draws": 20},
    "parameters": {"iterations": 200},
}
NO_CLASSES = np.empty(0, np.int32)
REPOSITORY = Path(__file__).parent.parent


def shapes(n, seed=0):
    return four_shapes(np.random.default_rng(seed), n)


def fitted(data, seed=0, known_labels=None, **arguments):
    """Its warnings stay in summary_."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return DIBC(random_state=seed, **arguments).fit(data, known_labels=known_labels)


def write_run(folder, data, columns=None, extra=None, **settings):
    """data.h5 and config.yaml in `folder`; returns the configuration's path."""
    folder.mkdir(parents=True, exist_ok=True)
    with h5py.File(folder / "data.h5", "w") as file:
        file["data"] = data
        if columns:
            file["data"].attrs["columns"] = columns
        for name, values in (extra or {}).items():
            file[name] = values
    tree = {"output": "results", "seed": 1, **settings}
    tree["input"] = {"path": "data.h5", **settings.get("input", {})}
    (folder / "config.yaml").write_text(yaml.safe_dump(tree))
    return folder / "config.yaml"


def write_shapes(folder, n, **settings):
    data, truth = shapes(n)
    return write_run(folder, data, ["x", "y"], {"truth": truth}, **settings)


def read(path, name="labels"):
    path = Path(path)
    with h5py.File(path / "result.h5" if path.is_dir() else path, "r") as file:
        return file[name][()]


def summary_of(results):
    return json.loads((results / "summary.json").read_text())


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    def succeeded(self):
        assert self.status == 0, self.err
        return self

    def refused(self, *phrases):
        """Exit status 2, and one message that has all the phrases, before any sampling."""
        assert self.status == 2, self.err
        assert self.err.count("Error: ") == 1, self.err
        assert "Traceback" not in self.err and "sampling" not in self.err
        message = self.err[self.err.index("Error: ") :]
        for phrase in phrases:
            assert phrase in message


class Cli:
    """Runs `dibc` inside the test's own process, which saves a second or two each time."""

    def __init__(self, capture):
        self.capture = capture

    def __call__(self, *arguments):
        self.capture.readouterr()
        handlers = {number: signal.getsignal(number) for number in (signal.SIGTERM, signal.SIGUSR1)}
        try:
            status = main([str(each) for each in arguments])
        finally:
            for number, handler in handlers.items():
                signal.signal(number, handler or signal.SIG_DFL)
        return Outcome(status, *self.capture.readouterr())


def command(*arguments, ranks=0, program=("-m", "dibc_mpi")):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    launcher = [shutil.which("mpiexec", path=search), "-n", str(ranks)] if ranks else []
    return [*launcher, sys.executable, *program, *map(str, arguments)]


def start(*arguments, env=None, **options):
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    environment = {**os.environ, **(env or {})}
    return subprocess.Popen(command(*arguments, **options), env=environment, text=True, **pipes)


def finish(process):
    """A hang fails the test, and does not outlive it."""
    try:
        out, err = process.communicate(timeout=300)
    finally:
        process.kill()
    return Outcome(process.returncode, out, err)


def launch(*arguments, **options):
    """Runs `dibc` as processes of its own."""
    return finish(start(*arguments, **options))
