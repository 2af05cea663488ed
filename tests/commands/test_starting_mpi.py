"""How the MPI library is started, and how a job ends when its ranks fall out of step."""

import pytest
from support import launch

from dibc_mpi.parallel.team import Team

THREAD_LEVEL = """
import mpi4py
{}
from dibc_mpi.commands.collective import join_world
join_world()
from mpi4py import MPI
levels = {{getattr(MPI, name): name for name in dir(MPI) if name.startswith("THREAD_")}}
print(levels[MPI.Query_thread()])
"""
LONE_ERROR = """
import sys
from dibc_mpi.commands import collective
from dibc_mpi.errors import InputError
collective._PATIENCE = 0.5
team = collective.join_world()
def command():
    if team.rank == {}:
        raise InputError("Only here.")
    team.share(team.collect(1))
sys.exit(collective.on_every_rank(team, command, str, collective.Watchdog(team, str, "")))
"""
ONE_NEVER_STARTS = """
from dibc_mpi.parallel import launcher, library
library.SECONDS_TO_START = 1
if launcher.launched_as()[0] == 0:
    library.start_world()
"""


@pytest.mark.parametrize(
    ("statement", "env", "level"),
    [
        ("", {}, "FUNNELED"),
        ("", {"MPI4PY_RC_THREAD_LEVEL": "multiple"}, "MULTIPLE"),
        ("", {"MPI4PY_RC_THREADS": "0"}, "SINGLE"),
        ("mpi4py.rc.thread_level = 'serialized'", {}, "SERIALIZED"),
    ],
)
def test_the_thread_level(statement, env, level):
    outcome = launch(program=["-c", THREAD_LEVEL.format(statement)], env=env).succeeded()
    assert outcome.out.strip() == f"THREAD_{level}"


def test_a_rank_that_never_starts_mpi_does_not_hang_the_others():
    outcome = launch(program=["-c", ONE_NEVER_STARTS], ranks=2)
    assert outcome.status != 0
    if "MPICH" in Team.library():  # Open MPI's launcher notices by itself
        assert "Timeout" in outcome.err and "wait_for_every_rank_to_start" in outcome.err


def test_pips_mpich_is_not_started_under_pmix(cli, config, monkeypatch):
    monkeypatch.setattr(Team, "library", staticmethod(lambda: "pip's MPICH 5.0"))
    monkeypatch.delattr(Team, "world")
    monkeypatch.setenv("PMIX_NAMESPACE", "slurm.pmix.1.0")
    monkeypatch.setenv("SLURM_PROCID", "0")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "3")
    cli("run", config).refused("started 3 tasks", "pip's MPICH", "srun --mpi=pmi2")
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "1")
    assert "on 1 worker(s)" in cli("run", config).succeeded().err


def test_the_librarys_own_launcher_works_inside_a_pmix_step():
    program = "from dibc_mpi.commands.collective import join_world; print(join_world().size)"
    outcome = launch(program=["-c", program], ranks=2, env={"PMIX_NAMESPACE": "slurm.pmix.1.0"})
    assert outcome.succeeded().out.count("2") == 2


@pytest.mark.parametrize("rank", [0, 2])
def test_an_error_that_one_rank_meets_alone_ends_the_job(rank):
    launch(program=["-c", LONE_ERROR.format(rank)], ranks=3).refused("Only here.")
