"""Stopping and resuming, in one process. test_ranks.py has the signals and kills."""

import errno
import signal
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from support import QUICK, read, shapes, summary_of, write_run

from dibc_mpi import migrations, report
from dibc_mpi.clusters.classification import Labelled
from dibc_mpi.clusters.joins import Linked
from dibc_mpi.commands.job import Job
from dibc_mpi.density import matching
from dibc_mpi.density.pooled_chain import PooledChain
from dibc_mpi.errors import Stopped
from dibc_mpi.paper import sampler
from dibc_mpi.paper.chain import Chain
from dibc_mpi.parallel import pauses
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.signals import StopRequest
from dibc_mpi.parallel.team import Team
from dibc_mpi.results.checkpoints import CheckpointFolder, Identity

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
def stop_in(cli, config, monkeypatch):
    """Run until the first chance to stop in that stage."""

    def run(stage):
        def pause_point(checkpoints, team):
            if team.stage == stage:
                checkpoints.stop(team)

        with monkeypatch.context() as patch:
            patch.setattr(Checkpoints, "pause_point", pause_point)
            assert cli("run", config).status == 75

    return run


@pytest.fixture
def expected(cli, config):
    cli("run", config, "--set", f"output={config.parent / 'straight'}").succeeded()
    return read(config.parent / "straight", "uncertainty")


def clumpy(d):
    """Two populations and an overdensity, so that pooling has a search with seeds."""
    rng = np.random.default_rng(0)
    table = rng.normal(size=(3000, d)) + 8 * (np.arange(3000) % 2)[:, None]
    table[:40] = 0.5 + 0.01 * rng.normal(size=(40, d))
    return table


def lattice():
    """More clusters than the local samplers have Gaussians, so that the mixture grows."""
    rng = np.random.default_rng(0)
    centres = 14.0 * np.column_stack(np.unravel_index(np.arange(7200) % 180, (6, 6, 5)))
    return centres + rng.normal(size=centres.shape)


@pytest.mark.parametrize("kind", ["many columns", "errors", "grown"])
def test_a_run_that_stops_in_every_stage_keeps_its_work(cli, tmp_path, monkeypatch, kind):
    table = {"many columns": clumpy(9), "errors": clumpy(2), "grown": lattice()}[kind]
    names, settings = list("abcdefghi")[: table.shape[1]], {"refinement": {"draws": 4}}
    if kind == "errors":
        table, names = np.column_stack([table, np.full(len(table), 0.005)]), [*names, "e"]
        settings["input"] = {"columns": ["a", "b"], "errors": {"a": "e"}}
    config = write_run(tmp_path, table, names, partition={"subsets": 2}, **settings)
    monkeypatch.setattr(report, "report_page", lambda result: "")
    calls, chances, stages = Counter(), Counter(), []

    def counting(owner, name):
        original = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: calls.update([name]) or original(*a, **k))

    def pause_point(checkpoints, team):
        """Stops at the first chance after every second piece of new work."""
        chances[team.stage] += checkpoints.advanced
        checkpoints.advanced = False
        if chances[team.stage] == 2 or (chances[team.stage] and team.stage not in stages):
            chances[team.stage] = 0
            stages.append(team.stage)
            checkpoints.stop(team)

    counting(PooledChain, "sweep"), counting(Linked, "tree"), counting(Labelled, "to_arrays")
    cli("run", config, "-o", tmp_path / "straight").succeeded()
    straight = calls.copy()
    calls.clear()
    monkeypatch.setattr(Checkpoints, "pause_point", pause_point)
    while (attempt := cli("run", config)).status:
        assert attempt.status == 75 and len(stages) < 40, attempt.err
    assert {"refinement", "pooling", "linking", "labelling"} <= set(stages)
    assert calls["tree"] == straight["tree"] and calls["to_arrays"] == straight["to_arrays"]
    assert calls["sweep"] <= straight["sweep"] + len(stages)
    for name in "labels", "uncertainty":
        np.testing.assert_array_equal(
            *(read(tmp_path / each, name) for each in ("results", "straight"))
        )
    assert (
        summary_of(tmp_path / "results")["clusters"]
        == summary_of(tmp_path / "straight")["clusters"]
    )
    assert not (tmp_path / "results/checkpoints").exists()


def test_a_swept_draw_whose_subset_lacks_it_is_swept_again(cli, config, stop_in, expected):
    stop_in("labelling")
    (piece,) = config.parent.glob("results/checkpoints/*/pooled-*-subset-1.npz")
    piece.unlink()
    cli("run", config).succeeded()
    np.testing.assert_array_equal(read(config.parent / "results", "uncertainty"), expected)


def test_sigterm_stops_a_run_that_has_nothing_to_save_yet(cli, config, monkeypatch):
    monkeypatch.setattr(StopRequest, "listen", lambda stop: stop._on_signal(signal.SIGTERM, None))
    stopped = cli("run", config)
    assert stopped.status == 75 and "during partition" in stopped.err


@pytest.mark.parametrize(
    ("number", "seconds", "steps"),
    [(signal.SIGUSR1, 0.1, 5), (signal.SIGUSR1, 1.5, 2), (signal.SIGTERM, 0.1, 0)],
)
def test_a_stop_waits_a_little_for_the_end_of_a_step(tmp_path, monkeypatch, number, seconds, steps):
    team, request, done = Team(), StopRequest(), []
    checkpoints = CheckpointFolder(tmp_path, None, request)
    checkpoints.open(Identity({}, "rows"), [])
    checkpoints.attend(team)
    checkpoints.offer("earlier", dict)
    monkeypatch.setattr(pauses, "time", SimpleNamespace(monotonic=lambda: seconds * len(done)))

    def task():
        request._on_signal(number, None)
        for step in range(5):
            team.pause()
            done.append(step)
        return {"done": np.array(done)}

    with pytest.raises(Stopped):
        checkpoints.once(team, "step", task)
    assert len(done) == steps
    assert (checkpoints.load("step") is not None) == (steps == 5)


def test_however_short_the_budget_repeated_runs_finish(cli, config, expected):
    attempts = 1
    while status := cli("run", config, *AT_ONCE).status:
        attempts += 1
        assert status == 75 and attempts < 100
    assert attempts > 10
    np.testing.assert_array_equal(read(config.parent / "results", "uncertainty"), expected)


def test_a_drawn_seed_is_kept(cli, config):
    drawn = "--set", "seed=null"
    assert cli("run", config, *drawn, *AT_ONCE).status == 75
    assert "Resuming" in cli("run", config, *drawn).succeeded().err


@pytest.mark.parametrize("damage", ["truncate", "flip", "swap"])
def test_only_a_damaged_piece_is_redone(cli, config, stop_in, expected, monkeypatch, damage):
    stop_in("refinement")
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
