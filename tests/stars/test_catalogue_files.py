"""`dibc run` on a catalogue, and the commands that follow it."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy import units
from astropy.coordinates import SkyCoord
from astropy.table import Table
from simulated_sky import FIVE, Cluster, catalogue
from support import launch, read, summary_of

from dibc_mpi.cli import main

CLUSTERS = [Cluster(), Cluster(80, 120.3, -5.2, 0.6, 1.0, -3.0)]
STARS, TRUTH = catalogue(np.random.default_rng(0), CLUSTERS)
STARS.insert(0, "source_id", 3 * 10**18 + 7 * np.arange(len(STARS)))
OPTIONS = "--set=seed=1", "--set=partition.subsets=3"


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stars")
    STARS.to_csv(folder / "stars.csv", index=False)
    assert main(["run", str(folder / "stars.csv"), "-o", str(folder / "out"), *OPTIONS]) == 0
    return folder / "out"


def test_a_run_says_what_it_chose_and_writes_the_groups_table(results):
    assert "Method: stars" in (results / "run.log").read_text()
    assert not summary_of(results)["warnings"] and np.mean(read(results) == TRUTH) > 0.995
    groups = pd.read_csv(results / "clusters.csv")
    assert groups.members.tolist() == np.bincount(read(results))[1:].tolist()
    np.testing.assert_allclose(groups[FIVE], pd.DataFrame(CLUSTERS)[FIVE], atol=0.06)
    np.testing.assert_allclose(groups.radial_velocity, 20, atol=1.5)
    assert "pmra: mas/yr" in groups.units[0]


@pytest.mark.parametrize("ranks", [pytest.param(2, marks=pytest.mark.slow), 4])
def test_the_ranks_change_nothing(results, tmp_path, ranks):
    launch("run", results / "config.yaml", "-o", tmp_path, ranks=ranks).succeeded()
    for name in "labels", "uncertainty", "sample/row":
        np.testing.assert_array_equal(read(tmp_path, name), read(results, name))
    assert (tmp_path / "clusters.csv").read_bytes() == (results / "clusters.csv").read_bytes()


@pytest.mark.slow
def test_the_run_that_compiles_the_kernels_gives_what_later_ones_do(results, tmp_path):
    env = {"DIBC_CACHE_DIR": str(tmp_path / "cache")}
    for name in "first", "later":
        launch("run", results / "config.yaml", "-o", tmp_path / name, env=env).succeeded()
    first, later = (read(tmp_path / name, "uncertainty") for name in ("first", "later"))
    np.testing.assert_array_equal(first, later)


def test_stopping_in_the_search_and_in_the_chain_changes_nothing(cli, results, tmp_path):
    run = "run", results.parent / "stars.csv", "-o", tmp_path, *OPTIONS
    stopped = [cli(*run, "--set=checkpoint.stop_after=0") for _ in range(6)]
    assert (
        "search" in stopped[0].err
        and "Resuming" in stopped[-1].err
        and "sampling" in stopped[-1].err
    )
    assert not (tmp_path / "result.h5").exists()
    cli(*run).succeeded()
    np.testing.assert_array_equal(read(tmp_path, "uncertainty"), read(results, "uncertainty"))


def test_predict_export_name_and_simulate_follow(cli, results, tmp_path):
    given, names = results.parent / "stars.csv", tmp_path / "names.csv"
    cli("export", results, "-o", tmp_path / "members.csv").succeeded()
    np.testing.assert_array_equal(pd.read_csv(tmp_path / "members.csv").source_id, STARS.source_id)
    cli("predict", results, given, "-o", tmp_path / "new.h5").succeeded()
    np.testing.assert_allclose(
        read(tmp_path / "new.h5", "uncertainty"), read(results, "uncertainty"), atol=1e-6
    )
    names.write_text("cluster,name\n1,both\n2,both\n")
    cli("name", results, "--names", names, "-o", tmp_path / "named").succeeded()
    cli("predict", tmp_path / "named", given, "-o", tmp_path / "named.h5").succeeded()
    assert np.mean(read(tmp_path / "named.h5") == (TRUTH > 0)) > 0.995
    cli("simulate", results, "-n", 3000, "-o", tmp_path / "drawn.h5").succeeded()
    with h5py.File(tmp_path / "drawn.h5") as file:
        np.testing.assert_allclose(
            file["data"][:][file["labels"][:] == 1].mean(0), CLUSTERS[0][1:6], atol=0.08
        )
    cli("recut", results, "--clusters", 2, "-o", tmp_path / "cut").refused("no tree")


def test_other_units_and_frames_give_the_same_groups(cli, results, tmp_path):
    galactic = SkyCoord(STARS.ra, STARS.dec, unit="deg").galactic
    table = Table({"GLON": galactic.l.rad * units.rad, "GLAT": galactic.b.rad * units.rad})
    for name, own, unit in (
        ("Plx", "parallax", "arcsec"),
        ("pmRA", "pmra", "arcsec/yr"),
        ("pmDE", "pmdec", "arcsec/yr"),
    ):
        table[name] = STARS[own].to_numpy() / 1000 * units.Unit(unit)
        table[f"e_{name}"] = STARS[f"{own}_error"].to_numpy() / 1000 * units.Unit(unit)
    table["RV"] = STARS.radial_velocity.to_numpy() * 1000 * units.Unit("m/s")
    table.write(tmp_path / "stars.ecsv")
    cli("run", tmp_path / "stars.ecsv", "-o", tmp_path, "--set=seed=1").succeeded()
    ours, theirs = summary_of(tmp_path)["groups"][0], summary_of(results)["groups"][0]
    for name in "parallax", "pmra", "pmdec", "radial_velocity":
        assert ours[name] == pytest.approx(theirs[name], rel=0.03)
    assert ours["l"] == pytest.approx(SkyCoord(120, -5, unit="deg").galactic.l.deg, abs=0.05)


def test_members_by_identifier_and_a_listed_radial_velocity(cli, results, tmp_path):
    run = "run", results.parent / "stars.csv", "-o", tmp_path, "--set=seed=1"
    columns = f"--set=input.columns=[{', '.join(FIVE)}, radial_velocity]"
    some = STARS.source_id[TRUTH == 2][:3].tolist()
    cli(*run, f"--set=stars.target.members={[*some, 5]}").refused("has 5, which no row has")
    cli(*run, columns, "--set=input.id=source_id", f"--set=stars.target.members={some}").succeeded()
    summary = summary_of(tmp_path)
    assert [each["name"] for each in summary["groups"]] == [None, "target"]
    assert (
        summary["n_skipped"] == 0 and summary["radial_velocities"] == STARS.radial_velocity.count()
    )


def test_a_latitude_beyond_a_pole_is_refused_on_every_rank(tmp_path):
    STARS.assign(dec=STARS.dec * np.where(STARS.index == 2000, 30, 1)).to_csv(
        tmp_path / "stars.csv", index=False
    )
    launch("run", tmp_path / "stars.csv", "-o", tmp_path, ranks=3).refused("latitude", "degrees")
