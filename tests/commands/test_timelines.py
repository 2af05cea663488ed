"""How many ranks a table deserves, and the timelines that say so."""

import json

import pytest
from support import launch, write_shapes

from dibc_mpi.paper.plan import automatic_subsets, deserved_workers


@pytest.mark.parametrize("d", [1, 2, 35, 50])
def test_more_rows_deserve_more_workers_and_all_get_equal_shares(d):
    rows = [10**power for power in range(3, 9)]
    subsets = [automatic_subsets(n, d) for n in rows]
    workers = [deserved_workers(n, d, count) for n, count in zip(rows, subsets, strict=True)]
    assert workers == sorted(workers) and workers[0] == 1 and workers[-1] > 30
    assert all(count % each == 0 for count, each in zip(subsets, workers, strict=True))


def test_the_advice_is_that_of_the_projection_in_the_docs():
    tables = (10**7, 35), (10**8, 40)
    assert [deserved_workers(n, d, automatic_subsets(n, d)) for n, d in tables] == [40, 120]


def test_check_says_when_ranks_would_gain_little(cli, tmp_path):
    config = write_shapes(tmp_path, 48_000)
    few, many = (cli("check", config, "--ranks", ranks).succeeded().out for ranks in (3, 121))
    assert "deserves 3, a master and 2 workers." in few and "gain little" not in few
    assert "deserves 3, a master and 2 workers. More gain little." in many


def test_ranks_record_the_same_collectives_and_not_their_waiting(config, tmp_path, monkeypatch):
    monkeypatch.setenv("DIBC_TIMELINE", str(tmp_path / "timelines"))
    slow = """
import time, dibc_mpi.fit as fit
def spin(linking, run=fit.Linking.run):
    end = time.thread_time() + 1
    while linking.team.rank == 1 and time.thread_time() < end: pass
    return run(linking)
fit.Linking.run = spin
import dibc_mpi.__main__
"""
    launch("run", config, ranks=3, program=["-c", slow]).succeeded()
    texts = [(tmp_path / f"timelines/rank-{rank}.json").read_text() for rank in range(3)]
    steps = [json.loads(text)["steps"] for text in texts]
    assert len({tuple((stage, kind) for stage, _, kind, _ in own) for own in steps}) == 1
    first = [next(step[1] for step in own if step[0] == "linking") for own in steps]
    linking = [sum(step[1] for step in own if step[0] == "linking") for own in steps]
    assert first[1] >= 1 and linking[0] < first[1] / 2
