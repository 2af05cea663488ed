"""The collectives and the stages on four real ranks. Run by `mpiexec -n 4 pytest --only-mpi`."""

import numpy as np
import pytest
from handmade import random_draws, refine
from support import QUICK, fitted, shapes

from dibc_mpi import DIBC, InputError
from dibc_mpi.density import boxes
from dibc_mpi.parallel import pieces
from dibc_mpi.parallel.team import Team

pytestmark = pytest.mark.mpi(min_size=4)


@pytest.fixture
def team():
    return Team.world()


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.mark.parametrize("subsets", [1, 2, 7])
@pytest.mark.parametrize("width", [3, 100_000])
def test_gather_and_scatter_keep_subset_order(team, subsets, width):
    team.assign(subsets)
    whole = np.arange(subsets * width, dtype=float).reshape(subsets, width)
    gathered = team.gather(whole[team.mine])
    np.testing.assert_array_equal(gathered, whole if team.is_master else whole[:0])
    np.testing.assert_array_equal(team.scatter(gathered), whole[team.mine])
    assert not (team.is_master and team.mine)


@pytest.mark.parametrize(
    ("largest", "narrowest"), [(8_000, np.int16), (20_000, np.int32), (2**30, np.int64)]
)
def test_counts_are_summed_in_a_type_that_holds_them(team, largest, narrowest):
    counts = np.array([team.rank, largest if team.rank > 1 else 0])
    dtype = team.narrowest_for_sums(counts)
    total = team.reduce(counts, dtype)
    assert dtype is narrowest
    assert not team.is_master or total.tolist() == [
        sum(range(team.size)),
        (team.size - 2) * largest,
    ]


def test_no_heavy_bucket_is_left_out_of_the_listed_ones(team):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0, 0.3, (team.size, 4096))
    weights[:, :40], weights[0] = rng.uniform(0.3, 0.38, (team.size, 40)), 0
    weights[2, 100] = 1.5
    weights = (weights * boxes._UNIT).astype(np.int64)
    listed = boxes._may_be_heavy(team, weights[team.rank])
    unlisted = boxes._may_be_heavy(team, weights[team.rank] * (5 if team.rank == 1 else 1))
    heavy = np.flatnonzero(weights.sum(axis=0) > boxes._UNIT)
    assert len(heavy) > 10 and set(heavy) <= set(listed) <= {*range(40), 100}
    assert unlisted is None


class Strict:
    """A communicator that notes the longest buffer of any call."""

    def __init__(self, comm):
        self.comm, self.rank, self.size, self.longest = comm, comm.rank, comm.size, 0

    def __getattr__(self, name):
        def call(*arguments):
            buffers = [each[0] if isinstance(each, tuple) else each for each in arguments]
            self.longest = max([self.longest, *(getattr(each, "nbytes", 0) for each in buffers)])
            return getattr(self.comm, name)(*arguments)

        return call


@pytest.mark.parametrize("limit", [40, 136, 1000])
def test_long_messages_go_in_pieces(comm, monkeypatch, limit):
    monkeypatch.setattr(pieces, "LONGEST_MESSAGE", limit)
    strict = Strict(comm)
    team = Team(strict)
    team.assign(7)
    whole = np.arange(7 * 59.0).reshape(7, 59)
    masters = whole if team.is_master else whole[:0]
    np.testing.assert_array_equal(team.gather(whole[team.mine]), masters)
    np.testing.assert_array_equal(team.scatter(masters), whole[team.mine])

    copy = whole * team.is_master
    team.broadcast(copy)
    np.testing.assert_array_equal(copy, whole)
    np.testing.assert_array_equal(team.share(team.reduce(whole)), team.size * whole)
    texts = ["ab" * 400 * rank for rank in range(team.size)]
    assert team.share(team.collect(texts[team.rank])) == texts

    streamed = np.zeros_like(masters)
    team.stream(whole[team.mine], team.owners, streamed)
    np.testing.assert_array_equal(streamed, masters)

    ranks = np.arange(team.size)
    outgoing = 90 * ((team.rank + 2 * ranks) % 3)
    incoming = team.exchange_counts(outgoing)
    received = team.exchange(np.repeat(10 * team.rank + ranks, outgoing), outgoing, incoming)
    expected = np.repeat(10 * ranks + team.rank, 90 * ((ranks + 2 * team.rank) % 3))
    np.testing.assert_array_equal(received, expected)
    assert limit - 8 < strict.longest <= limit


