"""keep: auto, with limits for each sample and without unstable flow. Nothing is fitted."""

import numpy as np
import pytest
from readers.panels import write_csv, write_fcs

from dibc_mpi.commands.gate_pictures import gate_pictures
from dibc_mpi.config.input import Input
from dibc_mpi.errors import InputError
from dibc_mpi.parallel.team import Team
from dibc_mpi.prepare.cytometry.stability import tubes_in, unstable_rows
from dibc_mpi.prepare.extras import whole_table
from dibc_mpi.prepare.opening import open_sheets
from dibc_mpi.readers.request import Request
from dibc_mpi.results.losses import Losses
from dibc_mpi.tables import ranges

DETECTORS = ["FSC-A", "FSC-H", "SSC-A", "APC-A", "PE-A"]
MARKERS = ["", "", "", "Zombie NIR", "CD3"]
# Events, and the gains of area, height and the dye. Each batch has a tube too small to gate alone.
TUBES = [(n, gains) for gains in ([1, 1, 1], [0.3, 0.6, 12]) for n in (4000, 1500, 40)]


def tube(rng, n, gains):
    """Lymphocytes, granulocytes, debris, doublets and dead cells."""
    kind = rng.choice(5, n, p=[0.3, 0.4, 0.15, 0.05, 0.1])
    height = np.array([60e3, 130e3, 10e3, 70e3, 62e3])[kind] * rng.lognormal(0, 0.12, n)
    area = height * np.where(kind == 3, 2, 1) * rng.normal(1.1, 0.04, n)
    dye = rng.normal(0, 150, n) + (kind == 4) * rng.lognormal(9, 0.5, n)
    area, height, dye = np.array([area, height, dye]) * np.array(gains)[:, None]
    return np.column_stack([area, height, height / 2, dye, rng.lognormal(7, 1, n)]), kind


def opened(folder, path, **settings):
    request = Request(Input(path=str(path), columns=["CD3"], **settings), folder)
    return whole_table(open_sheets(request), request)


@pytest.fixture
def batches(tmp_path):
    rng = np.random.default_rng(0)
    events, kinds = zip(*(tube(rng, *each) for each in TUBES), strict=True)
    for at, each in enumerate(events):
        write_fcs(tmp_path / f"{at}.fcs", each, DETECTORS, MARKERS)
    sample = np.repeat(np.arange(len(TUBES)), [n for n, _ in TUBES])
    return np.vstack(events), np.concatenate(kinds) < 2, sample


def assert_clean(table, good, sample):
    kept = table.keep.first_failed(0, table.n_rows) < 0
    for at in range(len(TUBES)):
        assert kept[good & (sample == at)].mean() > 0.97
        assert kept[~good & (sample == at)].mean() < 0.1


def test_each_tube_keeps_its_good_cells_whatever_its_gains_and_size(tmp_path, batches):
    assert_clean(opened(tmp_path, tmp_path / "*.fcs", keep="auto"), *batches[1:])


def test_so_do_samples_that_are_mixed_in_one_table(tmp_path, batches):
    order = np.random.default_rng(1).permutation(len(batches[0]))
    events, good, sample = (each[order] for each in batches)
    names = [*DETECTORS[:3], *MARKERS[3:], "sample"]
    path = write_csv(tmp_path / "all.csv", np.column_stack([events, sample]), names)
    assert_clean(opened(tmp_path, path, keep="auto", sample="sample"), good, sample)


def test_the_pictures_hold_each_samples_events(tmp_path, batches):
    events, _, sample = batches
    table = opened(tmp_path, tmp_path / "*.fcs", keep=["Auto  Scatter"])
    failed = table.keep.first_failed(0, table.n_rows)
    stored = gate_pictures(Team(), table, range(table.n_rows), sample, failed)
    picture = {name.rpartition("/")[2]: each for name, each in stored.items()}
    own, edges = events[sample == 4], picture["plane_edges"]
    np.testing.assert_array_equal(
        picture["plane_counts"][4],
        np.histogram2d(*np.clip(own[:, [0, 2]], edges[:, 0], edges[:, -1]).T, edges)[0],
    )
    below = np.sum(own[:, 0] <= picture["sample_limits"][4, 0])
    assert picture["sample_counts"][4].sum(axis=1).tolist() == [len(own) - below, below]


@pytest.mark.parametrize(
    ("keep", "words"), [("auto dublets", "mean 'auto doublets'"), ("auto beads", "no channel")]
)
def test_a_gate_that_cannot_be_set_is_refused(tmp_path, batches, keep, words):
    with pytest.raises(InputError, match=words):
        opened(tmp_path, tmp_path / "0.fcs", keep=keep)


def test_a_loss_stands_out_only_beyond_chance():
    losses = Losses(("dye < 5",), np.array([900] * 4 + [4, 0]), np.c_[[90, 80, 140, 600, 2, 0]])
    (warning,) = losses.warnings(tuple("abcdef"))
    assert "`dye < 5` removes 16%" in warning and " d (67%). " in warning


def removed(clock, values):
    def reader(rows):
        return lambda start, stop: rows[start:stop]

    gone = np.zeros(len(clock), bool)
    for rows in tubes_in(range(len(clock)), reader(clock), reader(np.zeros(len(clock)))):
        for start, stop in unstable_rows(rows, reader(clock), reader(values)):
            gone[start:stop] = True
    return gone


def steady(seed, n=10_000):
    """Waits between events, and channels with two modes, with mostly zeros, and with noise."""
    rng = np.random.default_rng(seed)
    two_modes = rng.normal(8 * rng.integers(2, size=n))
    values = np.column_stack([two_modes, rng.poisson(0.2, n), rng.normal(size=(n, 10))])
    return rng.exponential(size=n), values


@pytest.mark.parametrize(
    ("rows", "shift", "slower"),
    [(slice(0, 700), -2, 1), (slice(4030, 4250), 3, 1), (slice(7000, 9000), 1, 1),
     (slice(2000, 2600), 0, 4), (slice(9500, None), 0, 0.2)],
)  # fmt: skip
def test_a_disturbance_goes_with_little_else(rows, shift, slower):
    waits, values = steady(0)
    values[rows, 5] += shift
    waits[rows] *= slower
    gone = removed(waits.cumsum(), values)
    assert gone[rows].all() and gone.sum() - gone[rows].sum() <= 400


def test_steady_flow_stays_also_with_a_drift_or_a_coarse_clock():
    lost = [removed(waits.cumsum(), values).mean() for waits, values in map(steady, range(20))]
    assert np.mean(lost) < 0.005
    waits, values = steady(20)
    values[:, 5] += np.linspace(0, 1, len(values))
    assert not removed(waits.cumsum() // 700, values).any()


def test_joined_or_shuffled_tubes_are_no_disturbance(monkeypatch):
    monkeypatch.setattr(ranges, "BLOCK_VALUES", 4096)
    (waits, values), (others, more) = steady(1), steady(2, 2000)
    clock, values = np.r_[waits.cumsum(), 3 * others.cumsum()], np.r_[values, more + 5]
    assert not removed(clock, values).any()
    order = np.argsort(values[:, 0])
    assert not removed(clock[order], values[order]).any()
    values[10_500:10_800] += 3
    assert np.flatnonzero(removed(clock, values))[[0, -1]].tolist() == [10_400, 10_899]
