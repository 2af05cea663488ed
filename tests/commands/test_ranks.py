"""Whole jobs under a real launcher: rank counts, faults, signals and kills."""

import contextlib
import os
import pty
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from support import QUICK, command, finish, launch, read, shapes, start, write_run, write_shapes

from dibc_mpi.parallel.team import Team

LONG = {
    "partition": {"subsets": 6},
    "model": {"max_clusters": 20},
    "sampler": {"iterations": 4000},
    "refinement": {"draws": 10},
    "checkpoint": {"every": 0.1},
}


def sabotaged(statement):
    """`dibc`, after a statement that can see this process's `rank`."""
    rank = "from dibc_mpi.parallel.team import Team; rank = Team.world().rank"
    return ["-c", f"{rank}\n{statement}\nimport dibc_mpi.__main__"]


def with_file_limit(size):
    return sabotaged(
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({size}, {size}))"
    )


@pytest.mark.parametrize(
    ("settings", "rank_counts"),
    [
        ({"partition": {"subsets": 5}}, [2, 3, 4]),
        pytest.param(
            {"partition": {"subsets": 5}, "method": "paper"}, [2, 3, 4], marks=pytest.mark.slow
        ),
        pytest.param({"partition": {"subsets": 5, "shuffle": False}}, [4], marks=pytest.mark.slow),
        pytest.param({}, [1, 4], marks=pytest.mark.slow),
    ],
    ids=["robust", "paper", "unshuffled", "idle workers"],
)
def test_the_number_of_ranks_changes_nothing(cli, tmp_path, settings, rank_counts):
    data = np.maximum(shapes(5003)[0], 1)
    data[::97, 0], data[1] = np.nan, 1e6
    place = {"place": np.arange(len(data)) / 2}
    config = write_run(tmp_path, data, None, place, input={"missing": "skip"}, **QUICK, **settings)
    cli("run", config).succeeded()
    for ranks in rank_counts:
        output = tmp_path / f"on-{ranks}"
        log = launch("run", config, "--set", f"output={output}", ranks=ranks).succeeded().err
        for name in "labels", "uncertainty", "posterior/covariance", "sample/data":
            np.testing.assert_array_equal(read(output, name), read(tmp_path / "results", name))
        rows = read(output, "sample/row")
        np.testing.assert_array_equal(read(output, "sample/labels"), read(output)[rows])
        np.testing.assert_array_equal(rows, read(tmp_path / "results", "sample/row"))
        np.testing.assert_array_equal(read(output, "sample/unfitted")[:, 0], rows / 2)
        assert log.count("sampling: done") == 1 and "\x1b" not in log
        assert ("2 worker(s) will be idle" in log) == (not settings and ranks == 4)


def test_predict_splits_over_ranks(finished, tmp_path):
    launch(
        "predict", finished, finished.parent / "data.h5", "-o", tmp_path / "p.h5", ranks=4
    ).succeeded()
    np.testing.assert_array_equal(read(tmp_path / "p.h5"), read(finished))


def test_a_fault_in_the_last_workers_rows_gets_one_message(tmp_path):
    data = shapes(3000)[0]
    data[-2, 1] = np.nan
    launch("run", write_run(tmp_path, data), ranks=4).refused("row 2999 of data.h5", "'x1'")


@pytest.mark.parametrize("option", ["--set=sampler.iteration=5", "--no-such-flag"])
def test_a_bad_command_gets_one_message(config, option):
    launch("run", config, option, ranks=4).refused(option[-5:-2])


def test_an_exception_on_one_rank_ends_all_and_names_it(config):
    statement = "import dibc_mpi.density.matching as r\nif rank == 2: r.likeliest_groups = None"
    outcome = launch(
        "run", config, "--set", "partition.subsets=3", ranks=4, program=sabotaged(statement)
    )
    assert outcome.status not in (0, 2, 75)
    assert "Failed: rank 2" in outcome.err and "during refinement: TypeError" in outcome.err