def test_statistics_reduce_to_the_same_bits_as_in_one_process(team):
    team.assign(11)
    statistics = np.random.default_rng(0).normal(size=(11, 50)) * np.geomspace(1e-6, 1e12, 50)
    total = team.share(team.reduce_statistics(statistics[team.mine]))
    np.testing.assert_array_equal(total, Team().reduce_statistics(statistics))
    np.testing.assert_allclose(total, statistics.sum(axis=0), rtol=1e-13, atol=2e-11)


def test_a_tally_ends_with_everyones_last_counts(team):
    seen = []
    team.tally((np.array([step]) for step in range(1 + 5 * team.rank)), seen.append)
    assert seen[-1] == sum(5 * rank for rank in range(team.size))


def test_one_ranks_input_error_is_raised_on_all(team):
    with pytest.raises(InputError, match="rank 2"), team.agreeing():
        if team.rank >= 2:
            raise InputError(f"rank {team.rank}")


@pytest.mark.parametrize("matching", [None, {"new_groups": True, "nearest_groups": 4}])
def test_refinement_gives_what_one_process_gives(team, matching):
    tables, draws = random_draws(0, 5, 40, 2, 6, 10)
    alone = refine(tables, draws, 3, 2, matching=matching)
    together = refine(tables, draws, 3, 2, team, matching=matching)
    for groups, index in zip(together.groups, team.mine, strict=True):
        np.testing.assert_array_equal(groups, alone.groups[index])
    for totals, expected in zip(together.totals, alone.totals * team.is_master, strict=True):
        np.testing.assert_array_equal(totals, expected)


@pytest.mark.parametrize("edges", [(0, 0, 100, 2900, 3000), (0, 1000, 1000, 2000, 3000)])
def test_the_estimator_on_each_ranks_own_rows_gives_the_labels_of_one_process(comm, edges):
    data, truth = shapes(3000)
    known = np.where(np.arange(3000) >= 2950, truth, -1)  # only the last rank has any
    mine = slice(*edges[comm.rank : comm.rank + 2])
    model = DIBC(random_state=0, subsets=5, settings=QUICK)
    model.fit(data[mine] if len(data[mine]) else None, known_labels=known[mine], comm=comm)
    alone = fitted(data, known_labels=known, subsets=5, settings=QUICK)
    np.testing.assert_array_equal(model.labels_, alone.labels_[mine])
    np.testing.assert_array_equal(model.score_samples(data), alone.score_samples(data))
    finer = model.recut(n_clusters=5, comm=comm).labels_
    np.testing.assert_array_equal(finer, alone.recut(n_clusters=5).labels_[mine])
    with pytest.raises(InputError, match="only one rank's rows"):
        model.recut(n_clusters=5)
    names = {0: "a", 2: "a"}
    merged, expected = model.rename(names, comm=comm), alone.rename(names)
    np.testing.assert_array_equal(merged.labels_, expected.labels_[mine])
    assert merged.summary_["cluster_sizes"] == expected.summary_["cluster_sizes"]


def test_a_fault_in_the_last_ranks_rows_is_raised_on_all(comm):
    rows = shapes(500, comm.rank)[0]
    rows[-1, 1] = np.inf if comm.rank == 3 else 0.0
    with pytest.raises(InputError, match=r"row 1999 .* is infinite"):
        DIBC().fit(rows, comm=comm)
    with pytest.raises(InputError, match="Rank 3 has the columns"):
        DIBC().fit(rows[:, : 1 + (comm.rank < 3)], comm=comm)


def test_a_shared_value_may_end_anywhere_around_the_first_message():
    team = Team.world()
    for length in 0, *range(4050, 4100), 10_000:
        value = bytes(i % 251 for i in range(length))
        assert team.share(value if team.is_master else None) == value
