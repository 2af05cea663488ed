"""Columns that hold the errors of others: their names, their powers and their units."""

import numpy as np
import pytest
from astropy.table import Table
from numpy.testing import assert_allclose
from prepare.tables import ROWS, normal, positive, save, stars, with_first

from dibc_mpi.errors import InputError

DEVIATIONS = positive("s")["s"]


@pytest.mark.parametrize(
    ("name", "error", "power"),
    [
        ("psfMag_g", "psfMagErr_g", 1),
        ("MAG_AUTO_G", "MAGERR_AUTO_G", 1),
        ("G", "sigG", 1),
        ("plx", "plxe", 1),
        ("feh", "erfeh", 1),
        ("w1mpro", "w1sigmpro", 1),
        ("gMeanPSFMag", "gMeanPSFMagErr", 1),
        ("gmag", "gerr", 1),
        ("mag_g", "err_g", 1),
        ("j_m", "j_msigcom", 1),
        ("Teff", "Teff_unc", 1),
        ("rv_2", "rv_error_2", 1),
        ("FLUX_G", "FLUX_IVAR_G", -2),
        ("flux", "flux_var", 2),
    ],
)
def test_an_error_is_used_and_not_fitted(look, name, error, power):
    seen = look(normal(name, "other") | {error: DEVIATIONS**power})
    assert seen.table.columns == (name, "other")
    assert_allclose(seen.deviations, np.column_stack([DEVIATIONS, np.zeros(ROWS)]))


@pytest.mark.parametrize(
    ("lower", "upper", "sign"), [("e_Dist", "E_Dist", 1), ("Dist_err_lo", "Dist_err_hi", -1)]
)
def test_a_lower_and_an_upper_error_give_their_mean(look, lower, upper, sign):
    sides = {lower: sign * DEVIATIONS, upper: positive("u", seed=2)["u"]}
    seen = look(normal("Dist", "other") | sides)
    assert seen.table.columns == ("Dist", "other")
    assert_allclose(seen.deviations[:, 0], (DEVIATIONS + sides[upper]) / 2)


@pytest.mark.parametrize(
    "columns",
    [
        normal("g", "r", "g_r_corr"),
        normal("u_g_corr", "g_r_corr"),
        normal("BV") | positive("E_BV"),
        normal("F", "Ag") | positive("Fe", "Age"),
        normal("mass", "mass_std"),
        normal("size") | positive("reconstruction_error", "sigma"),
    ],
)
def test_a_measurement_with_a_like_name_is_fitted(look, columns):
    seen = look(columns)
    assert seen.table.columns == tuple(columns) and not seen.table.errors


def test_the_header_overrules_the_names(look, tmp_path):
    table = Table(normal("v", "mag") | {"dv": DEVIATIONS} | positive("sigma_v", seed=3))
    ucds = (
        "spect.dopplerVeloc",
        "phot.mag",
        "stat.error;spect.dopplerVeloc",
        "phys.veloc.dispersion",
    )
    for name, ucd in zip(table.colnames, ucds, strict=True):
        table[name].meta["ucd"] = ucd
    table.write(tmp_path / "a.vot", format="votable")
    seen = look(tmp_path / "a.vot")
    assert seen.table.columns == ("v", "mag", "sigma_v")
    assert_allclose(seen.deviations[:, 0], DEVIATIONS)


@pytest.mark.parametrize("settings", [{}, {"errors": {"PMRA": "PMRA_IVAR"}}])
def test_an_inverse_variance_of_zero_is_a_missing_value(look, settings):
    columns = normal("PMRA", "PMDEC") | {"PMRA_IVAR": with_first(DEVIATIONS**-2, 3, 0)}
    seen = look(columns, "a.fits", **settings)
    assert seen.table.columns == ("PMRA", "PMDEC") and seen.incomplete == [0, 1, 2]
    assert_allclose(seen.deviations[3:, 0], DEVIATIONS[3:])


@pytest.mark.parametrize("name", ["a.ecsv", "a.fits", "a.vot"])
def test_errors_of_positions_are_converted_by_the_header(look, name):
    columns = stars(("ra", "dec", "pmra")) | dict.fromkeys(["sx", "sy", "sm"], DEVIATIONS)
    columns["dec"] += 60
    units = {"ra": "deg", "dec": "deg", "sx": "mas", "sy": "arcsec"}
    seen = look(columns, name, units, columns=["ra", "dec", "pmra"], errors=["sx", "sy", "sm"])
    arc = DEVIATIONS / 3.6e6 / np.cos(np.radians(columns["dec"]))
    assert_allclose(seen.deviations.T, [arc, DEVIATIONS / 3600, DEVIATIONS])


@pytest.mark.parametrize(
    ("unit", "error_unit", "factor"),
    [("km/s", "m/s", 1e-3), ("mag", "mmag", 1e-3), ("km/s", "km/s", 1), ("km/s", None, 1)],
)
def test_any_unit_is_converted_also_after_convert(cli, look, tmp_path, unit, error_unit, factor):
    columns = normal("v", "other") | {"v_err": DEVIATIONS}
    seen = look(columns, "a.ecsv", {"v": unit, "v_err": error_unit})
    assert_allclose(seen.deviations[:, 0], factor * DEVIATIONS)
    cli(
        "convert", tmp_path / "a.ecsv", "-o", tmp_path / "a.h5", "--set=input.errors=auto"
    ).succeeded()
    assert_allclose(look(tmp_path / "a.h5").deviations, seen.deviations)


def test_a_unit_that_cannot_be_an_error_is_named(look, tmp_path):
    columns, units = normal("v", "other") | {"v_err": DEVIATIONS}, {"v": "km/s", "v_err": "K"}
    path = save(tmp_path / "a.ecsv", columns, units)
    assert "The errors are not used" in look(path).said
    with pytest.raises(InputError, match="'v_err' is K, which is no error for 'v'"):
        look(path, errors="auto")
