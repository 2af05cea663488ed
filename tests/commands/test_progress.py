"""What a batch log says while a stage runs."""

from types import SimpleNamespace

import pytest
from support import shapes

from dibc_mpi import progress
from dibc_mpi.config.settings import Settings
from dibc_mpi.fit import Source, fit
from dibc_mpi.paper.losses import find_loss
from dibc_mpi.paper.partition import Slab
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def test_each_step_of_a_stage_has_its_own_time_left(clock, capsys):
    narrator = progress.Narrator()
    with narrator.stage("pooling"):
        clock.now = 20
        narrator.update(0.8)
        narrator.step("sweeps")
        clock.now = 25
        narrator.update(0.1)  # too soon after the last line
        clock.now = 35
        narrator.update(0.25)
    assert capsys.readouterr().err.splitlines() == [
        "pooling: 80%, about 5 s left",
        "pooling, sweeps: 25%, about 45 s left",
        "pooling: done in 35.0 s",
    ]


def test_a_step_that_ends_a_silence_says_so_and_is_timed_from_its_own_start(clock, capsys):
    narrator = progress.Narrator()
    with narrator.stage("sampling"):
        narrator.step("shared burn-in")
        clock.now = 14
        narrator.step("subsets")
        clock.now = 15
        narrator.update(0.001)
        clock.now = 26
        narrator.update(0.5)
    assert capsys.readouterr().err.splitlines()[:-1] == [
        "sampling, subsets: started",
        "sampling, subsets: 50%, about 12 s left",
    ]


class Listener(progress.Progress):
    def __init__(self):
        super().__init__()
        self.fractions, self.current = {}, None

    def stage(self, name):
        self.current = self.fractions[name] = [[]]
        return super().stage(name)

    def step(self, name):
        self.current.append([])

    def update(self, fraction):
        self.current[-1].append(fraction)


def test_stages_that_pass_over_the_rows_report_on_their_way():
    rows, listener = shapes(6000)[0], Listener()
    settings = Settings.model_validate({"seed": 0, "partition": {"subsets": 4}}).resolved(2)
    team = Team()
    team.progress = listener
    source = Source(lambda: Slab(rows, rows[:0, 0].astype("int32")), [range(len(rows))], ["x", "y"])
    fit(team, source, settings, find_loss("vi"), Checkpoints())
    for stage in "partition", "pooling", "linking", "estimation", "parameters", "labelling":
        steps = listener.fractions[stage]
        assert any(0 < fraction < 1 for step in steps for fraction in step), stage
        assert all(step == sorted(step) for step in steps), stage
        assert all(steps[1:]), stage