@pytest.mark.parametrize("ranks", [0, 3])
def test_a_full_disk_keeps_the_earlier_result(cli, config, ranks):
    cli("run", config).succeeded()
    results = config.parent / "results"
    before = {path.name: path.read_bytes() for path in results.iterdir() if path.name != "run.log"}
    outcome = launch("run", config, "--overwrite", ranks=ranks, program=with_file_limit(30_000))
    assert outcome.status not in (0, 2, 75)
    assert "Failed: rank 0" in outcome.err and "File too large" in outcome.err
    assert before == {name: (results / name).read_bytes() for name in before}


@pytest.mark.parametrize("limit", [100, 50_000, 900_000])
def test_a_full_disk_is_told_by_every_command_that_writes_hdf5(finished, tmp_path, limit):
    np.savetxt(tmp_path / "a.csv", shapes(100_000)[0], "%.5f", ",", header="x,y", comments="")
    for arguments in ["convert", tmp_path / "a.csv"], ["simulate", finished, "-n", 100_000]:
        outcome = launch(*arguments, "-o", tmp_path / "out.h5", program=with_file_limit(limit))
        assert outcome.status in (1, 2) and "File too large" in outcome.err
        assert "Traceback" not in outcome.err and not list(tmp_path.glob("*.h5"))


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    config = write_shapes(tmp_path_factory.mktemp("straight"), 24_000, **LONG)
    launch("run", config).succeeded()
    return read(config.parent / "results", "uncertainty")


def running(config, ranks, *arguments):
    """A job that has written its first checkpoint, and its ranks' processes."""
    job = start("run", config, *arguments, ranks=ranks)
    while not any(config.parent.glob("results/checkpoints/*/[!.]*.npz")):
        assert job.poll() is None, job.stderr.read()
        time.sleep(0.01)
    family = [psutil.Process(job.pid), *psutil.Process(job.pid).children(recursive=True)]
    return job, [each for each in family if each.cmdline()[:2] == [sys.executable, "-m"]]


@pytest.mark.parametrize(
    ("number", "victim", "before", "after"),
    [
        pytest.param(signal.SIGKILL, 0, 3, 3, marks=pytest.mark.slow),
        (signal.SIGKILL, -1, 4, 2),
        pytest.param(signal.SIGTERM, -1, 3, 0, marks=pytest.mark.slow),
        pytest.param(signal.SIGUSR1, 0, 4, 3, marks=pytest.mark.slow),
        pytest.param(signal.SIGUSR1, 0, 0, 4, marks=pytest.mark.slow),
    ],
)
def test_a_signalled_run_resumes_on_other_ranks(
    tmp_path, uninterrupted, number, victim, before, after
):
    config = write_shapes(tmp_path, 24_000, **LONG)
    job, ranks = running(config, before)
    ranks[victim].send_signal(number)
    status = finish(job).status
    assert status not in (0, 75) if number == signal.SIGKILL else status == 75
    assert "Resuming" in launch("run", config, ranks=after).succeeded().err
    np.testing.assert_array_equal(read(tmp_path / "results", "uncertainty"), uninterrupted)


def test_sigterm_ends_the_reading_of_the_input_on_every_rank(tmp_path):
    statement = """
import signal, time, dibc_mpi.commands.job as job
job.open_input = lambda *_: (signal.raise_signal(signal.SIGTERM), time.sleep(3600))"""
    stopped = launch("run", write_shapes(tmp_path, 1000), ranks=3, program=sabotaged(statement))
    assert stopped.status == 75 and stopped.err.count("Stopped during input") == 1


