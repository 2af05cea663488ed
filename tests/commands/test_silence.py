"""What the watchdog takes for a lost rank, and what it does not. test_ranks.py has a whole run."""

import signal
import time

import psutil
from support import finish, launch, start

WATCHED = """
import ctypes, os, pathlib, signal, sys, time
from dibc_mpi.commands.collective import Watchdog, join_world, on_every_rank
from dibc_mpi.parallel import watchdog as module
team = join_world()
watchdog = Watchdog(team, str, "Try again.")
def command():
    team.on_master(lambda: watchdog.configure(1, pathlib.Path(sys.argv[1])))
    time.sleep(0.3)
    {}
    team.any(False)
sys.exit(on_every_rank(team, command, str, watchdog))
"""
FREEZE = "os.kill(os.getpid(), signal.SIGSTOP)"


def watched(folder, *lines):
    """A job of three ranks, with a limit of one second."""
    return start(folder, program=["-c", WATCHED.format("\n    ".join(lines))], ranks=3)


def test_one_long_call_that_holds_the_interpreter_is_no_silence(tmp_path):
    """Like a kernel, it lets no Python run, here for longer than the master or a worker waits."""
    job = watched(
        tmp_path, "if team.rank < 2: ctypes.PyDLL(None).system(b'sleep %d' % (2 + team.rank))"
    )
    assert finish(job).succeeded().err == ""
    assert not list(tmp_path.iterdir())


def test_a_suspension_of_the_whole_job_is_no_silence(tmp_path):
    job = watched(tmp_path, "os.write(1, b'%d\\n' % os.getpid())", FREEZE, "time.sleep(0.3)")
    ranks = [psutil.Process(int(job.stdout.readline())) for _ in range(3)]
    time.sleep(2)
    for rank in ranks:
        rank.send_signal(signal.SIGCONT)
    assert finish(job).succeeded().err == ""


def test_a_silent_master_is_named_once_though_the_log_blocks(tmp_path):
    job = watched(
        tmp_path,
        "watchdog._record, module._SECONDS_FOR_LAST_WORDS = lambda _: time.sleep(600), 0.3",
        "watchdog._patience = lambda usual=watchdog._patience(): usual * max(1, team.rank)",
        f"if team.is_master: {FREEZE}",
    )
    outcome = finish(job)
    assert outcome.status not in (0, 2, 75) and outcome.err.count("Failed: ") == 1
    assert "no sign of life from rank 0 on" in outcome.err and "Try again." in outcome.err


def test_a_call_of_mpi_that_never_returns_ends_the_job(tmp_path):
    job = watched(
        tmp_path,
        "class Blocking: Test = watchdog._comm.Barrier",
        "if team.rank == 2: team._wait_awake(Blocking)",
    )
    outcome = finish(job)
    assert outcome.status not in (0, 2, 75)
    assert "rank 2 on" in outcome.err and "stuck in a message for 1 s" in outcome.err


def test_predict_takes_the_limit(cli, finished, tmp_path):
    arguments = "predict", finished, finished.parent / "test.h5", "-o", tmp_path / "p.h5", "--set"
    cli(*arguments, "checkpoint.max_silence=0").refused("checkpoint.max_silence")
    launch(*arguments, "checkpoint.max_silence=null", ranks=2).succeeded()
    assert [path.name for path in tmp_path.iterdir()] == ["p.h5"]
