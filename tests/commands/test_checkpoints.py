"""Stopping and resuming, in one process. test_ranks.py has the signals and kills."""

import errno
import itertools

import numpy as np
import pytest
from support import QUICK, read, shapes, write_run

from dibc_mpi import migrations, report
from dibc_mpi.commands.job import Job
from dibc_mpi.density import matching
from dibc_mpi.paper import sampler
from dibc_mpi.paper.chain import Chain
from dibc_mpi.parallel.signals import StopRequest

DATA = shapes(1500)[0]
SETTINGS = {**QUICK, "partition": {"subsets": 3}}
AT_ONCE = "--set", "checkpoint.stop_after=0"


@pytest.fixture
def config(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "report_page", lambda result: "")
    monkeypatch.setattr(sampler, "_WORK_A_STEP", 8e7)  # three steps a chain
    monkeypatch.setattr(matching, "_BATCH_BYTES", 200_000)  # several batches
    return write_run(tmp_path, DATA, **SETTINGS)


@pytest.fixture
def stop_at(cli, config, monkeypatch):
    """Run until the given chance to stop, counted from 0."""

    def run(chance, *arguments):
        chances = itertools.count()
        with monkeypatch.context() as patch:
            patch.setattr(StopRequest, "__call__", lambda _: next(chances) >= chance)
            return cli("run", config, *arguments)

    return run


@pytest.fixture
def expected(cli, config):
    cli("run", config, "--set", f"output={config.parent / 'straight'}").succeeded()
    return read(config.parent / "straight", "uncertainty")


@pytest.mark.slow
def test_stopping_at_every_chance_changes_nothing(stop_at, config, expected, tmp_path):
    stages = set()
    for chance in itertools.count():
        output = "--set", f"output={tmp_path / str(chance)}"
        stopped = stop_at(chance, *output)
        if stopped.status == 0:
            break
        assert stopped.status == 75 and not (tmp_path / f"{chance}/result.h5").exists()
        stages.add(stopped.err.split("Stopped during ")[1].split(",")[0])
        assert "Resuming" in stop_at(10**9, *output).succeeded().err
        np.testing.assert_array_equal(read(tmp_path / str(chance), "uncertainty"), expected)
        assert not (tmp_path / f"{chance}/checkpoints").exists()
    assert stages == {"sampling", "refinement", "estimation", "parameters"}


def test_however_short_the_budget_repeated_runs_finish(cli, config, expected):
    statuses = [cli("run", config, *AT_ONCE).status for _ in range(26)]
    assert statuses[0] == 75 and 0 in statuses
    np.testing.assert_array_equal(read(config.parent / "results", "uncertainty"), expected)


def test_a_drawn_seed_is_kept(cli, config):
    drawn = "--set", "seed=null"
    assert cli("run", config, *drawn, *AT_ONCE).status == 75
    assert "Resuming" in cli("run", config, *drawn).succeeded().err


@pytest.mark.parametrize("damage", ["truncate", "flip", "swap"])
def test_only_a_damaged_piece_is_redone(cli, config, stop_at, expected, monkeypatch, damage):
    assert stop_at(19).status == 75
    (piece,) = config.parent.glob("results/checkpoints/*/subset-0.npz")
    content = bytearray(piece.read_bytes())
    content[len(content) // 2] ^= 1
    other = piece.with_name("subset-1.npz").read_bytes()
    piece.write_bytes({"truncate": content[:900], "flip": content, "swap": other}[damage])

    started, start = [], Chain.start
    monkeypatch.setattr(Chain, "start", lambda *given: started.append(given[-1]) or start(*given))
    assert "subset-0.npz is damaged" in cli("run", config).succeeded().err
    assert len(started) == 1
    np.testing.assert_array_equal(read(config.parent / "results", "uncertainty"), expected)


def test_a_checkpoint_of_other_settings_or_data_is_refused_and_kept(cli, config):
    assert cli("run", config, *AT_ONCE).status == 75
    (piece,) = config.parent.glob("results/checkpoints/*/subset-*.npz")
    before = piece.read_bytes()
    cli("run", config, "--set", "prior.e0=0.01").refused("prior.e0 was 0.001, and is now 0.01")
    cli("run", config, "--set", "input.transform=asinh").refused("input.transform was none")
    for changed in DATA[::-1], DATA[:, ::-1], DATA + 1e-12 * np.eye(1500, 2):
        write_run(config.parent, changed, **SETTINGS)
        cli("run", config).refused("other data", "--overwrite")
    assert cli("run", config, "--overwrite", *AT_ONCE).status == 75
    assert piece.read_bytes() == before
    cli("run", config).succeeded()


def test_a_checkpoint_of_a_later_release_is_refused(cli, config, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(migrations, "CHECKPOINT_FORMAT", migrations.CHECKPOINT_FORMAT + 1)
        assert cli("run", config, *AT_ONCE).status == 75
    cli("run", config).refused("later release")


def test_a_run_that_died_after_writing_its_result_is_completed(cli, config, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(Job, "_finish", lambda *_: None)
        cli("run", config)
    cli("run", config, "--set", "seed=2").refused("finished result")
    assert "sampling" not in cli("run", config).succeeded().err
    assert (config.parent / "results/summary.json").exists()
    cli("run", config).refused("finished result")


def test_a_file_system_without_locks_still_serves(cli, config, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr("fcntl.flock", unsupported)
    cli("run", config).succeeded()