@pytest.mark.slow
def test_a_silent_worker_ends_the_job_with_a_checkpoint(cli, tmp_path, uninterrupted):
    config = write_shapes(tmp_path, 24_000, **LONG | {"checkpoint": {"every": "1h"}})
    statement = """
import os, signal, dibc_mpi.results.checkpoints as c
if rank == 2: c.CheckpointFolder.offer = lambda *_: os.kill(os.getpid(), signal.SIGSTOP)"""
    limit = "--set", "checkpoint.max_silence=3s"
    outcome = launch("run", config, *limit, ranks=3, program=sabotaged(statement))
    assert outcome.status not in (0, 2, 75) and outcome.err.count("Failed: ") == 1
    for text in outcome.err, (tmp_path / "results/run.log").read_text():
        assert "no sign of life from rank 2 on" in text
        assert "for 3 s (checkpoint.max_silence)" in text and "same command to resume" in text
    assert "Resuming" in cli("run", config).succeeded().err
    np.testing.assert_array_equal(read(tmp_path / "results", "uncertainty"), uninterrupted)


def test_per_worker_subsets_outlive_a_change_of_ranks(cli, config):
    paper = "--set", "method=paper"
    assert launch("run", config, *paper, "--set", "checkpoint.stop_after=0", ranks=4).status == 75
    assert "3 subset(s)" in cli("run", config, *paper).succeeded().err


@pytest.mark.slow
def test_a_second_run_on_one_folder_is_refused(cli, tmp_path, uninterrupted):
    config = write_shapes(tmp_path, 24_000, **LONG)
    job, (only,) = running(config, 0)
    only.suspend()
    try:
        second = cli("run", config, "--overwrite")
    finally:
        only.resume()
    finish(job).succeeded()
    second.refused("Another run is writing")
    np.testing.assert_array_equal(read(tmp_path / "results", "uncertainty"), uninterrupted)


def test_a_launcher_that_does_not_match_is_explained(cli, config, monkeypatch):
    monkeypatch.setenv("SLURM_NTASKS", "4")
    monkeypatch.setenv("SLURM_PROCID", "0")
    cli("run", config).succeeded()  # a batch script's own process
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    cli("run", config, "--overwrite").refused("started 4 tasks", "--mpi=pmi2")
    monkeypatch.setenv("SLURM_PROCID", "3")
    assert cli("run", config, "--overwrite").err == ""
    monkeypatch.setenv("DIBC_SINGLE_PROCESS", "1")
    assert "sampling" in cli("run", config, "--overwrite").succeeded().err


def test_pips_mpich_is_not_started_under_open_mpis_launcher(cli, config, monkeypatch):
    monkeypatch.setattr(Team, "library", staticmethod(lambda: "pip's MPICH 5.0"))
    monkeypatch.delattr(Team, "world")
    monkeypatch.setenv("OMPI_COMM_WORLD_RANK", "0")
    monkeypatch.setenv("OMPI_COMM_WORLD_SIZE", "3")
    cli("run", config).refused("started 3 tasks", "pip's MPICH")


def test_with_no_mpi_library_it_runs_alone_with_a_note(config):
    log = launch("run", config, env={"MPI4PY_LIBMPI": "/no/such/libmpi.so"}).succeeded().err
    assert "no MPI library was found" in log


def test_workers_load_no_plotting_or_file_format_library(config):
    report = (
        "print(rank, *{'matplotlib', 'pyarrow', 'flowio', 'rich', 'jinja2'} & set(sys.modules))"
    )
    statement = f"import atexit, sys; atexit.register(lambda: {report})"
    lines = launch("run", config, ranks=2, program=sabotaged(statement)).succeeded().out
    assert "1" in lines.splitlines() and "jinja2" in lines


def test_help_loads_no_numerical_library():
    imports = launch("--help", program=["-X", "importtime", "-m", "dibc_mpi"]).succeeded()
    assert "examples:" in imports.out and "argparse" in imports.err and "numpy" not in imports.err


def test_a_terminal_gets_a_progress_bar(config):
    ours, theirs = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    job = subprocess.Popen(command("run", config), stderr=theirs, stdout=theirs, env=environment)
    os.close(theirs)
    screen = b""
    with contextlib.suppress(OSError):  # how Linux says that the terminal's program has ended
        while chunk := os.read(ours, 4096):
            screen += chunk
    assert job.wait() == 0 and "━".encode() in screen and b"sampling: done" not in screen
