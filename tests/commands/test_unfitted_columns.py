"""The columns that a run does not fit, from its input to its page. And a catalogue's own views."""

import numpy as np
import pytest
import reports
import yaml
from readers.panels import write_csv
from reports import Page, made_up, with_unfitted
from support import QUICK, read, shapes

from dibc_mpi.config.input import Input
from dibc_mpi.prepare import unfitted
from dibc_mpi.prepare.sky.photometry import find_diagram
from dibc_mpi.readers.request import Request

ASTROMETRY = ["ra", "dec", "parallax", "pmra", "pmdec"]


def test_every_files_other_numbers_follow_their_rows_to_the_page(cli, tmp_path):
    xy, place = shapes(1500)[0], np.arange(1500.0)
    xy[::50, 0] = np.nan
    gappy = np.where(place % 7 == 0, -9999, np.sin(place))
    table = np.column_stack([xy, xy.sum(axis=1), place, gappy, 0 * place, place])
    names = ["x", "y", "sum", "place", "gappy", "same", "only here"]
    write_csv(tmp_path / "a.csv", table[:900], names)
    write_csv(tmp_path / "b.csv", table[900:, 5::-1], names[5::-1])
    section = {"path": "?.csv", "columns": names[:3], "missing": "skip"}
    settings = {
        "input": section,
        "output": "results",
        "seed": 1,
        "report": {"sample": 600},
        **QUICK,
    }
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(settings))
    cli("run", tmp_path / "config.yaml").succeeded()
    results = tmp_path / "results"
    rows = read(results, "sample/row")
    np.testing.assert_allclose(read(results, "sample/data"), xy[rows], atol=1e-4)
    np.testing.assert_array_equal(read(results, "sample/of_sample"), rows >= 900)

    for name in "a.csv", "b.csv":
        (tmp_path / name).unlink()
    cli("recut", results, "-o", tmp_path / "two", "--clusters", 2).succeeded()
    shown = Page(tmp_path / "two/report.html").unfitted()
    assert list(shown) == ["sum", "place", "gappy"]
    np.testing.assert_allclose(shown["place"], rows, atol=0.05)
    np.testing.assert_allclose(shown["gappy"], np.where(rows % 7, np.sin(rows), np.nan), atol=1e-3)


def test_of_a_large_input_only_a_few_more_are_copied_and_photometry_first(tmp_path, monkeypatch):
    names = [*ASTROMETRY, *(f"c{j}" for j in range(100)), "phot_g_mean_mag", "bp_rp"]
    (tmp_path / "a.csv").write_text(",".join(names))
    request = Request(Input(path=str(tmp_path / "a.csv"), columns=ASTROMETRY), tmp_path)
    spellings = [(name,) for name in names]
    assert len(unfitted.with_spare_columns(request).needed(spellings)) == len(names)
    monkeypatch.setattr(unfitted, "_SMALL_INPUT", 0)
    assert unfitted.with_spare_columns(request).needed(spellings) == [*range(11), 105, 106]


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("phot_bp_mean_mag g_rp bp_rp phot_g_mean_mag", "phot_g_mean_mag bp_rp"),
        ("e_Gmag Gmag BPmag RPmag BP-RP", "Gmag BP-RP"),
        ("Vmag e_Plx B-V", "Vmag B-V"),
        ("g_mag bp_rp", "g_mag bp_rp"),
        ("Gmag phot_rp_mean_mag phot_bp_mean_mag", "Gmag phot_bp_mean_mag phot_rp_mean_mag"),
        ("j_m h_m ks_m", "j_m j_m ks_m"),
        ("psfMag_g psfMag_r", "psfMag_g psfMag_g psfMag_r"),
        ("phot_g_mean_mag phot_g_mean_flux bp_rp_error image", ""),
    ],
)
def test_a_diagrams_columns_are_known_under_their_usual_names(names, expected):
    found = find_diagram(names := names.split())
    places = (found.magnitude, *found.colour) if found else ()
    assert [names[at] for at in places] == expected.split()


def test_a_colour_is_worked_out_for_a_catalogue_and_for_no_other_table(tmp_path):
    stars, others = made_up(np.zeros((1, 5)), ASTROMETRY), made_up(np.zeros((1, 5)))
    blue, red = np.random.default_rng(0).normal(12, 1, (2, len(stars.arrays["sample/labels"])))
    page = Page.of(with_unfitted(stars, Gmag=red, BPmag=blue, RPmag=red), tmp_path)
    np.testing.assert_allclose(page.unfitted()["BPmag − RPmag"], blue - red, atol=1e-3)
    assert page.data["diagram"] == [8, 5]
    assert [each["unit"] for each in page.data["columns"]] == ["deg", "deg", "mas", *["mas/yr"] * 2]
    page = Page.of(with_unfitted(others, Gmag=red, BPmag=blue, RPmag=red), tmp_path)
    assert page.data["diagram"] is None and not page.data["magnitudes"]


def test_a_column_that_is_seldom_set_or_is_wild_keeps_a_useful_axis(tmp_path):
    result = reports.panel()
    place = np.arange(len(result.arrays["sample/labels"]))
    columns = {"flag": 1.0 * (place % 500 == 0), "wild": np.where(place, np.sin(place), 1e30)}
    shown = Page.of(with_unfitted(result, **columns, empty=place + np.inf), tmp_path).unfitted()
    assert list(shown) == ["flag", "wild"]
    np.testing.assert_allclose(shown["flag"], columns["flag"], atol=1e-3)
    np.testing.assert_allclose(shown["wild"][1:], columns["wild"][1:], atol=1e-3)


def test_thousands_of_groups_stay_within_the_pages_size(tmp_path):
    result = reports.star_field(groups=4100, rows=5000)
    page = Page.of(result, tmp_path)
    table = page.data["starGroups"]
    shown = len(table["names"])
    assert page.size < 5e6 and shown > 1000 and f"first {shown:,} groups fit" in page.text
    assert [name for name, _ in table["quantities"]] == list(result.summary["group_units"])[:-1]
    np.testing.assert_array_equal(table["figures"][3:6, 999], [1000, 999.75, 1000.5])
    assert page.data["diagram"] and "Entropy" not in page.text
