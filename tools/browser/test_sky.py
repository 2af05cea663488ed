"""A catalogue's page: the sky, the motions, the colour-magnitude diagram and the groups' table."""

import numpy as np
import pytest
from looking import pixels, points_of, saved_svg, select, spots, texts_of
from playwright.sync_api import expect
from reports import made_up, panel, star_field

from dibc_mpi.report.colours import FIELD, cluster_colours

FIRST, SECOND = cluster_colours(2)
GROUPS = "#star-table tbody tr"


def test_a_catalogue_opens_on_three_views_side_by_side_above_its_groups(show):
    page = show(star_field())
    chosen = [page.input_value(f"#{name}") for name in ("layout", "across", "upright")]
    assert chosen == ["sky", "3", "4"]
    boxes = [page.locator(each).bounding_box() for each in ("#map", "#pair", "#diagram")]
    assert (
        np.ptp([box["y"] for box in boxes]) < 8
        and (np.diff([box["x"] for box in boxes]) > 300).all()
    )
    expect(page.locator(GROUPS).last).to_be_in_viewport()
    x, y = spots(pixels(page, "#diagram"), FIRST).T
    assert np.corrcoef(x, y)[0, 1] > 0.9  # blue and bright is at the top left
    assert show(panel()).input_value("#layout") == "islands"


def test_the_sky_has_equal_scales_and_east_to_the_left_wherever_it_is_drawn(show):
    page = show(star_field())
    page.uncheck("#even")
    page.select_option("#across", label="ra")
    page.select_option("#upright", label="dec")
    for canvas in "#map", "#pair":
        picture = pixels(page, canvas)
        first, second = spots(picture, FIRST), spots(picture, SECOND)
        assert second[:, 0].mean() + 20 < first[:, 0].mean()
        assert np.ptp(first[:, 0]) == pytest.approx(np.ptp(first[:, 1]), rel=0.1)
    select(page, 1)
    page.check("#zoom")
    width, height = np.ptp(points_of(saved_svg(page, "pair"), FIRST), axis=0)
    assert width == pytest.approx(height, rel=0.05) and width > 120
    page.keyboard.press("Escape")
    for figure in "map", "observed":
        width, height = np.ptp(points_of(saved_svg(page, figure), FIELD), axis=0)
        assert width == pytest.approx(height, rel=0.05)


def test_the_field_and_its_groups_are_thinned_alike_until_the_switch_says_otherwise(show):
    result = star_field()
    page, kept = show(result), np.bincount(result.arrays["sample/labels"])[:2]

    def drawn(figure):
        svg = saved_svg(page, figure)
        return [len(points_of(svg, colour)) for colour in (FIELD, FIRST)], " ".join(texts_of(svg))

    expect(page.locator("#map-rows")).to_have_text("One row in 5 is drawn, of every cluster alike.")
    counts, words = drawn("map")
    assert counts == pytest.approx(kept / [1, 5], rel=0.15) and "every cluster alike" in words
    page.uncheck("#even")
    expect(page.locator("#pair-rows")).to_contain_text("they look denser than they are")
    counts, words = drawn("pair")
    assert counts == kept.tolist() and "they look denser than they are" in words


def test_the_groups_table_has_intervals_and_is_paged_sorted_searched_and_chosen_from(show):
    page = show(star_field(groups=1500, rows=5000))
    headings = [
        " ".join(text.split()) for text in page.locator("#star-table thead th").all_inner_texts()
    ]
    assert headings[3:7] == ["ra deg", "dec deg", "parallax mas", "radial velocity km/s"]
    cells = page.locator(GROUPS).first.locator("td")
    expect(cells.nth(2)).to_have_text("1.000.75 to 1.50")
    expect(cells.nth(5)).to_have_text("–")
    page.click("#groups-forward")
    expect(page.locator("#group-page")).to_have_text("11 to 20 of 1500")
    page.locator("#star-table thead").get_by_text("ra", exact=True).click()
    expect(page.locator(GROUPS).first.locator("th")).to_have_text("1500")
    page.fill("#find-group", "1234")
    page.locator(GROUPS).click()
    expect(page.locator("#selection")).to_contain_text("Cluster 1234")
    page.fill("#name", "<b>M 50")
    expect(page.locator(f"{GROUPS} th")).to_have_text("1234 <b>M 50")


def test_a_cluster_in_the_middle_of_another_has_its_number_too(show):
    centres = np.array([[0, 0, 0, 20, 0], [0, 0, 0, 0, 20]], float)
    page = show(made_up(centres, ["RA_ICRS", "DE_ICRS", "Plx", "pmRA", "pmDE"]))
    frame = saved_svg(page, "map").find(".//{*}g[@clip-path]")
    assert set(texts_of(frame)) == {"0", "1"}
