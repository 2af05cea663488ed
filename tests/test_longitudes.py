"""A field that lies across the place where its longitude starts again."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score
from support import QUICK, fitted, read, summary_of, write_run

import dibc_mpi
from dibc_mpi.commands import inputs
from dibc_mpi.prepare.sky.longitudes import find_wraps

RNG = np.random.default_rng(0)
KINDS = np.arange(1200) % 2
OFFSET, DEC = RNG.normal(0.2, 0.3, 1200), RNG.normal(-30 + 4 * KINDS, 0.3)
FIELD = pd.DataFrame({"ra": OFFSET % 360, "dec": DEC})


def wrap_of(names, values):
    return find_wraps(names[:1], names[1:], np.asarray(values)[:, None])[0]


@pytest.mark.parametrize(
    "names",
    [
        ["ra"], ["RA_ICRS", "DE_ICRS"], ["_RAJ2000", "_DEJ2000"], ["RAdeg", "DEdeg"], ["l", "b"],
        ["RA (deg)", "Dec (deg)"], ["GLON", "GLAT"], ["ecl_lon", "ecl_lat"], ["raMean", "decMean"],
        ["ALPHA_J2000", "DELTA_J2000"], ["RAB1950"], ["ra_rad"], ["Longitude", "Latitude"],
    ],
    ids=lambda names: names[0],
)  # fmt: skip
@pytest.mark.parametrize(("period", "origin"), [(360, 0), (360, -180), (24, 0), (2 * np.pi, 0)])
def test_a_field_is_made_whole_and_can_be_put_back(names, period, origin):
    offset = OFFSET * period / 360
    given = offset % period + origin
    wrap = wrap_of(names, given)
    np.testing.assert_allclose(np.diff(wrap.apply(given)), np.diff(offset), atol=1e-9)
    np.testing.assert_allclose(wrap.invert(wrap.apply(given)), given, atol=1e-9)


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (["ra", "dec"], OFFSET + 180),
        (["ra", "dec"], OFFSET),
        (["ra", "dec"], np.abs(OFFSET)),
        (["ra", "dec"], RNG.uniform(0, 360, 1200)),
        (["ra", "dec"], OFFSET + 10 + 100 * KINDS),
        (["pmra", "pmdec"], OFFSET % 360),
        (["ra_error", "dec"], OFFSET % 360),
        (["l", "width"], OFFSET % 360),
        (["Ra", "Rz"], np.append(RNG.exponential(9, 1200), 340)),
        (["L", "a", "b"], RNG.uniform(0, 100, 1200)),
    ],
)
def test_other_columns_are_left_as_they_are(names, values):
    assert wrap_of(names, values) is None


def test_over_the_whole_sky_the_cut_avoids_the_clusters():
    values = np.concatenate([OFFSET % 360, OFFSET + 180, RNG.uniform(0, 360, 2000)])
    moved = wrap_of(["ra", "dec"], values).apply(values)
    assert np.ptp(moved[:1200]) < 3 and np.ptp(moved[1200:2400]) < 3


def test_every_command_keeps_to_the_run_s_cut(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FIELD.to_csv("field.csv", index=False)
    log = cli("run", "field.csv", "-o", "out", "--set", "seed=1").succeeded().err
    assert "'ra' crosses 0" in log and adjusted_rand_score(KINDS, read("out")) > 0.99
    assert (
        read("out", "columns/wrap")[0, 1] == 360
        and summary_of(tmp_path / "out")["format_version"] > 2
    )
    west = OFFSET < 0  # alone, these cross nothing
    FIELD[west].to_csv("west.csv", index=False)
    FIELD.assign(ra=OFFSET)[west].to_csv("signed.csv", index=False)
    for name in "west", "signed":
        cli("predict", "out", f"{name}.csv", "-o", f"{name}.h5").succeeded()
        np.testing.assert_array_equal(read(f"{name}.h5"), read("out")[west])
    np.testing.assert_allclose(
        read("west.h5", "log_density"), read("signed.h5", "log_density"), 1e-5
    )
    cli("recut", "out", "-o", "cut", "--resolution", 1).succeeded()
    np.testing.assert_array_equal(dibc_mpi.load("cut").predict(FIELD[west]), read("out")[west])
    cli("simulate", "out", "-n", 1000, "-o", "drawn.h5", "--seed", 0).succeeded()
    drawn = read("drawn.h5", "data")[:, 0]
    assert drawn.min() >= 0 and abs(np.mean(drawn > 350) - west.mean()) < 0.06


def test_the_estimator_does_the_same():
    model = fitted(FIELD)
    assert adjusted_rand_score(KINDS, model.labels_) > 0.99
    assert model.score_samples(FIELD).min() > -15


def test_work_that_was_saved_without_the_cut_is_done_again_with_it(cli, tmp_path, monkeypatch):
    config = write_run(tmp_path, FIELD.to_numpy(), ["ra", "dec"], **QUICK)
    stop = "--set", "checkpoint.stop_after=0.001"
    with monkeypatch.context() as patch:
        patch.setattr(inputs, "may_be_longitude", lambda name: False)
        assert cli("run", config, *stop).status == 75
    assert "is split there" not in cli("run", config).succeeded().err
    assert summary_of(tmp_path / "results")["n_clusters"] == 2
