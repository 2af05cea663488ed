"""The messages of `method: paper` on four ranks are those of the paper's three algorithms."""

from typing import NamedTuple

import numpy as np
import pytest
from support import NO_CLASSES, shapes

from dibc_mpi.config.settings import Settings
from dibc_mpi.fit import Source, fit
from dibc_mpi.paper.losses import find_loss
from dibc_mpi.paper.partition import Slab
from dibc_mpi.parallel.pauses import Checkpoints
from dibc_mpi.parallel.team import Team

pytestmark = pytest.mark.mpi(min_size=4)

R, K, L, DRAWS, CANDIDATES = 3, 4, 2, 12, 5
G = H = K * L
MOMENTS = 6  # n, ȳ and the lower triangle of S, in two columns


class Message(NamedTuple):
    stage: str
    call: str
    buffer: np.ndarray  # a copy of what this rank passed first


class Recorder:
    """A communicator that notes the calls which carry statistics."""

    def __init__(self, comm):
        self.comm, self.rank, self.size, self.messages = comm, comm.rank, comm.size, []
        self.team = Team(self)

    def __getattr__(self, name):
        def call(*arguments):
            # What is left out are barriers, flags to stop, and the master's announcements.
            if name not in ("Ibarrier", "Iallreduce", "Ibcast"):
                mine = arguments[1 if name == "Iscatterv" else 0]
                self.messages.append(Message(self.team.stage, name, np.array(mine)))
            return getattr(self.comm, name)(*arguments)

        return call


@pytest.fixture(scope="module")
def messages():
    from mpi4py import MPI

    recorder = Recorder(MPI.COMM_WORLD)
    team, rows = recorder.team, shapes(1500)[0]
    slabs = team.among_workers(len(rows))
    given = {
        "seed": 1,
        "method": "paper",
        "model": {"max_clusters": K, "subcomponents": L},
        "partition": {"subsets": R},
        "sampler": {"iterations": 60},
        "refinement": {"draws": DRAWS},
        "estimate": {"candidates": CANDIDATES},
    }
    source = Source(lambda: Slab(rows[slabs[team.rank]], NO_CLASSES), slabs, ["x", "y"])
    fit(team, source, Settings.model_validate(given).resolved(2), find_loss("vi"), Checkpoints())
    return team, recorder.messages


def of_stage(messages, stage):
    team, sent = messages
    return [each for each in sent if each.stage == stage], len(team.mine)


def test_algorithm_1_gathers_items_scatters_q_gathers_likelihoods_and_scatters_labels(messages):
    sent, subsets = of_stage(messages, "refinement")
    a_draw = [
        ("Igatherv", 8 * G * MOMENTS),  # input: (n_b, ȳ_b, S_b)
        ("Igatherv", 2 * G),  # and each item's known class
        ("Iscatterv", 8 * (H + G) * MOMENTS),  # Q_{b,h}
        ("Iscatterv", 2 * G),  # and the group of which b is left out
        ("Igatherv", 4 * G * H),  # p(y_b | Y_{h∖b})
        ("Iscatterv", 2 * G),  # z̃_b
    ]
    expected = [(call, size * subsets) for call, size in a_draw] * DRAWS
    assert [(each.call, each.buffer.nbytes) for each in sent] == expected
    if subsets:
        assert sent[0].buffer.view(float).reshape(G, MOMENTS)[:, 0].sum() == 1500 / R


def test_algorithm_2_reduces_each_candidates_joint_counts_with_every_draw(messages):
    sent, subsets = of_stage(messages, "estimation")
    assert [each.call for each in sent] == ["Ireduce"] * CANDIDATES
    for each in sent:
        assert (each.buffer.reshape(DRAWS, -1).sum(axis=1) == subsets * 1500 / R).all()


def test_algorithm_3_reduces_the_gaussians_statistics_once(messages):
    (sent,), subsets = of_stage(messages, "parameters")
    whole_parts = sent.buffer.reshape(2, -1, MOMENTS)[0]
    assert sent.call == "Ireduce" and len(whole_parts) <= G
    assert whole_parts[:, 0].sum() == subsets * 1500 / R


def test_the_algorithms_follow_each_other_and_the_local_sampler_sends_nothing(messages):
    stages = list(dict.fromkeys(each.stage for each in messages[1]))
    between = stages[stages.index("compilation") + 1 : stages.index("labelling")]
    assert between == ["refinement", "estimation", "parameters"]
