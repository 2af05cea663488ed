"""Cross-matches, identifiers, and columns with gaps."""

import numpy as np
import pandas as pd
import pytest
from prepare.tables import FIVE, ROWS, normal, positive, stars, with_first

from dibc_mpi.errors import InputError
from dibc_mpi.prepare.sky.astrometry import find_astrometry


@pytest.mark.parametrize(
    ("five", "others"),
    [
        (("ra_1", "dec_1", *FIVE[2:]), ("ra_2", "dec_2")),
        (("ra_x", "dec_x", *FIVE[2:]), ("ra_y", "dec_y")),
        (("ra_gaia", "dec_gaia", *FIVE[2:]), ("ra_2mass", "dec_2mass")),
        (tuple(f"{n}_1" for n in FIVE), tuple(f"{n}_2" for n in FIVE)),
        (tuple(f"gaia_{n}" for n in FIVE), ("l", "b")),
        (FIVE, ("RAJ2000", "DEJ2000")),
    ],
)
def test_a_cross_match_is_fitted_on_one_tables_astrometry(look, five, others):
    errors = positive(five[2].replace("parallax", "parallax_error"), seed=3)
    seen = look(stars(five) | errors | normal(*others, "Jmag", seed=1) | positive("Separation"))
    assert seen.table.columns == five
    assert seen.table.errors.deviations.columns == tuple(errors)


def test_without_astrometry_only_what_the_match_added_is_left_out(look):
    columns = stars(("ra_1", "dec_1", "Jmag", "ra_2", "dec_2")) | positive("Separation")
    assert look(columns).table.columns == ("ra_1", "dec_1", "Jmag")
    binaries = stars(("ra", "dec", "Jmag")) | positive("Separation")
    assert look(binaries).table.columns == tuple(binaries)


def test_astrometry_comes_with_its_frames_and_units():
    names = ["l", "b", "RA_ICRS", "DE_ICRS", "Plx", "e_Plx", "pmRA", "pmDE", "e_RV", "Vrad"]
    found = find_astrometry(names, ["deg"] * 4 + ["arcsec", "", "", "mas.yr-1", "", "m/s"])
    assert (found.places, found.radial_velocity.at) == ((2, 3, 4, 6, 7), 9)
    assert found.position_frame == found.motion_frame == "equatorial"
    converted = found.parallax, found.pm_longitude, found.pm_latitude, found.radial_velocity
    assert [each.factor for each in converted] == pytest.approx([1000, 1, 1, 1e-3])

    found = find_astrometry(["l", "b", *FIVE[2:]], ["K", "", "", "", ""])
    assert (found.position_frame, found.radial_velocity) == ("galactic", None)
    with pytest.raises(InputError, match="'K' cannot be converted to deg"):
        assert found.longitude.factor
    assert find_astrometry(["ra", "dec", "parallax_error", "pmra", "pmdec"]).parallax is None
    assert find_astrometry(["ra", "dec", "parallax", "pmra_error", "pmdec"]) is None


@pytest.mark.parametrize("name", ["source_id", "source_id_1", "Source"])
def test_an_identifier_with_gaps_and_repeats_is_proposed(look, name):
    numbers = 4295806720000000001 + 977 * (np.arange(ROWS) // 2)
    ids = np.ma.masked_array(numbers, np.arange(ROWS) % 7 == 0)
    seen = look({name: ids} | stars(), "a.fits")
    assert (seen.spec.id, seen.table.columns) == (name, FIVE)


def test_such_an_identifier_reaches_the_export(cli, look, tmp_path):
    ids = np.ma.masked_array(2**62 + np.arange(ROWS) // 2, np.arange(ROWS) % 7 == 0)
    look({"source_id": ids} | normal("a", "b"), "a.fits")
    quick = "sampler.iterations=200", "refinement.draws=20"
    cli("run", tmp_path / "c.yaml", *(f"--set={each}" for each in quick)).succeeded()
    cli("export", tmp_path / "results", "-o", tmp_path / "out.csv").succeeded()
    exported = pd.read_csv(tmp_path / "out.csv", dtype=str, keep_default_na=False)["source_id"]
    assert exported.tolist() == ["" if each is None else str(each) for each in ids.tolist()]


def test_a_name_of_groups_is_no_identifier(look):
    assert look({"field_id": np.arange(ROWS) % 5} | normal("a", "b")).spec.id is None


@pytest.mark.parametrize("lacking", [50, 170])
def test_stars_with_only_a_position_are_skipped(look, lacking):
    columns = stars()
    columns |= {name: with_first(columns[name], lacking, np.nan) for name in FIVE[2:]}
    seen = look(columns | {"radial_velocity": with_first(normal("v", seed=4)["v"], 150, np.nan)})
    assert (seen.table.columns, seen.spec.missing) == (FIVE, "skip")
    assert seen.incomplete == list(range(lacking))


@pytest.mark.parametrize(("gaps", "missing"), [(10, "skip"), (50, "partial"), (120, "partial")])
def test_a_column_with_gaps_is_fitted(look, gaps, missing):
    columns = normal("a", "b")
    seen = look(columns | {"a": with_first(columns["a"], gaps, np.nan)})
    assert (seen.table.columns, seen.spec.missing) == (("a", "b"), missing)


def test_a_column_that_few_rows_have_is_left_out_with_a_warning(look):
    columns = normal("a", "b", "c")
    seen = look(columns | {"a": with_first(columns["a"], 180, np.nan)})
    assert seen.table.columns == ("b", "c")
    assert "left out for their gaps: 'a' (90%)" in seen.said


def lacking_errors(count):
    errors = positive("a_err", "b_err")
    return normal("a", "b") | errors | {"a_err": with_first(errors["a_err"], count, np.nan)}


def test_many_missing_errors_cost_no_rows(look):
    seen = look(lacking_errors(60))
    assert (seen.incomplete, seen.table.errors.deviations.columns) == ([], ("b_err",))
    assert "'a_err' is missing for 30%" in seen.said


def test_rows_that_lack_an_error_are_blamed_on_its_column(cli, look, tmp_path):
    assert look(lacking_errors(20)).incomplete == list(range(20))
    assert "unusable in 'a_err' (20 rows)." in cli("check", tmp_path / "c.yaml").succeeded().out
    cli("check", tmp_path / "c.yaml", "--set=input.missing=error").refused("'a_err'")
